"""`bellroute data-sheet`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bellroute.experiment.experiment import Experiment
from bellroute.studies.data_sheet import data_sheet
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import command_app, flags, options
from bellroute_cli.output import JsonFlag, err, show
from bellroute_cli.pages import check_page, write_page

app = command_app()


@app.command()
@options("given", flags(data_sheet))
@options("experiment", experiment_options, without=(*RUN_ONLY, "force_entangled"))
def command(
    context: typer.Context,
    experiment: Experiment,
    given: dict[str, Any],
    page: Annotated[
        Path, typer.Option("--out", help="The page, with its JSON beside it; or a folder for both.")
    ] = Path("data-sheet.html"),
    as_json: JsonFlag = False,
) -> None:
    """Say on one page whether a link is good enough, what limits it, and what a test would take."""
    check_page(context, page)
    sheet = data_sheet(experiment, **given)
    show(sheet, as_json)
    err.print(f"Data sheet written to {write_page(context, sheet, page, 'data-sheet')}")
