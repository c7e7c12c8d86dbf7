"""`bellroute report`."""

from pathlib import Path
from typing import Annotated

import typer

from bellroute.measure.result import Result
from bellroute_cli.groups import command_app
from bellroute_cli.output import INVALID_RUN, JsonFlag, err, out
from bellroute_loadgen.bench.store import stored_result
from bellroute_loadgen.report import terminal
from bellroute_loadgen.report.folder import RUN_FILES, write_report

app = command_app()


def publish(result: Result, folder: Path | None, as_json: bool) -> None:
    """Write and print a run's result. An invalid run then exits with status 3."""
    page = None if folder is None else write_report(result, folder)
    if as_json:
        print(result.to_json(), end="")
        for problem in result.problems:
            err.print(f"invalid: {problem}")
    else:
        terminal.show(result, out)
    if page is not None:
        err.print(f"Report: {page}")
    if not result.valid:
        raise typer.Exit(INVALID_RUN)


@app.command()
def command(
    directory: Annotated[Path, typer.Argument(help="A run's folder.")], as_json: JsonFlag = False
) -> None:
    """Work out and render a stored run again."""
    if directory.name in RUN_FILES and directory.is_file():
        directory = directory.parent
    publish(stored_result(directory), directory, as_json)
