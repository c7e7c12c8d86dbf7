"""Output folders. One run writes to a folder at a time, and none overwrites an earlier one."""

import fcntl
import itertools
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from bellroute.errors import InputError

RUN_FILES = ("report.json", "report.html", "requests.csv", "run.json")


def _create_first(candidates: Iterator[Path]) -> Path:
    """The first of these folders that is new. Creating it is the test, so two runs cannot race."""
    while True:
        with suppress(FileExistsError):
            (folder := next(candidates)).mkdir(parents=True)
            return folder


def _new_folder(kind: str) -> Path:
    first = Path("runs") / f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"
    first.parent.mkdir(exist_ok=True)
    others = (Path(f"{first}-{n}") for n in itertools.count(2))
    return _create_first(itertools.chain([first], others))


def same_file(path: Path, others: Iterable[str]) -> bool:
    """Whether the file exists and is one of the others, under any name."""
    return os.path.exists(path) and any(os.path.exists(o) and path.samefile(o) for o in others)


def _set_aside(folder: Path, written: set[str], inputs: list[str]) -> None:
    # With no run.json beside it, a requests.csv is a log of the user's own.
    names = {*RUN_FILES} - (set() if (folder / "run.json").exists() else {"requests.csv"})
    earlier = [path for path in folder.iterdir() if path.name in names | written]
    for path in earlier:
        if path.name in written and same_file(path, inputs):
            raise InputError(f"--out would overwrite the input {path}: use another folder", "out")
    if earlier:
        previous = _create_first(folder / f"previous-{n}" for n in itertools.count(1))
        for path in earlier:
            (shutil.copy2 if same_file(path, inputs) else os.rename)(path, previous / path.name)


@contextmanager
def claim(
    directory: str | os.PathLike[str] | None,
    kind: str = "run",
    files: Iterable[str] = (),
    inputs: Iterable[str] = (),
) -> Iterator[Path]:
    """Lock a folder for one run: `directory`, or a new `runs/<kind>-<timestamp>`.

    An earlier run's files move to a new subfolder `previous-N`. Those are `RUN_FILES` and what
    this run writes: `<kind>.json`, `<kind>.html` and `files`. Other files stay, as do `inputs`.
    """
    with ExitStack() as held:
        try:
            folder = _new_folder(kind) if directory is None else Path(os.path.expanduser(directory))
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            held.callback(os.close, lock := os.open(folder, os.O_RDONLY))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another run is writing to {folder}", "out") from None
            except OSError:
                pass  # NFS cannot lock a folder, which is no reason to refuse the run.
            _set_aside(folder, {f"{kind}.json", f"{kind}.html", *files}, list(inputs))
        except OSError as error:
            cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot write to {directory or 'runs'}: {cause}", "out") from error
        yield folder


def keep_copy(path: Path) -> Path | None:
    """Copy a file that is about to be replaced into a new folder `previous-N` beside it."""
    if not (path := path.expanduser()).is_file():
        return None
    try:
        previous = _create_first(path.parent / f"previous-{n}" for n in itertools.count(1))
        return Path(shutil.copy2(path, previous))
    except OSError as error:
        raise InputError(f"cannot keep a copy of {path}: {error.strerror}", "out") from error
