import asyncio
import time
from contextlib import closing

from bellroute_proto import timers


async def test_it_rings_once_for_each_setting_and_never_early():
    rung = asyncio.Queue()
    with closing(timers.Alarm(lambda: rung.put_nowait(time.monotonic()))) as timer:
        for ahead_s in [-1e9, 0.0, *[0.00003 * k for k in range(50)]]:
            timer.set(due := time.monotonic() + ahead_s)
            assert await asyncio.wait_for(rung.get(), 30) >= due
        await asyncio.sleep(0.01)
    assert rung.empty()


async def test_a_new_setting_or_a_close_cancels_the_last():
    rung = []
    timer = timers.Alarm(lambda: rung.append(True))
    timer.set(0.0)
    timer.set(1e18)
    await asyncio.sleep(0.02)
    timer.set(0.0)
    timer.close()
    await asyncio.sleep(0.02)
    assert rung == []
