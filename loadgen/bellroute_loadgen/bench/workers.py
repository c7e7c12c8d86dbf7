"""Spreading an attack over processes."""

import asyncio
import contextlib
import math
import os
from collections.abc import AsyncGenerator, AsyncIterator, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bellroute_loadgen.bench.attack import BURST, Attack, Report, Send, burst_lengths
from bellroute_loadgen.bench.records import Outcome
from bellroute_loadgen.remote import Remote

MAX_PROCESSES = 64
# A process keeps time well while it is idle for most of it.
_RATE_OF_ONE = 5000
_POLL_S = 0.02


def processes_for(attack: Attack) -> int:
    """Enough for the attack's busiest moment, within the cores that a local stack leaves."""
    shortest_s = burst_lengths(attack.workload).min(initial=math.inf) * attack.unit_s
    wanted = math.ceil(BURST / max(shortest_s, 1e-9) / _RATE_OF_ONE)
    cores = len(os.sched_getaffinity(0))
    spare = cores - 1 - sum(service.pid is not None for service in attack.stack.services.values())
    return max(min(wanted, spare, MAX_PROCESSES), 1)


def _share(attack: Attack, number: int, count: int) -> Attack:
    """By pair index, so that a pair's requests leave together and in their coin's order."""
    mine = np.flatnonzero(attack.workload.pair_index % count == number)
    return replace(attack.select(mine), in_flight=attack.in_flight // count + 16)


async def _work(attack: Attack) -> AsyncGenerator[list[Outcome], Any]:
    """Connect, and take the run and its start. Then give new outcomes for each word on stopping."""
    stop, outcomes = asyncio.Event(), list[Outcome]()
    async with attack.connected() as send:
        run_id, origin_unix_s = yield []
        sending = asyncio.create_task(send(run_id, origin_unix_s, outcomes.append, stop))
        while outcomes or not sending.done():
            batch, outcomes[:] = outcomes[:], []
            if (yield batch):
                stop.set()
        sending.result()


@contextlib.asynccontextmanager
async def spread(attack: Attack, count: int) -> AsyncIterator[Send]:
    """`attack.connected()`, shared among this many new processes."""

    async def ask(messages: Iterable[object]) -> list[Any]:
        asked = zip(workers, messages, strict=True)
        return await asyncio.gather(*(asyncio.to_thread(each.ask, said) for each, said in asked))

    async def send(run_id: str, origin_unix_s: float, report: Report, stop: asyncio.Event) -> None:
        await ask([(run_id, origin_unix_s)] * count)
        while (batches := await ask([stop.is_set()] * count)) != [None] * count:
            for outcome in (outcome for batch in batches for outcome in batch or ()):
                report(outcome)
            await asyncio.sleep(_POLL_S)

    with contextlib.ExitStack() as started:
        workers = [started.enter_context(contextlib.closing(Remote())) for _ in range(count)]
        await ask(partial(_work, _share(attack, number, count)) for number in range(count))
        yield send
