"""The router's HTTP and gRPC APIs."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from typing import Annotated, Any

from fastapi import Header
from pydantic import ValidationError

from bellroute.errors import InputError
from bellroute.experiment.runs import RunSpec
from bellroute_proto.channels import Outbox
from bellroute_proto.v1 import router_pb2
from bellroute_services.router import models
from bellroute_services.router.core import Router
from bellroute_services.router.models import Decision, RouteReply, RouteRequest, parse_request
from bellroute_services.serving import logs
from bellroute_services.serving.access import Authoriser
from bellroute_services.serving.errors import MAX_ID, ServiceError
from bellroute_services.serving.grpc_api import Method, Methods, Send
from bellroute_services.serving.host import host
from bellroute_services.serving.http_api import HeaderList, Route
from bellroute_services.serving.jobs import TIME_FIELDS, times_of
from bellroute_services.serving.settings import RouterSettings

_ROLES = ("route",)
# A caller who does not read its replies is not read from either.
_MAX_UNREAD = 4096
_BETWEEN_YIELDS = 256

_Unary = Callable[[router_pb2.RouteRequest], Awaitable[router_pb2.RouteReply]]


def _decision_headers(decision: Decision) -> HeaderList:
    return [
        ("x-bellroute-server", str(decision["server"])),
        ("x-bellroute-decided-by", decision["decided_by"]),
        ("x-bellroute-pair-index", str(decision["pair_index"])),
        ("x-bellroute-buffer-wait", f"{decision['buffer_wait']:.6f}"),
        ("cache-control", "no-store"),
    ]


def _routes(router: Router) -> list[Route]:
    async def decide(body: RouteRequest) -> Decision:
        """Pick a server, and answer with the choice alone."""
        return await router.decide(body)

    async def decide_by_headers(
        x_service_time: Annotated[str, Header(description="Seconds. If unusable, the mean.")] = "",
        x_pair_index: Annotated[str, Header(description="As `pair_index`.")] = "",
        x_run_id: Annotated[str, Header(description="As `run_id`.")] = "",
        x_pair_key: Annotated[str, Header(description="Any text that a pair shares.")] = "",
        x_size_scale: Annotated[
            str, Header(description="BASE,PER_UNIT: the seconds are BASE + PER_UNIT × the size.")
        ] = "",
        x_max_wait: Annotated[
            str, Header(description="Refuse at once if the next free tick is more seconds away.")
        ] = "",
    ) -> Decision:
        """Pick a server for a proxy, which sends headers and no body.

        The size counts as an estimate. The answer is also in `X-Bellroute-Server`,
        `X-Bellroute-Decided-By`, `X-Bellroute-Pair-Index` and `X-Bellroute-Buffer-Wait`, and with
        `Prefer: return=minimal` it has no body.
        """
        if x_pair_index and not (x_pair_index.isdecimal() and len(x_pair_index) < 100):
            raise ServiceError("invalid", "X-Pair-Index must be a whole number, 0 or more")
        if not x_pair_key.isascii():
            raise ServiceError("invalid", "X-Pair-Key must be ASCII: percent-encode it")
        index = int(x_pair_index) if x_pair_index else None
        request = RouteRequest(service_time=0, pair_index=index, run_id=x_run_id)
        if x_pair_key and index is None:
            request.pair_index = models.index_of(x_pair_key)
        seconds = router.size_or_mean(models.seconds_in(x_service_time, x_size_scale), request)
        request.service_time = request.estimated_time = seconds
        return await router.decide(request, models.max_wait_in(x_max_wait))

    async def route(body: RouteRequest) -> RouteReply:
        """Pick a server, and answer when the job is done."""
        decision, done = await router.route(body)
        return {**decision, **times_of(done)}

    async def get_run(run_id: str) -> dict[str, Any]:
        """Whether this router is ready for a run's requests."""
        return router.run_state(run_id)

    return [
        Route("POST", "/v1/decide", decide, _ROLES, parse=parse_request),
        Route("GET", "/v1/decide", decide_by_headers, _ROLES, headers=_decision_headers),
        Route("POST", "/v1/route", route, _ROLES, parse=parse_request),
        Route("GET", "/v1/runs/{run_id}", get_run, _ROLES),
    ]


def _validated(message: router_pb2.RouteRequest) -> RouteRequest:
    fields = {field.name: value for field, value in message.ListFields()}
    try:
        if text := fields.pop("payload_json", None):
            fields["payload"] = models.payload_text(text)
        return RouteRequest.model_validate(fields)
    except (ValidationError, InputError) as error:
        raise ServiceError.invalid(error).about(message.request_id) from None


async def _stream(
    unary: _Unary, batches: AsyncIterator[router_pb2.RouteRequests], send: Send
) -> None:
    outbox: Outbox[router_pb2.RouteReply] = Outbox()
    # Not in a task group, which would keep a stream that has ended until its jobs are done.
    answering: set[asyncio.Task[None]] = set()

    async def answer(request: router_pb2.RouteRequest) -> None:
        try:
            reply = await unary(request)
        except Exception as raised:
            error = raised if isinstance(raised, ServiceError) else logs.unexpected()
            error.body.request_id = name = request.request_id[:MAX_ID]
            logs.refused(error)
            reply = router_pb2.RouteReply(request_id=name, error=error.to_proto())
        answering.discard(asyncio.current_task())
        outbox.put(reply, len(reply.upstream.body))

    async def read() -> None:
        async for batch in batches:
            for count, request in enumerate(batch.requests, 1):
                while len(outbox) > _MAX_UNREAD:
                    await asyncio.sleep(0.005)
                outbox.owed += 1
                answering.add(asyncio.create_task(answer(request)))
                if count % _BETWEEN_YIELDS == 0:
                    await asyncio.sleep(0)

    async def write(replies: list[router_pb2.RouteReply]) -> None:
        if replies:
            await send(router_pb2.RouteReplies(replies=replies))

    try:
        await outbox.answer(read(), write)
    finally:
        for task in answering:
            task.cancel()


def _methods(router: Router) -> Methods:
    async def decide(request: router_pb2.RouteRequest) -> router_pb2.RouteReply:
        return router_pb2.RouteReply(**await router.decide(_validated(request)))

    async def route(request: router_pb2.RouteRequest) -> router_pb2.RouteReply:
        decision, done = await router.route(_validated(request))
        times = {name: getattr(done, name) for name in TIME_FIELDS}
        upstream = done.upstream if done.HasField("upstream") else None
        return router_pb2.RouteReply(**decision, **times, upstream=upstream)

    methods = {
        "Decide": Method(decide, _ROLES),
        "Route": Method(route, _ROLES),
        "DecideStream": Method(lambda batches, send: _stream(decide, batches, send), _ROLES),
        "RouteStream": Method(lambda batches, send: _stream(route, batches, send), _ROLES),
    }
    return {router_pb2.DESCRIPTOR.services_by_name["Router"]: methods}


async def run(settings: RouterSettings, standing: Mapping[str, RunSpec]) -> None:
    """Run a router in this process."""
    tokens = settings.tokens()
    auth = Authoriser(route=tokens["route"])
    await host(Router(settings, standing, tokens["job"]), _routes, _methods, auth, settings)
