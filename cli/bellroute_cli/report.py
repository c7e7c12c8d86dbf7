"""`bellroute report`."""

from pathlib import Path
from typing import Annotated

import typer

from bellroute.folders import RUN_FILES
from bellroute.reports.files import locate, write_report
from bellroute.stats.game import GameResult
from bellroute.stats.result import Result
from bellroute_cli.output import INVALID_RUN, JsonFlag, err, show
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.store import MANIFEST, load


def publish(result: Result | GameResult, folder: Path | None, as_json: bool) -> None:
    """Print and write a run's result. An invalid run then exits with status 3."""
    try:
        show(result, as_json)
    finally:
        if folder is not None:
            err.print(f"Report: {write_report(result, folder)}")
    for problem in result.problems if as_json else ():
        err.print(f"invalid: {problem}")
    if not result.valid:
        raise typer.Exit(INVALID_RUN)


def command(
    directory: Annotated[Path, typer.Argument(help="A result's folder, or one of its files.")],
    as_json: JsonFlag = False,
) -> None:
    """Show a stored result and draw its page again. A live run is worked out from its records."""
    run = directory.parent if directory.name in RUN_FILES and directory.is_file() else directory
    if (run / MANIFEST).exists():
        return publish(analyse(load(run)), run, as_json)
    path, kind = locate(directory)
    result = kind.result_class().read(path)
    page = path.with_name(kind.files[1]) if path.name in kind.files else path.with_suffix(".html")
    # Before versions were recorded, the commands of a sweep and of advice were on the page alone.
    if result.bellroute_version is None and kind.module in ("sweep", "advice") and page.exists():
        err.print(f"{page} is kept, as only it holds the commands. Move it to draw a new one.")
    else:
        err.print(f"Report: {result.save(page)}")
    if isinstance(result, Result | GameResult):
        return publish(result, None, as_json)
    return show(result, as_json)
