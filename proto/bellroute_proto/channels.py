"""Calling a service over gRPC: channels, and long-lived streams of batches."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from pathlib import Path
from typing import Any, Generic, TypeVar

import grpc

from bellroute_proto.v1 import common_pb2

MAX_MESSAGE_BYTES = 4 << 20
# The two ends of a pair, as messages name them.
SIDES = (common_pb2.SIDE_A, common_pb2.SIDE_B)

_OPTIONS = [
    # gRPC's own back-off grows to two minutes, far longer than a service takes to restart.
    ("grpc.initial_reconnect_backoff_ms", 100),
    # Despite its name, this is how long a connection may take, TLS included.
    ("grpc.min_reconnect_backoff_ms", 10_000),
    ("grpc.max_reconnect_backoff_ms", 250),
    ("grpc.dns_min_time_between_resolutions_ms", 500),
    # A peer that was cut off never closes its connection; only a ping can tell.
    ("grpc.keepalive_time_ms", 2000),
    ("grpc.keepalive_timeout_ms", 10000),
    ("grpc.http2.ping_timeout_ms", 10000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
]
_Item = TypeVar("_Item")

MAX_IN_BATCH = 1024


def end_of(router: int) -> dict[str, Any]:
    """The fields by which a message names the router with this number."""
    return {"side": SIDES[router % 2], "link": router // 2}


def open_channel(address: str, tls_ca: Path | None = None) -> grpc.aio.Channel:
    """A channel to `host:port`, under TLS if the certificate of an authority is given."""
    if tls_ca is None:
        return grpc.aio.insecure_channel(address, _OPTIONS)
    credentials = grpc.ssl_channel_credentials(tls_ca.read_bytes())
    return grpc.aio.secure_channel(address, credentials, _OPTIONS)


def open_blocking_channel(address: str, tls_ca: Path | None = None) -> grpc.Channel:
    """The same, for code with no event loop."""
    if tls_ca is None:
        return grpc.insecure_channel(address, _OPTIONS)
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(tls_ca.read_bytes()), _OPTIONS)


async def run_stream(call: grpc.aio.Call | None, *parts: Coroutine[Any, Any, None]) -> str:
    """Run a stream's reader and writer until the connection breaks, and return the cause."""
    # Not a task group: before Python 3.13 one loses a cancellation that meets a part's failure.
    tasks = [asyncio.create_task(part) for part in parts]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
        for task in tasks:
            if task.done() and not task.cancelled():
                task.result()
    except grpc.aio.AioRpcError as lost:
        return lost.details() or ""
    except (grpc.aio.BaseError, grpc.RpcError, asyncio.InvalidStateError, ConnectionError) as lost:
        return str(lost)
    finally:
        for task in tasks:
            task.cancel()
        if call is not None:
            call.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    return ""


def bearer(token: str | None) -> tuple[tuple[str, str], ...]:
    """The metadata, or HTTP headers, that present a token."""
    return (("authorization", f"Bearer {token}"),) if token else ()


class Outbox(Generic[_Item]):
    """Whatever piles up while one batch is being written becomes the next, so none is delayed."""

    def __init__(self) -> None:
        self._items: deque[tuple[_Item, int]] = deque()
        self._wakeup = asyncio.Event()
        self.owed = 0

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: _Item, payload_bytes: int = 0) -> None:
        """Add an item. `payload_bytes` keeps a batch within the limit on a message."""
        self._items.append((item, payload_bytes))
        self._wakeup.set()

    def wake(self) -> None:
        """Make `take` return, even with nothing."""
        self._wakeup.set()

    async def take(self) -> list[_Item]:
        """The next batch, as soon as there is one."""
        await self._wakeup.wait()
        batch, room = list[_Item](), MAX_MESSAGE_BYTES // 4
        while self._items and len(batch) < MAX_IN_BATCH and room > 0:
            item, payload_bytes = self._items.popleft()
            batch.append(item)
            room -= payload_bytes
        if not self._items:
            self._wakeup.clear()
        return batch

    async def answer(
        self, read: Coroutine[Any, Any, None], send: Callable[[list[_Item]], Awaitable[None]]
    ) -> None:
        """Send batches until `read` has ended, and each request that it counted in `owed` has."""
        async with asyncio.TaskGroup() as group:
            reading = group.create_task(read)
            reading.add_done_callback(lambda _: self.wake())
            while self.owed or not reading.done():
                await send(batch := await self.take())
                self.owed -= len(batch)

    def drain(self) -> list[_Item]:
        """Everything that has not been taken."""
        items = [item for item, _ in self._items]
        self._items.clear()
        return items
