"""`bellroute regimes`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.experiment.experiment import Experiment
from bellroute.folders import claim
from bellroute.reports.files import write_report
from bellroute.studies.regimes.run import regimes
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import flags, options
from bellroute_cli.inputs import input_files
from bellroute_cli.output import JsonFlag, err, progress_bar, show

# The simulated rivals take a length and a seed.
_LEFT_OUT = {*RUN_ONLY, "load", "split", "pairing", "force_entangled"} - {"pairs", "seed"}
_OUT = typer.Option("--out", help="Write regimes.html, .json and .csv here.", show_default="runs/…")


@options("given", flags(regimes))
@options("experiment", experiment_options, without=tuple(_LEFT_OUT))
def command(
    context: typer.Context,
    experiment: Experiment,
    given: dict[str, Any],
    directory: Annotated[Path | None, _OUT] = None,
    as_json: JsonFlag = False,
) -> None:
    """Map where pairs beat every classical policy, over load and throughput."""
    with progress_bar() as advance:
        found = regimes(experiment, **given, progress=partial(advance, "mapping"))
    show(found, as_json)
    with claim(directory, "regimes", ["regimes.csv"], input_files(context)) as folder:
        err.print(f"Map written to {write_report(found, folder)}")
