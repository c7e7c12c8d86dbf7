"""`bellroute frontier`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.experiment.experiment import Experiment
from bellroute.folders import claim
from bellroute.reports.files import write_report
from bellroute.studies.frontier.run import frontier
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import flags, options
from bellroute_cli.inputs import input_files
from bellroute_cli.output import JsonFlag, err, progress_bar, show

# The simulated rivals take a length and a seed.
_LEFT_OUT = {*RUN_ONLY, "pairing", "force_entangled"} - {"pairs", "seed", "policies"}
_OUT = typer.Option("--out", help="Write frontier.html, .json and .csv here.")


@options("given", flags(frontier))
@options("experiment", experiment_options, without=tuple(_LEFT_OUT))
def command(
    context: typer.Context,
    experiment: Experiment,
    given: dict[str, Any],
    directory: Annotated[Path | None, _OUT] = None,
    as_json: JsonFlag = False,
) -> None:
    """Trace wait against throughput over all splits, with certificates and rivals."""
    with progress_bar() as advance:
        found = frontier(experiment, **given, progress=partial(advance, "rivals"))
    show(found, as_json)
    if directory is not None:
        with claim(directory, "frontier", ["frontier.csv"], input_files(context)) as folder:
            err.print(f"Report written to {write_report(found, folder)}")
