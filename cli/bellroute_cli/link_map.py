"""`bellroute link-map`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Column, Table

from bellroute import versioned
from bellroute.errors import require
from bellroute.experiment.experiment import Experiment
from bellroute.reports import link_page
from bellroute.studies.link_map import LinkMap, link_map
from bellroute_cli.experiment_options import RUN_ONLY, experiment_options
from bellroute_cli.groups import command_app, options
from bellroute_cli.inputs import protect_inputs
from bellroute_cli.output import JsonFlag, err, out, progress_bar

app = command_app()


def _show(found: LinkMap) -> None:
    headings = (heading.replace(" ", "\n") for heading in link_page.HEADINGS)
    table = Table(*(Column(text, overflow="fold") for text in headings), box=None, pad_edge=False)
    for placed in found.links:
        table.add_row(*link_page.cells(placed))
    out.print(table)
    for line in (*link_page.finding(found), *found.notes):
        out.print(line, soft_wrap=not out.is_terminal)


@app.command()
@options("experiment", experiment_options, without=(*RUN_ONLY, "force_entangled"))
def command(
    context: typer.Context,
    experiment: Experiment,
    page: Annotated[Path, typer.Option("--out", help="Write the page here.")] = Path(
        "link-map.html"
    ),
    as_json: JsonFlag = False,
) -> None:
    """Map the gain over fidelity and pair rate, with published links on it."""
    protect_inputs(context, out=page)
    is_page = page.suffix.lower() in (".html", ".htm")
    require(is_page, "out", "a name that ends in .html, since the map is a web page", str(page))
    with progress_bar() as progress:
        found = link_map(experiment, progress)
    if as_json:
        print(versioned.to_json(found), end="")
    else:
        _show(found)
    versioned.write_text(page, link_page.page(found))
    err.print(f"Map written to {page}")
