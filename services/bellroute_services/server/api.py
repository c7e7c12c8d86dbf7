"""The server's HTTP and gRPC APIs."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Header
from pydantic import BaseModel, ConfigDict, Field

from bellroute.model.fleet import Fleet
from bellroute_proto.outbox import MAX_IN_BATCH, Outbox
from bellroute_proto.v1 import server_pb2
from bellroute_services.server.core import Server
from bellroute_services.server.settings import ServerSettings
from bellroute_services.serving.errors import ServiceError
from bellroute_services.serving.grpc_api import Method, Methods, Send, router_of
from bellroute_services.serving.host import host
from bellroute_services.serving.http_api import Route
from bellroute_services.serving.jobs import HEARTBEAT_S, times_of
from bellroute_services.serving.jobs import Times as JobTimes
from bellroute_services.serving.tokens import Authoriser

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
        await send(
            server_pb2.Completions(
                epoch=server.epoch, remembered=keys[start : start + MAX_IN_BATCH]
            )
        )
    outbox: Outbox[server_pb2.Completion] = Outbox()
    unanswered, reading = 0, True

    def reply(done: server_pb2.Completion) -> None:
        outbox.put(done, len(done.upstream.body))

    async def read() -> None:
        nonlocal unanswered, reading
        batch: server_pb2.Jobs | None = hello
        while batch is not None:
            for job in batch.jobs:
                while unanswered >= _MAX_UNANSWERED:
                    await asyncio.sleep(HEARTBEAT_S)
                unanswered += 1
                server.submit(job, router, reply)
            batch = await anext(batches, None)
        reading = False

    async def beat() -> None:
        server.listeners.add(outbox.wake)
        try:
            while True:
                outbox.wake()
                if journal:
                    cache.meet(journal)
                await asyncio.sleep(HEARTBEAT_S)
        finally:
            server.listeners.discard(outbox.wake)

    async with asyncio.TaskGroup() as group:
        group.create_task(read())
        beating = group.create_task(beat())
        while reading or unanswered:
            completions = await outbox.take()
            await send(
                server_pb2.Completions(
                    completions=completions,
                    epoch=server.epoch,
                    open=not server.draining,
                    backend_down=server.backend_problem is not None,
                    met_other_journal=met_other_journal,
                )
            )
            unanswered -= len(completions)
        beating.cancel()


def _methods(server: Server) -> Methods:
    stream = Method(lambda batches, send: _serve_stream(server, batches, send), ("job",))
    return {server_pb2.DESCRIPTOR.services_by_name["Server"]: {"ServeStream": stream}}


def run(settings: ServerSettings, fleet: Fleet) -> None:
    """Run a server in this process."""
    auth = Authoriser(**settings.tokens())
    host(lambda: Server(settings, fleet), _routes, _methods, auth, settings)
