"""Spending a share of the standing clock's pairs on a Bell test."""

import asyncio
import secrets
import time
from collections import deque

from bellroute.quantum import chsh
from bellroute_proto.v1.broker_pb2 import TestRound
from bellroute_services.router.device import Device
from bellroute_services.router.run import Run
from bellroute_services.serving.timers import sleep_until_unix

_TICKS_AT_ONCE = 1000
# A round counts only if both routers play it, so one that was held up catches up, by this much.
_MAX_LATE_S = 1.0


async def test_pairs(run: Run, device: Device, rounds: deque[TestRound]) -> None:
    """Measure each test tick's half at a random CHSH setting, for the broker to match up.

    A shared coin picks the ticks, so both routers test the same pairs, with or without traffic.
    """

    async def play(tick: int) -> None:
        setting = secrets.randbits(1)
        angle = chsh.ANGLES[run.side][setting]
        outcome = await device.measure(run.run_id, run.spec, tick, angle, deciding=False)
        if outcome is not None:
            rounds.append(TestRound(pair_index=tick, setting=setting, outcome=outcome))

    first = run.tick_at(time.time())
    while True:
        ahead = range(first, first + _TICKS_AT_ONCE)
        awaited = next(filter(run.is_test, ahead), ahead[-1])
        await asyncio.sleep(0)
        await sleep_until_unix(run.time_of(awaited))
        now = time.time()
        first = max(awaited + 1, run.tick_at(now))
        oldest = max(awaited, run.tick_at(now - _MAX_LATE_S), first - _TICKS_AT_ONCE)
        await asyncio.gather(*map(play, filter(run.is_test, range(oldest, first))))
