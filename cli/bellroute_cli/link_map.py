"""`bellroute link-map`."""

from pathlib import Path
from typing import Annotated

import typer

from bellroute.experiment.experiment import Experiment
from bellroute.studies.link_map import link_map
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.output import JsonFlag, err, progress_bar, show
from bellroute_cli.pages import check_page, write_page

app = command_app()


@app.command()
@options("experiment", experiment_options, without=(*RUN_ONLY, "force_entangled"))
def command(
    context: typer.Context,
    experiment: Experiment,
    page: Annotated[
        Path, typer.Option("--out", help="The page, with its JSON beside it; or a folder for both.")
    ] = Path("link-map.html"),
    as_json: JsonFlag = False,
) -> None:
    """Map the gain over fidelity and pair rate, with published links on it."""
    check_page(context, page)
    with progress_bar() as progress:
        found = link_map(experiment, progress)
    show(found, as_json)
    err.print(f"Map written to {write_page(context, found, page, 'link-map')}")
