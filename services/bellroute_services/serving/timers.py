"""Waiting for an absolute time, and for a condition."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from contextvars import ContextVar

from granian.rsgi import HTTPProtocol

from bellroute_proto.timers import sleep_until
from bellroute_services.serving.errors import ServiceError

# A longer sleep begins on the loop's own timers, which leave nothing behind if cancelled.
_FINE_S = 0.05

# The HTTP request that this task answers. gRPC cancels a task whose caller has gone by itself.
caller: ContextVar[HTTPProtocol | None] = ContextVar("caller", default=None)


async def sleep_until_unix(instant_s: float) -> None:
    """Return at this Unix time, even if the clock is set back. Raise if the caller hangs up."""
    while (left := instant_s - time.time()) > 0:
        if left <= _FINE_S:
            await sleep_until(time.monotonic() + left)
            continue
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(left - _FINE_S / 2):
                request = caller.get()
                await (request.client_disconnect() if request else asyncio.Future())
                raise ServiceError("unavailable", "the caller hung up")


async def wait_until(condition: Callable[[], bool], deadline_s: float) -> None:
    """Return when the condition holds, or after `deadline_s` if it never does."""
    end = time.monotonic() + deadline_s
    while not condition() and time.monotonic() < end:
        await asyncio.sleep(0.01)
