"""`bellroute simulate`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.experiment.experiment import Experiment
from bellroute.stats.result import Result
from bellroute.studies.simulation import simulate
from bellroute_cli.groups import flags, options
from bellroute_cli.output import Advance, JsonFlag
from bellroute_cli.study import experiment_options, run_study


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

    def study(advance: Advance) -> Result:
        return simulate(experiment, **given, progress=partial(advance, "simulating"))

    run_study(context, "report", study, directory, as_json, keep=directory is not None)
