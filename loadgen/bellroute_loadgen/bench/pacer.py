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
    ended: asyncio.Future[None] = asyncio.Future()

    def sleeps() -> Iterator[float]:
        unbroken = 0
        for place, due in enumerate(due_s):
            while due > (now := time.monotonic()) or unbroken == _BETWEEN_YIELDS:
                yield min(due, now + _MAX_SLEEP_S)
                unbroken = 0
            unbroken += 1
            send(place)

    # Sending from the timer's own callback spares each send a turn of the event loop.
    def wake() -> None:
        if ended.done():
            return
        try:
            if stop.is_set() or (until := next(steps, None)) is None:
                ended.set_result(None)
            else:
                alarm.set(until)
        except Exception as error:
            ended.set_exception(error)

    steps = sleeps()
    with closing(Alarm(wake)) as alarm:
        wake()
        await ended
