"""Waiting for an absolute time, and for a condition."""

import asyncio
import time
from collections.abc import Callable

# uvloop's timers count whole milliseconds, and treat anything shorter as "now".
TIMER_STEP_S = 0.001


async def sleep_until_unix(instant_s: float) -> None:
    """Return at this Unix time, to the nearest step of the timer."""
    while (left := instant_s - time.time()) > TIMER_STEP_S / 2:
        await asyncio.sleep(max(left, TIMER_STEP_S))


async def wait_until(condition: Callable[[], bool], deadline_s: float) -> None:
    """Return when the condition holds, or after `deadline_s` if it never does."""
    end = time.monotonic() + deadline_s
    while not condition() and time.monotonic() < end:
        await asyncio.sleep(0.01)
