"""Sending route requests to one router, with no limit on how many are in flight.

`warm` connects ahead, so that a burst is not late. `route` calls `settle` later, at most once: a
callback costs less than a task for each request.
"""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any, Literal

from pydantic_core import from_json, to_json

from bellroute.stats.validity import NATIVE
from bellroute_loadgen.bench.http_pool import Answer, HttpPool
from bellroute_loadgen.bench.records import REPLY_FIELDS, Reply
from bellroute_proto.addresses import Stack
from bellroute_proto.channels import Outbox, bearer, open_channel, run_stream
from bellroute_proto.v1 import router_pb2, router_pb2_grpc

TransportName = Literal["http", "grpc"]

_WARM_DEADLINE_S = 5


class _Http:
    _PATH, _MAX_WARM, _FOREIGN = "/v1/route", 1500, "the answer was not a router's"

    def __init__(self, stack: Stack, url: str, decide: bool = False) -> None:
        self._pool = HttpPool(url, stack.tls_ca)
        headers = ("content-type", "application/json"), *bearer(stack.route_token)
        self._head = self._pool.head("POST", "/v1/decide" if decide else self._PATH, headers)

    async def warm(self, in_flight: int) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WARM_DEADLINE_S):
                await self._pool.warm(min(in_flight, self._MAX_WARM), "/healthz")

    def route(self, request: dict[str, Any], settle: Callable[[Reply], None]) -> None:
        self._pool.send(self._head, to_json(request), lambda answer: settle(self._reply(answer)))

    def _reply(self, answer: Answer) -> Reply:
        if isinstance(answer, str):
            return answer
        status, body = answer
        try:
            reply = from_json(body)
            return self._routed(reply) if status == 200 else f"{reply['code']}: {reply['detail']}"
        except (ValueError, LookupError, TypeError, AttributeError):
            return f"{status}: {self._FOREIGN}"

    def _routed(self, reply: dict[str, Any]) -> Reply:
        return reply

    async def close(self) -> None:
        await self._pool.aclose()


class _Proxied(_Http):
    """Through an exported proxy that reads its default headers, to the stack's own servers."""

    _PATH, _MAX_WARM = "/v1/serve", 200
    _FOREIGN = "the proxy's backends must be the HTTP ports of this stack's servers"

    def route(self, request: dict[str, Any], settle: Callable[[Reply], None]) -> None:
        seconds = request["service_time"]
        known = request.get("estimated_time", seconds), request["pair_index"]
        headers = b"\r\nx-service-time: %a\r\nx-pair-index: %d\r\nx-run-id: " % known
        head = self._head + headers + request["run_id"].encode()
        self._pool.send(head, b'{"service_time":%a}' % seconds, lambda a: settle(self._reply(a)))

    def _routed(self, reply: dict[str, Any]) -> Reply:
        server = reply["server"].removeprefix("server-")
        decided_by, chosen, held = (reply["decision"] or f"{NATIVE},,").split(",")
        reply.update(server=int(server), decided_by=decided_by, buffer_wait=float(held or 0))
        return reply | {"diverted": chosen not in ("", server)}


class _Grpc:
    def __init__(self, stack: Stack, name: str, decide: bool = False) -> None:
        self._channel = open_channel(stack.services[name].grpc, stack.tls_ca)
        stub = router_pb2_grpc.RouterStub(self._channel)
        self._method = stub.DecideStream if decide else stub.RouteStream
        self._fields = ("action", "decided_by") if decide else REPLY_FIELDS
        self._metadata = bearer(stack.route_token)
        self._outbox: Outbox[router_pb2.RouteRequest] = Outbox()
        self._pending: dict[str, Callable[[Reply], None]] = {}
        self._stream = asyncio.create_task(self._keep())

    async def _keep(self) -> None:
        while True:
            call = self._method(metadata=self._metadata)
            await run_stream(call, self._write(call), self._read(call))
            for request in self._outbox.drain():
                self._settle(request.request_id, "unreachable: the router cannot be reached")
            for request_id in list(self._pending):
                self._settle(request_id, "no_answer: the stream to the router broke")
            await asyncio.sleep(0.05)

    async def _write(self, call: Any) -> None:
        while True:
            await call.write(router_pb2.RouteRequests(requests=await self._outbox.take()))

    async def _read(self, call: Any) -> None:
        async for batch in call:
            for reply in batch.replies:
                if reply.HasField("error"):
                    self._settle(reply.request_id, f"{reply.error.code}: {reply.error.detail}")
                else:
                    fields = {name: getattr(reply, name) for name in self._fields}
                    self._settle(reply.request_id, fields)
        raise ConnectionError

    def _settle(self, request_id: str, reply: Reply) -> None:
        if settle := self._pending.pop(request_id, None):
            settle(reply)

    async def warm(self, in_flight: int) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._channel.channel_ready(), _WARM_DEADLINE_S)

    def route(self, request: dict[str, Any], settle: Callable[[Reply], None]) -> None:
        self._pending[request["request_id"]] = settle
        self._outbox.put(router_pb2.RouteRequest(**request))

    async def close(self) -> None:
        self._stream.cancel()
        await asyncio.wait([self._stream])
        await self._channel.close()


Transport = _Http | _Grpc


def open_transport(
    kind: TransportName, stack: Stack, router: str, decide: bool = False
) -> Transport:
    """A way to one router. With `decide`, its `route` sends a game's rounds."""
    if stack.proxies:
        return _Proxied(stack, stack.proxies[router])
    if kind == "http":
        return _Http(stack, stack.services[router].http, decide)
    return _Grpc(stack, router, decide)
