"""Calling a service over gRPC."""

import asyncio
from collections.abc import Coroutine
from pathlib import Path
from typing import Any, Protocol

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


class Cancellable(Protocol):
    """A gRPC call, or a stream like one."""

    def cancel(self) -> object:
        """End it."""


async def run_stream(call: Cancellable | None, *parts: Coroutine[Any, Any, None]) -> str:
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
