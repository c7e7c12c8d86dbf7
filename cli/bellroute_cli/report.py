"""`bellroute report`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from bellroute import versioned
from bellroute.errors import InputError
from bellroute.reports import terminal
from bellroute.reports.folder import RUN_FILES, write_report
from bellroute.stats.result import Result
from bellroute_cli.groups import command_app
from bellroute_cli.output import INVALID_RUN, JsonFlag, err, out
from bellroute_loadgen.bench.store import MANIFEST, stored_result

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


def _restore(page: Path, render: Callable[[], str]) -> None:
    """The first page quotes commands that are stored nowhere else, so it is never replaced."""
    if not page.exists():
        versioned.write_text(page, render())
        err.print(f"Report: {page}")


def _sweep(path: Path, as_json: bool) -> None:
    from bellroute.reports import sweep_page, sweep_terminal
    from bellroute.studies.sweep.table import Table

    table = Table.read(path)
    if as_json:
        print(versioned.to_json(table), end="")
    else:
        sweep_terminal.show(table, out)
    _restore(path.with_name("sweep.html"), lambda: sweep_page.render(table))


def _advice(path: Path, as_json: bool) -> None:
    from bellroute.reports import advice_page, advice_terminal
    from bellroute.studies.advice.result import Advice

    advice = Advice.read(path)
    if as_json:
        print(advice.to_json(), end="")
    else:
        advice_terminal.show(advice, out)
    _restore(path.with_name("report.html"), lambda: advice_page.render(advice))


_OTHERS = {"sweep.json": _sweep, "advice.json": _advice}


@app.command()
def command(
    directory: Annotated[Path, typer.Argument(help="The folder of a run, a sweep or advice.")],
    as_json: JsonFlag = False,
) -> None:
    """Work out and render a stored run again, or show a stored sweep or advice."""
    if directory.name in _OTHERS and directory.is_file():
        return _OTHERS[directory.name](directory, as_json)
    if directory.name in (*RUN_FILES, "sweep.html") and directory.is_file():
        directory = directory.parent
    if any((directory / name).exists() for name in (MANIFEST, "report.json")):
        return publish(stored_result(directory), directory, as_json)
    found = [directory / name for name in _OTHERS if (directory / name).exists()]
    if len(found) > 1:
        raise InputError(f"{directory} holds a sweep and advice: name {found[0]} or {found[1]}")
    if found:
        return _OTHERS[found[0].name](found[0], as_json)
    if (directory / "points").is_dir():
        raise InputError(f"{directory} holds an unfinished sweep: run it again with the same --out")
    names = ", ".join((MANIFEST, "report.json", *_OTHERS))
    raise InputError(f"{directory} holds no run, sweep or advice: it has none of {names}")
