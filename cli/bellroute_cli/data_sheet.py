"""`bellroute data-sheet`."""

from pathlib import Path
from typing import Any

import typer

from bellroute.experiment.experiment import Experiment
from bellroute.studies.data_sheet import data_sheet
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import flags, options
from bellroute_cli.output import JsonFlag
from bellroute_cli.study import Page, run_page


@options("given", flags(data_sheet))
@options("experiment", experiment_options, without=(*RUN_ONLY, "force_entangled"))
def command(
    context: typer.Context,
    experiment: Experiment,
    given: dict[str, Any],
    page: Page = Path("data-sheet.html"),
    as_json: JsonFlag = False,
) -> None:
    """Say on one page whether a link is good enough, what limits it, and what a test would take."""
    run_page(context, "data-sheet", lambda _: data_sheet(experiment, **given), page, as_json)
