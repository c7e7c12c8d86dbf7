"""Spreading an attack over processes. Run as a module, this is one of them.

A worker answers each message from its parent: first its share of the requests, and then polls for
its outcomes. It stops when its input closes, so it ends with its parent, however that ends.
"""

import asyncio
import contextlib
import math
import os
import pickle
import sys
from collections.abc import AsyncIterator, Iterable
from dataclasses import replace
from subprocess import PIPE
from typing import Any

import numpy as np
import uvloop

from bellroute.errors import StackError
from bellroute_loadgen.bench.attack import BURST, Attack, Report, Send, burst_lengths
from bellroute_loadgen.bench.records import Outcome

MAX_PROCESSES = 64
# A process keeps time well while it is idle for most of it.
_RATE_OF_ONE = 5000
_POLL_S = 0.02
_COMMAND = (sys.executable, "-P", "-m", __name__)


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


def _write(stream: Any, message: object) -> None:
    data = pickle.dumps(message)
    if not stream.is_closing():
        stream.write(len(data).to_bytes(8) + data)


async def _read(stream: Any) -> Any:
    return pickle.loads(await stream.readexactly(int.from_bytes(await stream.readexactly(8))))


@contextlib.asynccontextmanager
async def spread(attack: Attack, count: int) -> AsyncIterator[Send]:
    """`attack.connected()`, shared among this many new processes."""
    workers: list[asyncio.subprocess.Process] = []

    async def ask(messages: Iterable[object]) -> list[Any]:
        for worker, message in zip(workers, messages, strict=True):
            _write(worker.stdin, message)
        return [await _read(worker.stdout) for worker in workers]

    async def send(run_id: str, origin_unix_s: float, report: Report, stop: asyncio.Event) -> None:
        while True:
            answers = await ask([(run_id, origin_unix_s, stop.is_set())] * count)
            for outcome in (outcome for batch, _ in answers for outcome in batch):
                report(outcome)
            if all(finished for _, finished in answers):
                return
            await asyncio.sleep(_POLL_S)

    try:
        for _ in range(count):
            # In a session of its own, so that Ctrl-C reaches only the parent.
            worker = await asyncio.create_subprocess_exec(
                *_COMMAND, stdin=PIPE, stdout=PIPE, start_new_session=True
            )
            workers.append(worker)
        await ask(_share(attack, number, count) for number in range(count))
        yield send
    except asyncio.IncompleteReadError:
        raise StackError("a process of the load generator ended early") from None
    finally:
        for worker in workers:
            with contextlib.suppress(ProcessLookupError):
                worker.kill()
        await asyncio.gather(*(worker.communicate() for worker in workers))


async def _work() -> None:
    loop, orders, stop = asyncio.get_running_loop(), asyncio.StreamReader(), asyncio.Event()
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(orders), sys.stdin)
    parent, _ = await loop.connect_write_pipe(asyncio.Protocol, sys.stdout)
    batch: list[Outcome] = []
    async with (await _read(orders)).connected() as send:
        _write(parent, "ready")
        run_id, origin_unix_s, stopped = await _read(orders)
        sending = asyncio.create_task(send(run_id, origin_unix_s, batch.append, stop))
        while not (sending.done() and sending.exception()):
            if stopped:
                stop.set()
            _write(parent, (batch, sending.done()))
            batch.clear()
            *_, stopped = await _read(orders)
        sending.result()


if __name__ == "__main__":
    with contextlib.suppress(asyncio.IncompleteReadError):
        uvloop.run(_work())
