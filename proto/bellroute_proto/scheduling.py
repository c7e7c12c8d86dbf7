"""Asking the kernel to run an event loop soon after it wakes."""

import ctypes
import os
import platform
import struct
import sys

SLICE_NS = 400_000

# Most C libraries have no wrapper for this call.
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}


def ask_for_short_slices() -> None:
    """Give this thread shorter turns on a core, which come sooner. Its share stays the same.

    Otherwise a thread that wakes may wait milliseconds for a busy one's turn to end. It needs no
    privilege, and does nothing before Linux 6.12 or where it is refused.
    """
    if sys.platform == "linux":
        number = _SCHED_SETATTR.get(platform.machine()) if sys.maxsize > 2**32 else None
        if number and os.sched_getscheduler(0) == os.SCHED_OTHER:
            # A struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period.
            attr = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, SLICE_NS, 0, 0)
            ctypes.CDLL(None).syscall(number, 0, attr, 0)
