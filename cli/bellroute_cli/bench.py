"""`bellroute bench`."""

import asyncio
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, cast

import typer
import uvloop

from bellroute.experiment.experiment import Experiment
from bellroute.folders import RUN_FILES, claim
from bellroute_cli.experiment_options import experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.inputs import input_files
from bellroute_cli.output import JsonFlag, err, prints_to_stderr, progress_bar
from bellroute_cli.report import publish
from bellroute_cli.stack_options import Target
from bellroute_loadgen.bench import store
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench
from bellroute_loadgen.bench.records import Recording
from bellroute_loadgen.bench.transports import TransportName
from bellroute_proto.addresses import Stack
from bellroute_services.supervisor import StackSettings

app = command_app()

_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


async def _drive(
    bench: Bench, stack: Stack, folder: Path, advance: Callable[[str, int, int], None]
) -> Recording:
    for number in _STOPS:
        if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:
            asyncio.get_running_loop().add_signal_handler(number, bench.stop.set)
    running = asyncio.create_task(bench.run(stack, lambda so_far: store.save(so_far, folder)))
    waiting = None
    while not running.done():
        await asyncio.wait([running], timeout=0.5)
        if bench.waiting and not waiting:
            err.print(bench.waiting)
        waiting = bench.waiting
        for name, records in bench.recording.records.items():
            advance(name, records.sent, len(bench.recording.workload))
    return running.result()


@app.command()
@options("experiment", experiment_options)
@options("target", Target)
def command(
    context: typer.Context,
    experiment: Experiment,
    target: Target,
    transport: Annotated[str, typer.Option(help="http or grpc.")] = "http",
    directory: Annotated[
        Path | None, typer.Option("--out", help="The run's folder.", show_default="runs/bench-TIME")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Drive each policy through real processes, 8,000 pairs unless --pairs says, and report."""
    with prints_to_stderr():
        bench = Bench(experiment, cast(TransportName, transport))
    workload = bench.recording.workload
    seconds = workload.time[-1] * experiment.unit_s * len(experiment.policies)
    servers = {
        "baseline": experiment.baseline,
        "warmup_rate": experiment.warmup_rate,
        "mean_service_ms": experiment.unit_s * 1e3,
    }
    # A stack that is ours alone should hold whatever this workload asks of it.
    roomy = {"max_service_s": 1e6, "max_buffer_s": 1e6, "drain_s": 1}
    settings: StackSettings = {
        "all": roomy,
        "server": servers,
        "router": {"allow_policy": ",".join(bench.classes)},
    }
    with (
        target.open(settings) as stack,
        claim(directory, "bench", RUN_FILES, input_files(context)) as folder,
    ):
        err.print(f"{len(workload)} requests under each policy, about {seconds:.0f} s in all")
        with prints_to_stderr(), progress_bar() as advance:
            recording = uvloop.run(_drive(bench, stack, folder, advance))
        publish(analyse(recording), folder, as_json)
