"""`bellroute simulate`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from bellroute.experiment.experiment import Experiment
from bellroute.reports.folder import prepare, write_report
from bellroute.reports.terminal import show
from bellroute.studies.simulation import simulate
from bellroute_cli.experiment_options import experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.output import JsonFlag, err, out, prints_to_stderr, progress_bar

app = command_app()


@app.command()
@options("experiment", experiment_options)
def command(
    experiment: Experiment,
    directory: Annotated[
        Path | None, typer.Option("--out", help="Write report.html and report.json here.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(help="Threads to use. The result is the same.", show_default="all cores"),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the experiment in model time: 4,000,000 pairs unless --pairs says otherwise."""
    if directory is not None:
        directory = prepare(directory)
    with prints_to_stderr(), progress_bar() as advance:
        result = simulate(experiment, workers=workers, progress=partial(advance, "simulating"))
    # Shown first, so that a failure to write does not lose a long run.
    if as_json:
        print(result.to_json(), end="")
    else:
        show(result, out)
    if directory is not None:
        err.print(f"Report written to {write_report(result, directory)}")
