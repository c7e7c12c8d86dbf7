"""Waiting for an absolute time, and for a condition."""

import asyncio
import time
from collections.abc import Callable

from bellroute_proto.timers import sleep_until

# A longer sleep begins on the loop's own timers, which leave nothing behind if cancelled.
_FINE_S = 0.05


async def sleep_until_unix(instant_s: float) -> None:
    """Return at this Unix time, even if the clock is set back meanwhile."""
    while (left := instant_s - time.time()) > 0:
        if left > _FINE_S:
            await asyncio.sleep(left - _FINE_S / 2)
        else:
            await sleep_until(time.monotonic() + left)


async def wait_until(condition: Callable[[], bool], deadline_s: float) -> None:
    """Return when the condition holds, or after `deadline_s` if it never does."""
    end = time.monotonic() + deadline_s
    while not condition() and time.monotonic() < end:
        await asyncio.sleep(0.01)
