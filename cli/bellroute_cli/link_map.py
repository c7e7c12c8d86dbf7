"""`bellroute link-map`."""

from pathlib import Path
from typing import Annotated

import typer

from bellroute.errors import require
from bellroute.experiment.experiment import Experiment
from bellroute.folders import claim
from bellroute.reports.files import stored_kind, write_report
from bellroute.reports.kinds import kind_of
from bellroute.studies.link_map import link_map
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.inputs import input_files, protect_inputs
from bellroute_cli.output import JsonFlag, err, progress_bar, show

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
    protect_inputs(context, out=page)
    is_folder = page.is_dir() or not page.suffix
    usable = is_folder or page.suffix.lower() in (".html", ".htm")
    require(usable, "out", "a folder or a name that ends in .html", str(page))
    with progress_bar() as progress:
        found = link_map(experiment, progress)
    show(found, as_json)
    if is_folder:
        with claim(page, "link-map", (), input_files(context)) as folder:
            page = write_report(found, folder)
    else:
        data = found.save(page).with_suffix(".json")
        if data.exists() and stored_kind(data) != kind_of(found):
            err.print(f"{data} is not a link map and is left alone, so only the page is written.")
        else:
            found.save(data)
    err.print(f"Map written to {page}")
