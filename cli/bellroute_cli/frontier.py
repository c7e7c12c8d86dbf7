"""`bellroute frontier`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from bellroute.experiment.experiment import Experiment
from bellroute.folders import claim
from bellroute.reports.files import write_report
from bellroute.studies.frontier.result import DEFAULT_POINTS, check_limits, frontier
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.inputs import input_files
from bellroute_cli.output import JsonFlag, err, progress_bar, show

app = command_app()

# The simulated rivals take a length and a seed.
_LEFT_OUT = (
    *(name for name in RUN_ONLY if name not in ("pairs", "seed", "policies")),
    "pairing",
    "force_entangled",
)


@app.command()
@options("experiment", experiment_options, without=_LEFT_OUT)
def command(
    context: typer.Context,
    experiment: Experiment,
    max_wait: Annotated[
        float | None, typer.Option(help="Find the most throughput with at most this mean wait.")
    ] = None,
    min_throughput: Annotated[
        float | None, typer.Option(help="Find the least wait with at least this throughput.")
    ] = None,
    points: Annotated[int, typer.Option(help="Splits to solve, from 0 to 1.")] = DEFAULT_POINTS,
    rivals: Annotated[bool, typer.Option(help="Add the rivals, most by simulation.")] = True,
    directory: Annotated[
        Path | None, typer.Option("--out", help="Write frontier.html, .json and .csv here.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Trace wait against throughput over all splits, with certificates and rivals."""
    check_limits(max_wait, min_throughput)
    with progress_bar() as advance:
        found = frontier(
            experiment, points=points, rivals=rivals, progress=partial(advance, "rivals")
        )
    found = found.with_limits(max_wait, min_throughput)
    show(found, as_json)
    if directory is not None:
        with claim(directory, "frontier", ["frontier.csv"], input_files(context)) as folder:
            err.print(f"Report written to {write_report(found, folder)}")
