"""Keeping an absolute schedule."""

import asyncio
import gc
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager

from bellroute_proto.timers import Alarm

# A long sleep is cut up so that a stop is seen, and a long burst so that replies are read.
_MAX_SLEEP_S = 0.1
_BETWEEN_YIELDS = 32


@contextmanager
def few_collections() -> Iterator[None]:
    """Keep the garbage collector off what is loaded already, and out of bursts of requests.

    By default it runs whenever the live objects grow by 700, which is just when time is short.
    """
    thresholds = gc.get_threshold()
    gc.collect()
    gc.freeze()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()


async def pace(due_s: Iterable[float], send: Callable[[int], None], stop: asyncio.Event) -> None:
    """Call `send` with each position of a rising list of monotonic times, never before its time.

    Every wait is for an absolute time, so being late once does not delay what follows.
    """
    rung, unbroken = asyncio.Event(), 0
    with closing(Alarm(rung.set)) as alarm:
        for place, due in enumerate(due_s):
            while not stop.is_set() and (due > time.monotonic() or unbroken == _BETWEEN_YIELDS):
                rung.clear()
                alarm.set(min(due, time.monotonic() + _MAX_SLEEP_S))
                await rung.wait()
                unbroken = 0
            if stop.is_set():
                return
            unbroken += 1
            send(place)
