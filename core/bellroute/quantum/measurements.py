"""Reading what a laboratory measured: a density matrix, CHSH counts, or a log of pairs."""

import io
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import webencodings

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.quantum.counts import COLUMNS, Counts
from bellroute.quantum.pair_log import MAX_PAIRS, PairLog
from bellroute.quantum.state import State

_Path = str | os.PathLike[str]
_MAX_TABLE_MIB = 256
_MAX_MATRIX_LETTERS = 10_000
# A spreadsheet's error, such as #N/A or #DIV/0!, is a bad cell and not a comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")


@contextmanager
def opened(path: _Path, option: str, max_mib: int = 1) -> Iterator[bytes]:
    """A file's bytes. An error in making sense of them is given the file's name."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read((max_mib << 20) + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", option) from error
    if len(raw) > max_mib << 20:
        flag = option.replace("_", "-")
        raise InputError(f"{path} is over {max_mib} MiB, too large for --{flag}", option)
    try:
        yield raw
    except (ValueError, RecursionError, EOFError) as error:
        raise InputError(f"{path}: {str(error).strip()}", option) from error


def text_of(raw: bytes) -> str:
    """A file's text, with plain line ends."""
    return io.StringIO(webencodings.decode(raw, "utf-8")[0], newline=None).read()


def read_state(path: _Path) -> State:
    """The density matrix in a `.npy` file, a text table, or JSON with `real` and `imag`."""
    with opened(path, "state") as raw:
        if raw.startswith(np.lib.format.MAGIC_PREFIX):
            return State.of(np.load(io.BytesIO(raw)))
        return parse_state(text_of(raw))


def parse_state(text: str) -> State:
    """The density matrix in a text table, or in JSON with `real` and `imag`."""
    if not text.lstrip().startswith("{"):
        matrix = _matrix(text)
        return State.of(matrix.reshape(4, 4) if matrix.shape == (16,) else matrix)
    data = json.loads(text)
    if "real" not in data or not data.keys() <= {"real", "imag", "moved"}:
        raise InputError(f'a state in JSON has the keys "real" and "imag", not {list(data)}')
    real = np.array(data["real"], str).astype(float)
    imag = np.array(data.get("imag", np.zeros_like(real)), str).astype(float)
    if real.shape != imag.shape:
        raise InputError('"real" and "imag" must be of the same shape')
    return State.of(real + 1j * imag)


def _matrix(text: str) -> np.ndarray:
    """Rows of numbers as NumPy, MATLAB or a spreadsheet writes them, such as 0.5 or 0.1-0.2i."""
    text = _COMMENT.sub("", text).replace("−", "-")
    if len(text) > _MAX_MATRIX_LETTERS:
        raise InputError("it is too long to be a 4 × 4 matrix")
    # Where semicolons or tabs part the columns, a comma marks decimals.
    if "." not in text and max(text.count(";"), text.count("\t")) >= 12:
        text = text.replace(",", ".")
    text = re.sub(r"\] *,? *\[", "\n", text)
    text = re.sub(r" *([+-]) *([\d.]+(?:[eE][+-]?\d+)?) *[ij]\b", r"\1\2j", text)
    rows = re.sub(r"[][(),;\"]", " ", text).split("\n")
    if not any(map(str.strip, rows)):
        raise InputError("it holds no numbers")
    try:
        return np.loadtxt(rows, complex)
    except ValueError as error:
        cause = str(error).partition(";")[0]
        raise InputError(f"a state is four rows of four numbers, with no labels: {cause}") from None


def _table(raw: bytes, needed: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Floats]:
    """The named columns of a delimited file, from the first line that names any of them."""
    import pandas as pd  # Here, because a service loads this module and must start quickly.

    text, wanted = text_of(raw), (*needed, *optional)
    header = re.search(rf"(?im)^.*\b{needed[0].replace('_', '[-_ ]')}\b.*", text)
    if header is None:
        raise InputError(f"it needs a header with the columns {', '.join(needed)}")
    separator = next((each for each in "\t;,|" if each in header[0]), r"\s+")
    body = io.StringIO(_COMMENT.sub("", text[header.start() :].lstrip("# ")))
    frame = pd.read_csv(body, sep=separator, header=None, dtype=str, keep_default_na=False)
    frame = frame[(frame.fillna("") != "").any(axis=1)]
    names = [re.sub("[- ]", "_", str(name).strip().lower()) for name in frame.iloc[0]]
    for name in wanted:
        if names.count(name) > 1 or (name in needed and name not in names):
            raise InputError(f"it needs one column named {name}, and has {', '.join(names)}")
    columns = {}
    for name in set(wanted) & set(names):
        cells = frame.iloc[1:, names.index(name)].fillna("").str.strip().str.replace("−", "-")
        if name.startswith("count") and not cells.str.endswith((".000", ",000")).all():
            grouped = cells.str.fullmatch(r"[1-9]\d{0,2}([,.\s]\d{3})+")
            cells = cells.mask(grouped, cells[grouped].str.replace(r"\D", "", regex=True))
        numbers = cells.replace({"+": "1", "-": "-1"}).str.replace(",", ".")
        columns[name] = pd.to_numeric(numbers, errors="coerce").to_numpy(float)
        if len(bad := np.flatnonzero(~np.isfinite(columns[name]))):
            raise InputError(f"row {bad[0] + 1} has {cells.iloc[bad[0]]!r} as {name}, not a number")
    if len(frame) < 2:
        raise InputError("it has a header and no rows")
    return columns


def read_counts(path: _Path) -> Counts:
    """CHSH counts from the columns setting_a, setting_b, outcome_a, outcome_b and count.

    Without `count`, each row is one trial. Outcomes are ±1, or 0 and 1.
    """
    with opened(path, "counts", _MAX_TABLE_MIB) as raw:
        columns = _table(raw, COLUMNS, ("count", "counts"))
        counts = columns.get("count", columns.get("counts"))
        settings, outcomes = np.array([columns[name] for name in COLUMNS]).reshape(2, 2, -1)
        settings = settings - (settings.min() == 1)
        if not np.isin(settings, (0, 1)).all():
            raise InputError(f"settings must be 0 and 1, or 1 and 2, not {_values(settings)}")
        signed = outcomes.min() < 0
        if not np.isin(outcomes, (-1, 1) if signed else (0, 1)).all():
            raise InputError(f"outcomes must be +1 and -1, or 0 and 1, not {_values(outcomes)}")
        bits = np.concatenate([settings, outcomes < 0 if signed else outcomes]).T
        if counts is None and len(bits) == len(np.unique(bits, axis=0)) == 16:
            raise InputError("each outcome is listed once: name the column of counts count")
        if counts is not None and (counts < 0).any():
            raise InputError(f"a count cannot be {counts.min():g}")
        return Counts.of(bits, counts)


def _values(column: Floats) -> str:
    return ", ".join(f"{value:g}" for value in np.unique(column)[:6])


def read_pair_log(path: _Path) -> PairLog:
    """Delivered pairs, from the columns time_s and fidelity."""
    with opened(path, "pair_log", _MAX_TABLE_MIB) as raw:
        if raw.count(b"\n") > MAX_PAIRS + 1000:
            raise InputError(f"a pair log may have at most {MAX_PAIRS:,} pairs: keep its start")
        columns = _table(raw, ("time_s", "fidelity"))
        return PairLog.of(columns["time_s"], columns["fidelity"])
