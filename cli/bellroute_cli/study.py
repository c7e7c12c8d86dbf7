"""What the commands that run a study share: its progress, its result and the files of `--out`."""

from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from bellroute.errors import require
from bellroute.folders import claim
from bellroute.presentable import Presentable
from bellroute.reports.files import stored_kind, write_report
from bellroute.reports.kinds import KINDS, kind_of
from bellroute_cli.inputs import input_files, keep_earlier, protect_inputs
from bellroute_cli.output import Advance, err, prints_to_stderr, progress_bar, show

Study = Callable[[Advance], Presentable]
Page = Annotated[
    Path, typer.Option("--out", help="The page, with its JSON beside it; or a folder for both.")
]


def run_study(
    context: typer.Context, kind: str, study: Study, out: Path | None, as_json: bool, keep: bool
) -> Presentable:
    """Run a study and show its result. With `keep`, write it to `out` or to a new folder."""
    files = KINDS[f"bellroute-{kind}"].files
    with claim(out, kind, files, input_files(context)) if keep else nullcontext() as folder:
        with prints_to_stderr(), progress_bar() as advance:
            result = study(advance)
        show(result, as_json)
        if folder is not None:
            err.print(f"Report: {write_report(result, folder)}")
    return result


def run_page(context: typer.Context, kind: str, study: Study, page: Path, as_json: bool) -> None:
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
