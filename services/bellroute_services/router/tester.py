"""Spending a share of the standing clock's pairs on a Bell test."""

import asyncio
import secrets
import time
from collections import deque

from bellroute import chsh
from bellroute_proto.v1.broker_pb2 import TestRound
from bellroute_services.router.device import Device
from bellroute_services.router.run import Run
from bellroute_services.serving.timers import sleep_until_unix

_TICKS_AT_ONCE = 1000


async def test_pairs(run: Run, device: Device, rounds: deque[TestRound]) -> None:
    """Measure each test tick's half at a random CHSH setting, for the broker to match up.

    A shared coin picks the ticks, so both routers test the same pairs, with or without traffic.
    """
    tick = 0
    while True:
        first = max(tick + 1, run.tick_at(time.time()))
        ahead = range(first, first + _TICKS_AT_ONCE)
        tick = next(filter(run.is_test, ahead), ahead[-1])
        await asyncio.sleep(0)
        await sleep_until_unix(run.time_of(tick))
        if run.is_test(tick):
            setting = secrets.randbits(1)
            outcome = await device.measure(
                run.run_id, run.spec, tick, chsh.ANGLES[run.side][setting]
            )
            if outcome is not None:
                rounds.append(TestRound(pair_index=tick, setting=setting, outcome=outcome))
