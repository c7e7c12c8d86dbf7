"""Waiting for an absolute time, and for a condition."""

import asyncio
import heapq
import itertools
import math
import time
from collections.abc import Callable

from bellroute_proto.alarm import Alarm

# A longer sleep begins on the loop's own timers, which leave nothing behind if cancelled.
_FINE_S = 0.05


class Timers:
    """Any number of calls at instants of `time.monotonic()`, on one fine alarm."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._alarm = Alarm(self._ring)
        self._set_for = math.inf

    def call_at(self, instant_s: float, callback: Callable[[], None]) -> None:
        """Call this at the instant, and never before it."""
        heapq.heappush(self._heap, (instant_s, next(self._order), callback))
        if instant_s < self._set_for:
            self._set_for = instant_s
            self._alarm.set(instant_s)

    def _ring(self) -> None:
        heap, now, self._set_for = self._heap, time.monotonic(), -math.inf
        try:
            while heap and heap[0][0] <= now:
                heapq.heappop(heap)[2]()
        finally:
            self._set_for = heap[0][0] if heap else math.inf
            if heap:
                self._alarm.set(self._set_for)

    async def sleep_until_unix(self, instant_s: float) -> None:
        """Return at this Unix time, even if the clock is set back meanwhile."""
        while (left := instant_s - time.time()) > 0:
            if left > _FINE_S:
                await asyncio.sleep(left - _FINE_S / 2)
            else:
                await self._sleep(left)

    def _sleep(self, seconds: float) -> asyncio.Future[None]:
        due = asyncio.get_running_loop().create_future()
        self.call_at(
            time.monotonic() + seconds, lambda: None if due.done() else due.set_result(None)
        )
        return due


async def wait_until(condition: Callable[[], bool], deadline_s: float) -> None:
    """Return when the condition holds, or after `deadline_s` if it never does."""
    end = time.monotonic() + deadline_s
    while not condition() and time.monotonic() < end:
        await asyncio.sleep(0.01)
