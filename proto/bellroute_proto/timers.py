"""Timers for the event loop that are good to tens of microseconds, in `time.monotonic()`.

The loop's own timers count whole milliseconds, which is longer than a job at a short time scale.
"""

import asyncio
import ctypes
import functools
import heapq
import itertools
import math
import os
import time
from collections.abc import Callable

_libc = ctypes.PyDLL(None, use_errno=True)
_ABSOLUTE = 1
# So far ahead that the timer never fires, yet within the kernel's range.
_MAX_S = 2e9


class Alarm:
    """A timer on Linux's timerfd, which the `os` module offers only from Python 3.13."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self._loop, self._ring = asyncio.get_running_loop(), ring
        self._descriptor = _libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        if self._descriptor < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        # A struct itimerspec: no interval, then the seconds and nanoseconds of the expiry.
        self._setting = (ctypes.c_long * 4)()
        self._loop.add_reader(self._descriptor, self._expired)

    def _expired(self) -> None:
        try:
            os.read(self._descriptor, 8)
        except BlockingIOError:
            return  # It was set again after the loop had polled it.
        self._ring()

    def set(self, monotonic_s: float) -> None:
        """Ring once, no sooner than this `time.monotonic()`, instead of at any earlier setting."""
        # An expiry of 0 would disarm the timer.
        nanoseconds = int(min(max(monotonic_s, 0.0), _MAX_S) * 1e9) + 1
        self._setting[2], self._setting[3] = divmod(nanoseconds, 10**9)
        _libc.timerfd_settime(self._descriptor, _ABSOLUTE, self._setting, None)

    def close(self) -> None:
        """Never ring again."""
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)
            os.close(self._descriptor)
            self._descriptor = -1


class _Timers:
    """Any number of timers on one `Alarm`."""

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
