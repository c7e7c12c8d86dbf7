import asyncio
import time

import numpy as np
import pytest

from bellroute_loadgen.bench.pacer import pace


async def test_lateness_does_not_grow_over_thousands_of_sends():
    """Sleeping for each gap would end about a second late; the margin is a quarter of that."""
    due = time.monotonic() + 0.0007 * np.arange(3000)
    lateness = []
    await pace(due.tolist(), lambda k: lateness.append(time.monotonic() - due[k]), asyncio.Event())
    assert len(lateness) == 3000
    assert min(lateness) >= 0
    assert min(lateness[-1000:]) < 0.25


async def test_a_stop_ends_a_long_wait():
    stop = asyncio.Event()
    asyncio.get_running_loop().call_later(0.05, stop.set)
    sent = []
    await pace([0.0, time.monotonic() + 3600], sent.append, stop)
    assert sent == [0]


async def test_a_long_burst_leaves_the_event_loop_free_to_read_replies():
    sent, seen = [], []
    asyncio.get_running_loop().call_soon(lambda: seen.append(len(sent)))
    await pace([0.0] * 1000, sent.append, asyncio.Event())
    assert sent == list(range(1000))
    assert seen[0] < 100


async def test_an_error_in_a_send_ends_the_pacing():
    with pytest.raises(ZeroDivisionError):
        await pace([time.monotonic() + 0.01], lambda k: 1 / k, asyncio.Event())
