"""Waiting for an absolute time, and for a condition."""

import asyncio
import time
from collections.abc import Callable

from bellroute_proto.timers import sleep_until


async def sleep_until_unix(instant_s: float) -> None:
    """Return at this Unix time, even if the clock is set back meanwhile."""
    while (left := instant_s - time.time()) > 0:
        await sleep_until(time.monotonic() + left)


async def wait_until(condition: Callable[[], bool], deadline_s: float) -> None:
    """Return when the condition holds, or after `deadline_s` if it never does."""
    end = time.monotonic() + deadline_s
    while not condition() and time.monotonic() < end:
        await asyncio.sleep(0.01)
