"""A timer for the event loop that is good to tens of microseconds.

The loop's own timers count whole milliseconds, which is longer than a job at a short time scale.
"""

import asyncio
import ctypes
import os
import sys
import time
from collections.abc import Callable

_libc = ctypes.PyDLL(None, use_errno=True)
_ABSOLUTE = 1
_LOOP_STEP_S = 0.001
# So far ahead that the timer never fires, yet within the kernel's range.
_MAX_S = 2e9


class _KernelAlarm:
    """On Linux's timerfd, which the `os` module offers only from Python 3.13."""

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


class _LoopAlarm:
    """The same on other systems, to the millisecond."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._timer: asyncio.TimerHandle | None = None

    def _expired(self, monotonic_s: float) -> None:
        if time.monotonic() < monotonic_s:
            self.set(monotonic_s)
        else:
            self._ring()

    def set(self, monotonic_s: float) -> None:
        self.close()
        left_s = max(monotonic_s - time.monotonic(), _LOOP_STEP_S)
        self._timer = asyncio.get_running_loop().call_later(left_s, self._expired, monotonic_s)

    def close(self) -> None:
        if self._timer is not None:
            self._timer.cancel()


if sys.platform == "linux":
    Alarm = _KernelAlarm
else:
    Alarm = _LoopAlarm
