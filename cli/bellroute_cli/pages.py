"""An `--out` that names a page, which gets its JSON beside it, or a folder for both."""

from pathlib import Path

import typer

from bellroute.errors import require
from bellroute.folders import claim
from bellroute.presentable import Presentable
from bellroute.reports.files import stored_kind, write_report
from bellroute.reports.kinds import kind_of
from bellroute_cli.inputs import input_files, keep_earlier, protect_inputs
from bellroute_cli.output import err


def _is_folder(page: Path) -> bool:
    return page.is_dir() or not page.suffix


def check_page(context: typer.Context, page: Path) -> None:
    """Refuse a name that cannot be used, before any work is done."""
    protect_inputs(context, out=page)
    usable = _is_folder(page) or page.suffix.lower() in (".html", ".htm")
    require(usable, "out", "a folder or a name that ends in .html", str(page))


def write_page(context: typer.Context, result: Presentable, page: Path, kind: str) -> Path:
    """Write the page and its JSON, and return the page's path."""
    if _is_folder(page):
        with claim(page, kind, (), input_files(context)) as folder:
            return write_report(result, folder)
    keep_earlier(page)
    data = result.save(page).with_suffix(".json")
    if data.exists() and stored_kind(data) != kind_of(result):
        what = kind.replace("-", " ")
        err.print(f"{data} is not a {what} and is left alone, so only the page is written.")
    else:
        keep_earlier(data)
        result.save(data)
    return page
