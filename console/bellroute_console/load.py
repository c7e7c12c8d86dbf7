"""The load process. It holds the pacer, and nothing else that takes time while a run sends.

It ends when the console closes their connection, however the console ended, and first keeps the
records of any run under way.
"""

import asyncio
import contextlib
import os
import signal
import sys
from multiprocessing.connection import Connection

import uvloop

from bellroute.errors import BellrouteError, StackError
from bellroute.experiment.experiment import Experiment
from bellroute.folders import RUN_FILES, claim
from bellroute.reports.files import write_report
from bellroute.reports.numbers import count, percent
from bellroute_console.messages import (
    MAX_ROWS,
    MORE,
    READY,
    Began,
    Ended,
    Order,
    Progress,
    Rows,
    SourceCheck,
)
from bellroute_loadgen.bell.experiment import bell_test
from bellroute_loadgen.bell.play import Plan
from bellroute_loadgen.bench import store
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench
from bellroute_loadgen.bench.faults import device_names
from bellroute_loadgen.control import Control
from bellroute_proto.addresses import Stack

_BELL_ROUNDS = 4000


async def _check_source(stack: Stack, experiment: Experiment) -> SourceCheck:
    """Test the run's source before the load begins, so that the test cannot disturb it."""
    async with Control(stack) as control:
        statuses = await control.statuses()
    if down := [name for name in (*stack.fleet.router_names, "broker") if statuses[name] is None]:
        raise StackError(f"a run cannot start while there is no answer from {' or '.join(down)}")
    if experiment.source == "live" and (devices := device_names(statuses)):
        return SourceCheck(devices=devices)
    try:
        plan = Plan(_BELL_ROUNDS, experiment.seed_for("bell-test"), patience_s=0.0)
        found = await bell_test(stack, plan, experiment.source, experiment.link, experiment.demand)
    except BellrouteError as error:
        return SourceCheck(remark=f"The Bell test failed: {error}.")
    remark = f"From a Bell test of {count(_BELL_ROUNDS)} rounds on this source and link"
    if found.no_pair_share:
        remark += f", of which {percent(found.no_pair_share)} had no pair"
    return SourceCheck(chsh=found.chsh, remark=f"{remark}.")


class _Reporter:
    """Answers the console from inside the pacer's event loop."""

    def __init__(self, console: Connection, bench: Bench) -> None:
        self._console, self._bench = console, bench
        self._handed: dict[str, int] = {}

    def _progress(self) -> Progress:
        bench, rows, behind = self._bench, None, False
        for name, records in bench.recording.records.items():
            if rows := Rows.settled(name, records, self._handed.get(name, 0)):
                self._handed[name] = rows.rows.stop
                behind = len(rows.server) == MAX_ROWS or name != bench.current
                break
        return Progress(bench.current, bench.waiting, bench.recording.manifest.faults, rows, behind)

    def answer(self) -> None:
        try:
            if self._console.recv() == MORE:
                self._console.send(self._progress())
                return
        except (EOFError, OSError):
            asyncio.get_running_loop().remove_reader(self._console.fileno())
        self._bench.stop.set()


async def _drive(console: Connection, order: Order, bench: Bench) -> None:
    loop = asyncio.get_running_loop()
    source_check = await _check_source(order.stack, order.choice.experiment)
    console.send(Began(bench.recording, source_check))
    loop.add_reader(console.fileno(), _Reporter(console, bench).answer)
    # uvloop has just made it non-blocking, and a Connection cannot read or write in parts.
    os.set_blocking(console.fileno(), True)
    try:
        await bench.run(order.stack, lambda so_far: store.save(so_far, order.folder))
    finally:
        loop.remove_reader(console.fileno())


def _execute(console: Connection, order: Order) -> Ended:
    try:
        bench = Bench(order.choice.experiment, order.choice.transport)
        with claim(order.folder, files=RUN_FILES):
            uvloop.run(_drive(console, order, bench))
            write_report(analyse(bench.recording), order.folder)
    except BellrouteError as error:
        return Ended(str(error), getattr(error, "option", None))
    finally:
        # Only a folder that is still empty can be removed like this.
        with contextlib.suppress(OSError):
            order.folder.rmdir()
    return Ended()


def main() -> None:
    """Carry out orders from the socket whose descriptor is the only argument."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    console = Connection(int(sys.argv[1]))
    with contextlib.suppress(EOFError, ConnectionError):
        console.send(READY)
        while True:
            # Anything else was meant for a run that has ended.
            if isinstance(order := console.recv(), Order):
                console.send(_execute(console, order))


if __name__ == "__main__":
    main()
