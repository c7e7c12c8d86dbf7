"""`bellroute data-sheet`."""

from pathlib import Path
from typing import Annotated

import typer

from bellroute.experiment.experiment import Experiment
from bellroute.studies.data_sheet import data_sheet
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.output import JsonFlag, err, show
from bellroute_cli.pages import check_page, write_page

app = command_app()


@app.command()
@options("experiment", experiment_options, without=(*RUN_ONLY, "force_entangled"))
def command(
    context: typer.Context,
    experiment: Experiment,
    decision_us: Annotated[
        float | None, typer.Option(help="Time from a request's arrival to its measured outcome.")
    ] = None,
    distance_km: Annotated[
        float | None,
        typer.Option(help="Straight line between the routers.", show_default="--fibre-km"),
    ] = None,
    page: Annotated[
        Path, typer.Option("--out", help="The page, with its JSON beside it; or a folder for both.")
    ] = Path("data-sheet.html"),
    as_json: JsonFlag = False,
) -> None:
    """Say on one page whether a link is good enough, what limits it, and what a test would take."""
    check_page(context, page)
    sheet = data_sheet(experiment, decision_us, distance_km)
    show(sheet, as_json)
    err.print(f"Data sheet written to {write_page(context, sheet, page, 'data-sheet')}")
