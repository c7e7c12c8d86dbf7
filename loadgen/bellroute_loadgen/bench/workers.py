"""Spreading an attack over processes. Run as a module, this is one of them.

A worker reads its share and then the run's start, and writes batches of outcomes. It stops when
its input closes, so it ends with its parent, however that ends.
"""

import asyncio
import contextlib
import math
import os
import pickle
import sys
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
import uvloop

from bellroute.errors import StackError
from bellroute_loadgen.bench.attack import BURST, Attack, Report, Send, burst_lengths
from bellroute_loadgen.bench.records import Outcome

MAX_PROCESSES = 64
# A process keeps time well while it is idle for most of it.
_RATE_OF_ONE = 5000
_REPORT_S = 0.02


def processes_for(attack: Attack) -> int:
    """Enough for the attack's busiest moment, within the cores that a local stack leaves."""
    shortest_s = burst_lengths(attack.workload).min(initial=math.inf) * attack.unit_s
    wanted = math.ceil(BURST / max(shortest_s, 1e-9) / _RATE_OF_ONE)
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    spare = cores - 1 - sum(service.pid is not None for service in attack.stack.services.values())
    return max(min(wanted, spare, MAX_PROCESSES), 1)


def _share(attack: Attack, number: int, count: int) -> Attack:
    """By pair index, so that a pair's requests leave together and in their coin's order."""
    mine = np.flatnonzero(attack.workload.pair_index % count == number)
    workload, in_flight = attack.workload.select(mine), attack.in_flight // count + 16
    return replace(attack, workload=workload, rows=attack.rows[mine], in_flight=in_flight)


def _write(stream: asyncio.StreamWriter | asyncio.WriteTransport, message: object) -> None:
    data = pickle.dumps(message)
    if not stream.is_closing():
        stream.write(len(data).to_bytes(8) + data)


async def _read(stream: asyncio.StreamReader) -> Any:
    return pickle.loads(await stream.readexactly(int.from_bytes(await stream.readexactly(8))))


@contextlib.asynccontextmanager
async def spread(attack: Attack, count: int) -> AsyncIterator[Send]:
    """`attack.connected()`, shared among this many new processes."""
    workers: list[asyncio.subprocess.Process] = []
    pipes: list[tuple[asyncio.StreamWriter, asyncio.StreamReader]] = []

    async def send(run_id: str, origin_unix_s: float, report: Report, stop: asyncio.Event) -> None:
        async def relay(orders: asyncio.StreamWriter, outcomes: asyncio.StreamReader) -> None:
            _write(orders, (run_id, origin_unix_s))
            stopping = asyncio.create_task(stop.wait())
            stopping.add_done_callback(lambda _: orders.close())
            try:
                while (batch := await _read(outcomes)) is not None:
                    for outcome in batch:
                        report(outcome)
            finally:
                stopping.cancel()

        relays = [asyncio.create_task(relay(*each)) for each in pipes]
        try:
            await asyncio.gather(*relays)
        finally:
            for each in relays:
                each.cancel()
            await asyncio.wait(relays)

    try:
        for number in range(count):
            pipe = asyncio.subprocess.PIPE
            # In a session of its own, so that Ctrl-C reaches only the parent.
            worker = await asyncio.create_subprocess_exec(
                sys.executable,
                "-P",
                "-m",
                __name__,
                stdin=pipe,
                stdout=pipe,
                start_new_session=True,
            )
            workers.append(worker)
            pipes.append(cast(Any, (worker.stdin, worker.stdout)))
            _write(pipes[-1][0], _share(attack, number, count))
        for _, outcomes in pipes:
            await _read(outcomes)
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
    attack: Attack = await _read(orders)
    batch: list[Outcome] = []
    async with attack.connected() as send:
        _write(parent, "ready")
        run_id, origin_unix_s = await _read(orders)
        closed = asyncio.create_task(orders.read())
        closed.add_done_callback(lambda _: stop.set())
        sending = asyncio.ensure_future(send(run_id, origin_unix_s, batch.append, stop))
        while not sending.done():
            await asyncio.wait([sending], timeout=_REPORT_S)
            _write(parent, batch)
            batch.clear()
        sending.result()
    _write(parent, None)
    while parent.get_write_buffer_size() and not parent.is_closing():
        await asyncio.sleep(_REPORT_S)


if __name__ == "__main__":
    with contextlib.suppress(asyncio.IncompleteReadError):
        uvloop.run(_work())
