import asyncio
import time
from contextlib import closing

import pytest

from bellroute_proto import timers

kinds = pytest.mark.parametrize("kind", [timers.Alarm, timers._LoopAlarm], ids=["native", "loop"])


@kinds
async def test_it_rings_once_for_each_setting_and_never_early(kind):
    rung = asyncio.Queue()
    with closing(kind(lambda: rung.put_nowait(time.monotonic()))) as timer:
        for ahead_s in [-1e9, 0.0, *[0.00003 * k for k in range(50)]]:
            timer.set(due := time.monotonic() + ahead_s)
            assert await asyncio.wait_for(rung.get(), 30) >= due
        await asyncio.sleep(0.01)
    assert rung.empty()


@kinds
async def test_a_new_setting_or_a_close_cancels_the_last(kind):
    rung = []
    timer = kind(lambda: rung.append(True))
    timer.set(0.0)
    timer.set(1e18)
    await asyncio.sleep(0.02)
    timer.set(0.0)
    timer.close()
    await asyncio.sleep(0.02)
    assert rung == []
