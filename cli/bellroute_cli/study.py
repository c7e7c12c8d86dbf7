"""What the commands that run a study share: its progress, its result and the files of `--out`."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import typer

from bellroute.folders import claim
from bellroute.presentable import Presentable
from bellroute.reports.files import write_report
from bellroute.reports.kinds import KINDS
from bellroute_cli.inputs import input_files
from bellroute_cli.output import Advance, err, prints_to_stderr, progress_bar, show

Study = Callable[[Advance], Presentable]


def folder_for(context: typer.Context, kind: str, out: Path | None) -> AbstractContextManager[Path]:
    """`claim` for the files of this kind of result."""
    return claim(out, kind, KINDS[f"bellroute-{kind}"].files, input_files(context))


def write(result: Presentable, folder: Path) -> None:
    """Write a result's files, and say where its page is."""
    err.print(f"Report: {write_report(result, folder)}")


def run_study(
    context: typer.Context, kind: str, study: Study, out: Path | None, as_json: bool, keep: bool
) -> Presentable:
    """Run a study and show its result. With `keep`, write it to `out` or to a new folder."""
    with folder_for(context, kind, out) if keep else nullcontext() as folder:
        with prints_to_stderr(), progress_bar() as advance:
            result = study(advance)
        show(result, as_json)
        if folder is not None:
            write(result, folder)
    return result
