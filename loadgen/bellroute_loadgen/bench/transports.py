"""Sending route requests to one router, with no limit on how many are in flight."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any, Literal, Protocol

from pydantic_core import from_json, to_json

from bellroute_loadgen.bench.grpc_call import GrpcCall
from bellroute_loadgen.bench.http_pool import HttpPool
from bellroute_loadgen.bench.proxied import Proxied
from bellroute_loadgen.bench.records import REPLY_FIELDS, Reply
from bellroute_proto.addresses import Stack, trust
from bellroute_proto.channels import bearer
from bellroute_proto.outbox import MAX_IN_BATCH
from bellroute_proto.v1 import router_pb2

TransportName = Literal["http", "grpc"]

_MAX_WARM = 1500
_WARM_DEADLINE_S = 5
_CONNECT_DEADLINE_S = 10


class Transport(Protocol):
    """A connection to one router. It calls back, which costs less than a task a request."""

    async def warm(self, in_flight: int) -> None:
        """Connect ahead for this many requests at once, so that a burst is not late."""

    def route(self, request: dict[str, Any], settle: Callable[[Reply], None]) -> None:
        """Send a request. `settle` is called later, at most once."""

    async def close(self) -> None:
        """Close the connection."""


def _reply(status: int, body: bytes) -> Reply:
    try:
        reply: dict[str, Any] = from_json(body)
        return reply if status == 200 else f"{reply['code']}: {reply['detail']}"
    except (ValueError, LookupError, TypeError):
        return f"{status}: the answer was not a router's"


class _Http:
    def __init__(self, stack: Stack, name: str) -> None:
        self._pool = HttpPool(stack.services[name].http, stack.tls_ca)
        headers = ("content-type", "application/json"), *bearer(stack.route_token)
        self._head = self._pool.head("POST", "/v1/route", headers)

    async def warm(self, in_flight: int) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WARM_DEADLINE_S):
                await self._pool.warm(min(in_flight, _MAX_WARM), "/healthz")

    def route(self, request: dict[str, Any], settle: Callable[[Reply], None]) -> None:
        self._pool.send(
            self._head,
            to_json(request),
            lambda answer: settle(answer if isinstance(answer, str) else _reply(*answer)),
        )

    async def close(self) -> None:
        await self._pool.aclose()


class _Grpc:
    def __init__(self, stack: Stack, name: str) -> None:
        address = stack.services[name].grpc
        host, _, port = address.rpartition(":")
        self._address = host.strip("[]"), int(port)
        self._tls = trust(stack.tls_ca) if stack.tls_ca else None
        if self._tls:
            self._tls.set_alpn_protocols(["h2"])
        self._headers = (
            (":scheme", "https" if self._tls else "http"),
            (":path", f"/{router_pb2.DESCRIPTOR.package}.Router/RouteStream"),
            (":authority", address),
            *bearer(stack.route_token),
        )
        self._call: GrpcCall | None = None
        self._connected = asyncio.Event()
        self._unsent: list[router_pb2.RouteRequest] = []
        self._pending: dict[str, Callable[[Reply], None]] = {}
        self._stream = asyncio.create_task(self._keep())

    async def _keep(self) -> None:
        while True:
            with contextlib.suppress(OSError):
                async with asyncio.timeout(_CONNECT_DEADLINE_S):
                    _, call = await asyncio.get_running_loop().create_connection(
                        lambda: GrpcCall(self._headers, self._read), *self._address, ssl=self._tls
                    )
                self._call = call
                self._connected.set()
                try:
                    self._flush()
                    await call.ended.wait()
                finally:
                    self._call = None
                    call.transport.abort()
            unsent, self._unsent = self._unsent, []
            for request in unsent:
                self._settle(request.request_id, "unreachable: the router cannot be reached")
            for request_id in list(self._pending):
                self._settle(request_id, "no_answer: the stream to the router broke")
            await asyncio.sleep(0.05)

    def _flush(self) -> None:
        while self._call and self._unsent:
            batch = router_pb2.RouteRequests(requests=self._unsent[:MAX_IN_BATCH])
            del self._unsent[:MAX_IN_BATCH]
            self._call.send(batch.SerializeToString())

    def _read(self, message: bytes) -> None:
        for reply in router_pb2.RouteReplies.FromString(message).replies:
            if reply.HasField("error"):
                self._settle(reply.request_id, f"{reply.error.code}: {reply.error.detail}")
            else:
                fields = {name: getattr(reply, name) for name in REPLY_FIELDS}
                self._settle(reply.request_id, fields)

    def _settle(self, request_id: str, reply: Reply) -> None:
        if settle := self._pending.pop(request_id, None):
            settle(reply)

    async def warm(self, in_flight: int) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._connected.wait(), _WARM_DEADLINE_S)

    def route(self, request: dict[str, Any], settle: Callable[[Reply], None]) -> None:
        self._pending[request["request_id"]] = settle
        # The requests of one turn of the loop go as one message.
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent.append(router_pb2.RouteRequest(**request))

    async def close(self) -> None:
        self._stream.cancel()
        await asyncio.wait([self._stream])


def open_transport(kind: TransportName, stack: Stack, router: str) -> Transport:
    """A transport to the named router."""
    if stack.proxies:
        return Proxied(stack, router)
    return _Http(stack, router) if kind == "http" else _Grpc(stack, router)
