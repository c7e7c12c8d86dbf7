"""Any number of fine timers on one `Alarm`. Instants are `time.monotonic()`'s."""

import asyncio
import functools
import heapq
import itertools
import math
import time
from collections.abc import Callable

from bellroute_proto.alarm import Alarm


class _Timers:
    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._alarm = Alarm(self._ring)
        self._set_for = math.inf

    def add(self, instant_s: float, callback: Callable[[], None]) -> None:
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


# Kept for good, which suits a service and its one loop.
@functools.cache
def _timers_of(loop: asyncio.AbstractEventLoop) -> _Timers:
    return _Timers()


def call_at(instant_s: float, callback: Callable[[], None]) -> None:
    """Call this on the running loop, at the instant and never before it."""
    _timers_of(asyncio.get_running_loop()).add(instant_s, callback)


def sleep_until(instant_s: float) -> asyncio.Future[None]:
    """A future that is done at the instant."""
    future: asyncio.Future[None] = asyncio.get_running_loop().create_future()
    call_at(instant_s, lambda: None if future.done() else future.set_result(None))
    return future
