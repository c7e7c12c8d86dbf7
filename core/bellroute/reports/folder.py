"""The folder that holds a run's files. Nothing in it is ever overwritten by a later run."""

import itertools
import os
import tempfile
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

from bellroute.errors import InputError
from bellroute.reports import run_page
from bellroute.stats.result import Result
from bellroute.versioned import write_text

RUN_FILES = ("report.json", "report.html", "requests.csv", "run.json")


def _create_first(candidates: Iterator[Path]) -> Path:
    """The first of these folders that is new. Creating it is the test, so two runs cannot race."""
    while True:
        folder = next(candidates)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder


def _new_folder(kind: str) -> Path:
    first = Path("runs") / f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"
    first.parent.mkdir(exist_ok=True)
    others = (Path(f"{first}-{n}") for n in itertools.count(2))
    return _create_first(itertools.chain([first], others))


def _set_aside(folder: Path, names: set[str], kind: str) -> None:
    earlier = [
        path
        for path in folder.iterdir()
        if path.name in names or (path.stem == kind and path.suffix in (".json", ".html", ".csv"))
    ]
    if earlier:
        previous = _create_first(folder / f"previous-{n}" for n in itertools.count(1))
        for path in earlier:
            path.rename(previous / path.name)


def prepare(directory: Path | None, kind: str = "run", files: Iterable[str] = ()) -> Path:
    """A folder that can be written to: `directory`, or a new `runs/<kind>-<timestamp>`.

    An earlier run's files move to a new subfolder `previous-N`. Those are `RUN_FILES`,
    `<kind>.json`, `.html` and `.csv`, and the names in `files`. The user's own files stay.
    """
    try:
        folder = _new_folder(kind) if directory is None else Path(os.path.expanduser(directory))
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        # With no run.json beside it, a requests.csv is a log of the user's own.
        own = set() if (folder / "run.json").exists() else {"requests.csv"}
        _set_aside(folder, {*RUN_FILES} - own | {*files}, kind)
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to {directory or 'runs'}: {cause}", "out") from error
    return folder


def write_report(result: Result, directory: Path) -> Path:
    """Write `report.json` and then `report.html`, each in one step, and return the page's path."""
    write_text(directory / "report.json", result.to_json())
    page = directory / "report.html"
    write_text(page, run_page.render(result))
    return page
