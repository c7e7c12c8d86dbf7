"""The server's HTTP and gRPC APIs."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Header
from pydantic import BaseModel, ConfigDict, Field

from bellroute.model.fleet import Fleet
from bellroute_proto.channels import MAX_IN_BATCH, Outbox
from bellroute_proto.v1 import server_pb2
from bellroute_services.server.core import HEARTBEAT_S, Server
from bellroute_services.serving.access import Authoriser
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.grpc_api import Method, Methods, Send, router_of
from bellroute_services.serving.host import host
from bellroute_services.serving.http_api import Route
from bellroute_services.serving.jobs import Times as JobTimes
from bellroute_services.serving.jobs import times_of
from bellroute_services.serving.settings import ServerSettings

_MAX_UNANSWERED = 50_000


class JobRequest(BaseModel):
    """A job sent straight to a server, by a data plane that asked a router to decide."""

    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    service_time: float = Field(ge=0, description="Seconds.")


class Times(JobTimes):
    """A job's times, the server that ran it, and what a proxy said of the choice."""

    server: str
    decision: str


def _routes(server: Server) -> list[Route]:
    async def serve(
        body: JobRequest,
        x_bellroute_decision: Annotated[str, Header(description="Given back as `decision`.")] = "",
    ) -> Times:
        """Queue a job, and answer when it is done."""
        answer: asyncio.Queue[server_pb2.Completion] = asyncio.Queue()
        server.submit(server_pb2.Job(service_time=body.service_time), 0, answer.put_nowait)
        done = await answer.get()
        if done.HasField("error"):
            raise ServiceError.from_proto(done.error)
        return {**times_of(done), "server": server.name, "decision": x_bellroute_decision}

    async def stats() -> dict[str, Any]:
        """What the server has measured since it started."""
        return server.details()

    return [
        Route("POST", "/v1/serve", serve, ("route",)),
        Route("GET", "/v1/stats", stats),
    ]


async def _serve_stream(
    server: Server, batches: AsyncIterator[server_pb2.Jobs], send: Send
) -> None:
    hello = await anext(batches, None)
    if hello is None:
        return
    router = router_of(hello)
    cache, journal = server.retry_caches[router], hello.journal[:64]
    keys, met_other_journal = cache.keys(), bool(journal) and cache.meet(journal)
    for start in range(0, len(keys), MAX_IN_BATCH):
        some = keys[start : start + MAX_IN_BATCH]
        await send(server_pb2.Completions(epoch=server.epoch, remembered=some))
    outbox: Outbox[server_pb2.Completion] = Outbox()

    def reply(done: server_pb2.Completion) -> None:
        outbox.put(done, len(done.upstream.body))

    async def read(batch: server_pb2.Jobs | None) -> None:
        while batch is not None:
            for job in batch.jobs:
                while outbox.owed >= _MAX_UNANSWERED:
                    await asyncio.sleep(HEARTBEAT_S)
                outbox.owed += 1
                server.submit(job, router, reply)
            batch = await anext(batches, None)

    async def write(completions: list[server_pb2.Completion]) -> None:
        message = server_pb2.Completions(
            completions=completions,
            epoch=server.epoch,
            open=not server.draining,
            backend_down=server.backend_problem is not None,
            met_other_journal=met_other_journal,
        )
        await send(message)

    def beat() -> None:
        outbox.wake()
        if journal:
            cache.meet(journal)

    server.listeners.add(beat)
    try:
        beat()
        await outbox.answer(read(hello), write)
    finally:
        server.listeners.discard(beat)


def _methods(server: Server) -> Methods:
    stream = Method(lambda batches, send: _serve_stream(server, batches, send), ("job",))
    return {server_pb2.DESCRIPTOR.services_by_name["Server"]: {"ServeStream": stream}}


async def run(settings: ServerSettings, fleet: Fleet) -> None:
    auth = Authoriser(**settings.tokens())
    await host(Server(settings, fleet), _routes, _methods, auth, settings)
