"""`bellroute simulate`."""

from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.experiment.experiment import Experiment
from bellroute.folders import claim
from bellroute.reports.files import write_report
from bellroute.studies.simulation import simulate
from bellroute_cli.experiment_options import experiment_options
from bellroute_cli.groups import command_app, flags, options
from bellroute_cli.inputs import input_files
from bellroute_cli.output import JsonFlag, err, prints_to_stderr, progress_bar, show

app = command_app()


@app.command()
@options("given", flags(simulate))
@options("experiment", experiment_options)
def command(
    context: typer.Context,
    *,
    experiment: Experiment,
    directory: Annotated[
        Path | None, typer.Option("--out", help="Write report.html and report.json here.")
    ] = None,
    given: dict[str, Any],
    as_json: JsonFlag = False,
) -> None:
    """Run the experiment in model time: 4,000,000 pairs unless --pairs says otherwise."""
    inputs = input_files(context)
    with claim(directory, "report", (), inputs) if directory else nullcontext() as folder:
        with prints_to_stderr(), progress_bar() as advance:
            result = simulate(experiment, **given, progress=partial(advance, "simulating"))
        show(result, as_json)
        if folder is not None:
            err.print(f"Report written to {write_report(result, folder)}")
