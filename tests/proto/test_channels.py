"""Streams that break."""

import asyncio

import pytest

from bellroute_proto.channels import run_stream


async def breaks():
    raise ConnectionError("gone")


async def test_the_cause_is_returned_and_the_other_part_stopped():
    assert await run_stream(None, asyncio.Event().wait(), breaks()) == "gone"
    assert asyncio.all_tasks() == {asyncio.current_task()}


@pytest.mark.parametrize("turns", range(1, 8))
async def test_a_cancellation_that_meets_a_failure_is_not_lost(turns):
    async def reconnect():
        for _ in range(100):
            await run_stream(None, breaks(), asyncio.Event().wait())

    task = asyncio.create_task(reconnect())
    for _ in range(turns):
        await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()
