"""The commands that put a link on one page: `data-sheet` and `link-map`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import bellroute
from bellroute.errors import require
from bellroute.experiment.experiment import Experiment
from bellroute.reports.files import stored_kind
from bellroute.reports.kinds import kind_of
from bellroute_cli.groups import flags, options
from bellroute_cli.output import JsonFlag, err, keep_earlier, protect_inputs
from bellroute_cli.study import RUN_ONLY, Study, experiment_options, run_study

_LEFT_OUT = {*RUN_ONLY, "force_entangled"} - {"discipline"}

Page = Annotated[
    Path, typer.Option("--out", help="The page, with its JSON beside it; or a folder for both.")
]


def _run_page(context: typer.Context, kind: str, study: Study, page: Path, as_json: bool) -> None:
    """`run_study` for an `--out` that names a page or a folder."""
    protect_inputs(context, out=page)
    folder = page.is_dir() or not page.suffix
    usable = folder or page.suffix.lower() in (".html", ".htm")
    require(usable, "out", "a folder or a name that ends in .html", str(page))
    result = run_study(context, kind, study, page, as_json, folder)
    if folder:
        return
    keep_earlier(page)
    data = result.save(page).with_suffix(".json")
    if data.exists() and stored_kind(data) != kind_of(result):
        what = kind.replace("-", " ")
        err.print(f"{data} is not a {what} and is left alone, so only the page is written.")
    else:
        keep_earlier(data)
        result.save(data)
    err.print(f"Report: {page}")


@options("given", flags(bellroute.data_sheet))
@options("experiment", experiment_options, without=_LEFT_OUT)
def data_sheet(
    context: typer.Context,
    experiment: Experiment,
    given: dict[str, Any],
    page: Page = Path("data-sheet.html"),
    as_json: JsonFlag = False,
) -> None:
    """Say on one page whether a link is good enough, what limits it, and what a test would take."""
    study = partial(bellroute.data_sheet, experiment, **given)
    _run_page(context, "data-sheet", lambda _: study(), page, as_json)


@options("experiment", experiment_options, without=_LEFT_OUT)
def link_map(
    context: typer.Context,
    experiment: Experiment,
    page: Page = Path("link-map.html"),
    as_json: JsonFlag = False,
) -> None:
    """Map the gain over fidelity and pair rate, with published links on it."""
    _run_page(context, "link-map", partial(bellroute.link_map, experiment), page, as_json)
