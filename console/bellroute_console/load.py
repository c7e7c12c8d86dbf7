"""A run in the load process. That holds the pacer, and nothing else that takes time meanwhile."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator
from pathlib import Path

from bellroute.errors import BellrouteError, StackError
from bellroute.experiment.experiment import Experiment
from bellroute.folders import RUN_FILES, claim
from bellroute.reports.files import write_report
from bellroute.reports.numbers import percent
from bellroute_console.form import RunForm
from bellroute_console.monitor import TICK_S, SourceCheck
from bellroute_loadgen.bell.experiment import bell_test
from bellroute_loadgen.bell.play import Plan
from bellroute_loadgen.bench import store
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench
from bellroute_loadgen.bench.faults import device_names
from bellroute_loadgen.control import Control
from bellroute_proto.addresses import Stack

# Whether to stop, and how many of each policy's records the console has.
Order = tuple[bool, dict[str, int]]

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


async def execute(form: RunForm, stack: Stack, folder: Path) -> AsyncGenerator[object, Order]:
    """Give the recording, with no records yet, and its source. Then answer each order with news.

    That is whose turn it is, what holds it up, the faults so far, and each policy's new records.
    """
    bench = Bench(form.experiment, form.transport)

    async def run() -> None:
        write_report(analyse(await bench.run(stack, lambda got: store.save(got, folder))), folder)

    try:
        with claim(folder, files=RUN_FILES):
            source = await _check_source(stack, form.experiment)
            await bench.prepare(stack)
            stop, has = yield bench.recording, source
            running, ended = asyncio.create_task(run()), False
            try:
                while not ended:
                    if stop:
                        bench.stop.set()
                    await asyncio.wait([running], timeout=TICK_S)
                    so_far, ended = bench.recording, running.done()
                    rows = {n: each.settled(has.get(n, 0)) for n, each in so_far.records.items()}
                    stop, has = yield bench.current, bench.waiting, so_far.manifest.faults, rows
            finally:
                bench.stop.set()
                await running
    finally:
        # Only a folder that is still empty can be removed like this.
        with contextlib.suppress(OSError):
            folder.rmdir()
