"""Sending route requests to one router, with no limit on how many are in flight."""

import asyncio
import contextlib
from collections.abc import Mapping
from typing import Any, Literal, Protocol

import aiohttp
from pydantic_core import from_json, to_json

from bellroute_proto.addresses import Stack, trust
from bellroute_proto.channels import bearer, open_channel, run_stream
from bellroute_proto.outbox import Outbox
from bellroute_proto.v1 import router_pb2, router_pb2_grpc

TransportName = Literal["http", "grpc"]

# Shorter than the services' own, so that they never close a connection under a request.
_KEEP_ALIVE_S = 60
_MAX_WARM = 1500


class Failed(Exception):
    """A request got an error, or no answer. The message starts with a code."""


class Transport(Protocol):
    """A connection to one router."""

    async def warm(self, in_flight: int) -> None:
        """Connect ahead for this many requests at once, so that a burst is not late."""

    async def route(self, request: dict[str, Any]) -> Mapping[str, Any]:
        """The reply, or `Failed`."""

    async def close(self) -> None:
        """Close the connection."""


class _Http:
    def __init__(self, stack: Stack, name: str) -> None:
        self._base = stack.services[name].http
        self._url = f"{self._base}/v1/route"
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(
                limit=0, keepalive_timeout=_KEEP_ALIVE_S, ssl=trust(stack.tls_ca)
            ),
            timeout=aiohttp.ClientTimeout(),
            headers=[("Content-Type", "application/json"), *bearer(stack.route_token)],
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=("Accept", "Accept-Encoding", "User-Agent"),
        )

    async def warm(self, in_flight: int) -> None:
        async def connect() -> None:
            with contextlib.suppress(aiohttp.ClientError, TimeoutError):
                async with (
                    asyncio.timeout(5),
                    self._session.get(f"{self._base}/healthz") as response,
                ):
                    await response.read()

        await asyncio.gather(*(connect() for _ in range(min(in_flight, _MAX_WARM))))

    async def route(self, request: dict[str, Any]) -> Mapping[str, Any]:
        try:
            async with self._session.post(
                self._url, data=to_json(request), allow_redirects=False
            ) as response:
                reply: dict[str, Any] = from_json(await response.read())
        except aiohttp.ClientConnectorError as error:
            raise Failed(f"unreachable: {error.strerror}") from None
        except (aiohttp.ClientError, OSError, ValueError):
            raise Failed("no_answer: the connection to the router broke") from None
        if response.status != 200:
            raise Failed(f"{reply.get('code', response.status)}: {reply.get('detail')}")
        return reply

    async def close(self) -> None:
        await self._session.close()


class _Grpc:
    def __init__(self, stack: Stack, name: str) -> None:
        self._channel = open_channel(stack.services[name].grpc, stack.tls_ca)
        self._metadata = bearer(stack.route_token)
        self._outbox: Outbox[router_pb2.RouteRequest] = Outbox()
        self._pending: dict[str, asyncio.Future[router_pb2.RouteReply | str]] = {}
        self._stream = asyncio.create_task(self._keep())

    async def _keep(self) -> None:
        while True:
            call = router_pb2_grpc.RouterStub(self._channel).RouteStream(metadata=self._metadata)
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
                self._settle(reply.request_id, reply)
        raise ConnectionError

    def _settle(self, request_id: str, reply: router_pb2.RouteReply | str) -> None:
        answer = self._pending.pop(request_id, None)
        if answer is not None and not answer.done():
            answer.set_result(reply)

    async def warm(self, in_flight: int) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._channel.channel_ready(), 5)

    async def route(self, request: dict[str, Any]) -> Mapping[str, Any]:
        answer = self._pending[request["request_id"]] = asyncio.Future()
        self._outbox.put(router_pb2.RouteRequest(**request))
        reply = await answer
        if isinstance(reply, str):
            raise Failed(reply)
        if reply.HasField("error"):
            raise Failed(f"{reply.error.code}: {reply.error.detail}")
        return {"diverted": False} | {field.name: value for field, value in reply.ListFields()}

    async def close(self) -> None:
        self._stream.cancel()
        await asyncio.gather(self._stream, return_exceptions=True)
        await self._channel.close()


def open_transport(kind: TransportName, stack: Stack, router: str) -> Transport:
    """A transport to the named router."""
    return _Http(stack, router) if kind == "http" else _Grpc(stack, router)
