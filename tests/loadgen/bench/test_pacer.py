import asyncio
import time

import numpy as np

from bellroute_loadgen.bench.pacer import pace


async def test_lateness_does_not_grow_over_thousands_of_sends():
    """Sleeping for each gap would end about a second late; the margin is a quarter of that."""
    due = time.monotonic() + 0.0007 * np.arange(3000)
    lateness = [time.monotonic() - due[k] async for k in pace(due.tolist(), asyncio.Event())]
    assert len(lateness) == 3000
    assert min(lateness) >= 0
    assert min(lateness[-1000:]) < 0.25


async def test_a_stop_ends_a_long_wait():
    stop = asyncio.Event()
    asyncio.get_running_loop().call_later(0.05, stop.set)
    assert [k async for k in pace([0.0, time.monotonic() + 3600], stop)] == [0]
