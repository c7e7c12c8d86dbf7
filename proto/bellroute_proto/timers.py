"""Timers that fire within about a tenth of a millisecond. Times are `time.monotonic()`'s.

An event loop's own timers count whole milliseconds, which is a fifth of a default job. On Linux
these use a timerfd, and elsewhere they are the loop's.
"""

import asyncio
import ctypes
import heapq
import itertools
import math
import os
import sys
import time
import weakref
from collections.abc import Callable

# PyDLL keeps the GIL: the call takes a microsecond, and getting the GIL back can take far longer.
_LIBC = ctypes.PyDLL(None, use_errno=True) if sys.platform == "linux" else None
_ABSOLUTE = 1
# Decades ahead, yet within the range of any kernel.
_MAX_S = 2e9
# uvloop treats a shorter delay as none.
_LOOP_STEP_S = 0.001


class _Timers:
    """One event loop's timers, with the earliest set in the kernel."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._heap: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._armed_s = math.inf
        if _LIBC is not None:
            self._descriptor = _LIBC.timerfd_create(time.CLOCK_MONOTONIC, os.O_CLOEXEC)
            if self._descriptor < 0:
                raise OSError(ctypes.get_errno(), "cannot create a timer")
            weakref.finalize(self, os.close, self._descriptor)
            # A struct itimerspec: the interval and then the instant, in seconds and nanoseconds.
            self._setting = (ctypes.c_long * 4)()
            loop.add_reader(self._descriptor, self._fire)

    def add(self, instant_s: float, callback: Callable[[], object]) -> None:
        heapq.heappush(self._heap, (instant_s, next(self._order), callback))
        if instant_s < self._armed_s:
            self._arm(instant_s)

    def _arm(self, instant_s: float) -> None:
        self._armed_s = instant_s
        if _LIBC is not None:
            # Zero disarms it. Either way, setting it clears the last expiry.
            bounded_s = min(max(instant_s, 1e-9), _MAX_S)
            nanoseconds = 0 if instant_s == math.inf else math.ceil(bounded_s * 1e9)
            self._setting[2], self._setting[3] = divmod(nanoseconds, 10**9)
            _LIBC.timerfd_settime(self._descriptor, _ABSOLUTE, self._setting, None)
        elif instant_s < math.inf:
            delay_s = max(instant_s - time.monotonic(), _LOOP_STEP_S)
            asyncio.get_running_loop().call_later(delay_s, self._fire_if_armed, instant_s)

    def _fire_if_armed(self, instant_s: float) -> None:
        if instant_s == self._armed_s:
            self._fire()

    def _fire(self) -> None:
        heap, now, self._armed_s = self._heap, time.monotonic(), -math.inf
        try:
            while heap and heap[0][0] <= now:
                heapq.heappop(heap)[2]()
        finally:
            self._arm(heap[0][0] if heap else math.inf)


_timers: weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, _Timers] = weakref.WeakKeyDictionary()


def call_at(instant_s: float, callback: Callable[[], object]) -> None:
    """Call this on the running loop, at the instant and never before it."""
    loop = asyncio.get_running_loop()
    timers = _timers.get(loop)
    if timers is None:
        timers = _timers[loop] = _Timers(loop)
    timers.add(instant_s, callback)


def sleep_until(instant_s: float) -> asyncio.Future[None]:
    """A future that is done at the instant."""
    future: asyncio.Future[None] = asyncio.get_running_loop().create_future()
    call_at(instant_s, lambda: None if future.done() else future.set_result(None))
    return future
