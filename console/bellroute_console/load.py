"""The load process. It holds the pacer, and nothing else that takes time while a run sends.

It ends when the console closes their connection, however the console ended, and first keeps the
records of any run under way.
"""

import asyncio
import contextlib
import signal
import sys
from collections import defaultdict
from multiprocessing.connection import Connection
from pathlib import Path

import uvloop

from bellroute.errors import BellrouteError, StackError
from bellroute.experiment.experiment import Experiment
from bellroute.folders import RUN_FILES, claim
from bellroute.reports.files import write_report
from bellroute.reports.numbers import percent
from bellroute_console.form import RunForm
from bellroute_console.messages import TICK_S, Progress, Rows, SourceCheck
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
    missed = f", of which {percent(found.no_pair_share)} had no pair" if found.no_pair_share else ""
    remark = f"From a Bell test of {_BELL_ROUNDS:,} rounds on this source and link{missed}."
    return SourceCheck(chsh=found.chsh, remark=remark)


async def _report(console: Connection, bench: Bench) -> None:
    """Send new records until told to stop. A thread waits on the console, so the pacer need not."""
    sent: dict[str, int] = defaultdict(int)
    with contextlib.suppress(OSError):
        while not await asyncio.to_thread(console.poll, TICK_S):
            so_far = bench.recording
            rows = {name: Rows.settled(each, sent[name]) for name, each in so_far.records.items()}
            rows = {name: new for name, new in rows.items() if new.rows.stop > sent[name]}
            sent |= {name: new.rows.stop for name, new in rows.items()}
            progress = Progress(bench.current, bench.waiting, so_far.manifest.faults, rows)
            await asyncio.to_thread(console.send, progress)
    bench.stop.set()


async def _execute(console: Connection, form: RunForm, stack: Stack, folder: Path) -> None:
    bench = Bench(form.experiment, form.transport)
    try:
        with claim(folder, files=RUN_FILES):
            source = await _check_source(stack, form.experiment)
            await bench.prepare(stack)
            console.send((bench.recording, source))
            reporting = asyncio.create_task(_report(console, bench))
            await bench.run(stack, lambda so_far: store.save(so_far, folder))
            reporting.cancel()
            write_report(analyse(bench.recording), folder)
    finally:
        # Only a folder that is still empty can be removed like this.
        with contextlib.suppress(OSError):
            folder.rmdir()


def main() -> None:
    """Carry out orders from the socket whose descriptor is the only argument."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    console = Connection(int(sys.argv[1]))
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            # Anything else was meant for a run that has ended.
            if isinstance(order := console.recv(), tuple):
                try:
                    console.send(uvloop.run(_execute(console, *order)))
                except BellrouteError as error:
                    console.send(error)


if __name__ == "__main__":
    main()
