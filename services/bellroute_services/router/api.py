"""The router's HTTP and gRPC APIs."""

import asyncio
import string
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from typing import Annotated, Any
from urllib.parse import quote, unquote

from fastapi import Header
from pydantic import BaseModel, ValidationError

from bellroute.errors import InputError
from bellroute.experiment.runs import RunSpec
from bellroute.games.strategy import GameStrategy
from bellroute_proto.channels import Outbox
from bellroute_proto.v1 import router_pb2
from bellroute_services.router import models
from bellroute_services.router.core import Router
from bellroute_services.router.game import Player
from bellroute_services.router.models import (
    Decision,
    GameRequest,
    Move,
    RouteReply,
    RouteRequest,
    parse_request,
)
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


_PairIndex = Annotated[str, Header(description="As `pair_index`.")]
_PairKey = Annotated[str, Header(description="Any text that a pair shares.")]
_RunId = Annotated[str, Header(description="As `run_id`.")]
_NO_JOBS = "this stack plays a game, which has no jobs to route: send its input to /v1/decide"
_PLAIN = string.punctuation.replace("%", "")


def _decision_headers(decision: Any) -> HeaderList:
    if "server" in decision:
        choice = "x-bellroute-server", str(decision["server"])
    else:
        choice = "x-bellroute-action", quote(decision["action"], _PLAIN)
    return [
        choice,
        ("x-bellroute-decided-by", decision["decided_by"]),
        ("x-bellroute-pair-index", str(decision["pair_index"])),
        ("x-bellroute-buffer-wait", f"{decision['buffer_wait']:.6f}"),
        ("cache-control", "no-store"),
    ]


def _game_routes(router: Router, player: Player) -> list[Route]:
    async def decide(body: GameRequest) -> Move:
        """Play one side of a round."""
        return player.move(await router.decide(player.request(body)))

    async def decide_by_headers(
        x_input: Annotated[str, Header(description="As `input`, percent-encoded.")] = "",
        x_pair_index: _PairIndex = "",
        x_run_id: _RunId = "",
        x_pair_key: _PairKey = "",
    ) -> Move:
        """The same with no body. The action is also in `X-Bellroute-Action`, percent-encoded."""
        if not x_input.isascii():
            raise ServiceError("invalid", "X-Input must be ASCII: percent-encode its UTF-8")
        index = models.index_in(x_pair_index, x_pair_key)
        return await decide(GameRequest(input=unquote(x_input), pair_index=index, run_id=x_run_id))

    async def route() -> None:
        """Refused, since a game has no jobs."""
        raise ServiceError("conflict", _NO_JOBS)

    return [
        Route("POST", "/v1/decide", decide, _ROLES),
        Route("GET", "/v1/decide", decide_by_headers, _ROLES, headers=_decision_headers),
        Route("POST", "/v1/route", route, _ROLES),
    ]


def _routes(router: Router) -> list[Route]:
    async def decide(body: RouteRequest) -> Decision:
        """Pick a server, and answer with the choice alone."""
        return await router.decide(body)

    async def decide_by_headers(
        x_service_time: Annotated[str, Header(description="Seconds. If unusable, the mean.")] = "",
        x_pair_index: _PairIndex = "",
        x_run_id: _RunId = "",
        x_pair_key: _PairKey = "",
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
        index = models.index_in(x_pair_index, x_pair_key)
        request = RouteRequest(service_time=0, pair_index=index, run_id=x_run_id)
        seconds = router.size_or_mean(models.seconds_in(x_service_time, x_size_scale), request)
        request.service_time = request.estimated_time = seconds
        return await router.decide(request, models.max_wait_in(x_max_wait))

    async def route(body: RouteRequest) -> RouteReply:
        """Pick a server, and answer when the job is done."""
        decision, done = await router.route(body)
        return {**decision, **times_of(done)}

    routing = [
        Route("POST", "/v1/decide", decide, _ROLES, parse=parse_request),
        Route("GET", "/v1/decide", decide_by_headers, _ROLES, headers=_decision_headers),
        Route("POST", "/v1/route", route, _ROLES, parse=parse_request),
    ]
    own = _game_routes(router, router.player) if router.player else routing
    return [*own, Route("GET", "/v1/runs/{run_id}", router.get_run, _ROLES)]


def _validated(message: router_pb2.RouteRequest, kind: type[BaseModel] = RouteRequest) -> Any:
    fields = {field.name: value for field, value in message.ListFields()}
    try:
        if text := fields.pop("payload_json", None):
            fields["payload"] = models.payload_text(text)
        return kind.model_validate(fields)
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
        if player := router.player:
            decision = await router.decide(player.request(_validated(request, GameRequest)))
            return router_pb2.RouteReply(**player.move(decision))
        return router_pb2.RouteReply(**await router.decide(_validated(request)))

    async def route(request: router_pb2.RouteRequest) -> router_pb2.RouteReply:
        if router.player:
            raise ServiceError("conflict", _NO_JOBS)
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


async def run(
    settings: RouterSettings, standing: Mapping[str, RunSpec], game: GameStrategy | None = None
) -> None:
    tokens = settings.tokens()
    auth = Authoriser(route=tokens["route"])
    await host(Router(settings, standing, tokens["job"], game), _routes, _methods, auth, settings)
