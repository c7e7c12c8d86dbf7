"""Reading what a laboratory measured: a density matrix, CHSH counts, or a log of pairs.

The table reader is imported where it is used, because services load this module and it is slow.
"""

import io
import json
import re
from typing import TYPE_CHECKING

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.errors import InputError
from bellroute.quantum.chsh import COLUMNS, SETTINGS, Counts
from bellroute.quantum.matrix_text import parse_matrix
from bellroute.quantum.pair_log import FIDELITY_ROUNDING, MAX_PAIRS, PairLog
from bellroute.quantum.state import State
from bellroute.tables import limits
from bellroute.tables.names import NANOSECONDS, UNITS, key, label_key, words
from bellroute.tables.text import FilePath, Text, listed, naming, open_content, shown

if TYPE_CHECKING:
    from bellroute.tables.reader import Cells

_COUNT_NAMES = ("count", "counts", "coincidences", "coincidence count", "coincidence counts")
# The last word in the name of a column that surely holds no counts.
_NOT_COUNTS = {*UNITS, "ps", "time", "timestamp", "id", "index", "run", "trial", "round", "seed"}
# The spellings of the outcomes +1 and −1.
_OUTCOMES = (("1", "-1"), ("0", "1"), ("+", "-"))
# The names of the columns ++, +−, −+ and −−, after a prefix such as N.
_JOINT_OUTCOMES = ("++ +- -+ --", "00 01 10 11", "pp pm mp mm", "hh hv vh vv")
_QISKIT = rb"""\W*(["'][^"']*["']\s*:\s*\{\s*)?["'](0x[0-3]|[01] ?[01])["']\s*:\s*\d"""
_TIME = re.compile(r"(?:t|time|timestamp) (ps|" + "|".join(UNITS) + ")")


def read_state(path: FilePath) -> State:
    """The density matrix or ket in a `.npy` file, in text, or in JSON with `real` and `imag`."""
    with naming(path, "state"), open_content(path) as content:
        if not content.head.startswith(np.lib.format.MAGIC_PREFIX):
            return parse_state(Text(content).whole(max_mib=1))
        try:
            matrix = np.load(io.BytesIO(content.head))
        except (ValueError, MemoryError) as error:
            raise InputError(f"is not a .npy file of a 4 × 4 matrix: {error}") from None
        return State.of(matrix)


def parse_state(text: str) -> State:
    """The density matrix or ket in text, or in JSON with `real` and `imag`."""
    if not re.match(r'\s*\{\s*["}]', text):
        return State.of(parse_matrix(text))
    try:
        data = json.loads(text)
        if "real" not in data or not data.keys() <= {"real", "imag", "moved"}:
            raise ValueError(f'it needs the keys "real" and "imag", not {listed(data)}')
        real = np.array(data["real"], str).astype(float)
        imag = np.array(data.get("imag", np.zeros_like(real)), str).astype(float)
        if real.shape != imag.shape:
            raise ValueError('"real" and "imag" must be of the same shape')
    except (ValueError, RecursionError) as error:
        raise InputError(f"the state's JSON cannot be used: {error}", "state") from None
    return State.of(real + 1j * imag)


def read_counts(path: FilePath) -> Counts:
    """CHSH counts from a table, or from Qiskit's counts in JSON for each pair of settings.

    A table has the columns setting_a and setting_b. With them come outcome_a, outcome_b and,
    unless a row is one trial, count; or else a column of counts for each of ++, +-, -+ and --.
    """
    from bellroute.tables.reader import read_cells

    with naming(path, "counts"), open_content(path) as content:
        if re.match(_QISKIT, content.head.replace(b"\0", b"")):
            return _from_qiskit(Text(content).whole(max_mib=1))
        table = read_cells(content, COLUMNS[:2], limits.MAX_ROWS, like_loadtxt=True)
        settings = [_settings(table, name) for name in COLUMNS[:2]]
        if joint := _joint_columns(table):
            counts = np.concatenate([_counts(table, name) for name in joint])
            outcomes = np.divmod(np.arange(4).repeat(len(table)), 2)
            return Counts.of(np.column_stack([*np.tile(settings, 4), *outcomes]), counts)
        bits = np.column_stack([*settings, *(_outcomes(table, name) for name in COLUMNS[2:])])
        named = [name for name in _COUNT_NAMES if name in table]
        if not named:
            _check_trials(table, bits)
        return Counts.of(bits, _counts(table, named[0]) if named else None)


def _counts(table: "Cells", name: str) -> Floats:
    counts = table.numbers(name, whole=True)
    table.refuse(name, counts < 0, "is negative")
    return counts


def _levels(table: "Cells", name: str) -> tuple[list[str], Ints]:
    """A column's labels, numbers in rising order and then text, and each row's place among them."""
    cells = table.text(name)
    table.refuse(name, (cells == "").to_numpy(), "has no value")
    if len(found := cells.unique(maintain_order=True)) > 1000:
        raise InputError(f"column {shown(name)} must have two values, not {len(found):,}")
    spelled = {cell: label_key(cell) for cell in found}

    def order(label: str) -> tuple[float, str]:
        number = re.match(r"-?\d+(\.\d+)?", label)
        return float(number[0]) if number else np.inf, label

    levels = sorted(set(spelled.values()), key=order)
    return levels, cells.replace_strict({c: levels.index(s) for c, s in spelled.items()}).to_numpy()


def _settings(table: "Cells", name: str) -> Ints:
    levels, places = _levels(table, name)
    if len(levels) != 2:
        rarest = table.where(int(np.argmax(places == np.bincount(places).argmin())))
        raise InputError(
            f"a CHSH test has two settings on each side, but {name} has "
            f"{shown(', '.join(levels))}, the rarest at {rarest}"
        )
    return places


def _outcomes(table: "Cells", name: str) -> Ints:
    """0 for the outcome +1, and 1 for −1."""
    levels, places = _levels(table, name)
    choices = [
        np.array([pair.index(level) if level in pair else -1 for level in levels])[places]
        for pair in _OUTCOMES
    ]
    bits: Ints = min(choices, key=lambda each: np.count_nonzero(each < 0))
    table.refuse(name, bits < 0, "is no outcome: those are +1 and -1, 0 and 1, or + and -")
    return bits


def _joint_columns(table: "Cells") -> list[str]:
    """The columns that count ++, +−, −+ and −−, if the table has them."""
    bare = {
        re.sub(r"^(counts?|[nc])|[^-+0-9a-z]", "", name.lower().replace("−", "-")): name
        for name in table.names
    }
    for outcomes in map(str.split, _JOINT_OUTCOMES):
        if bare.keys() >= set(outcomes):
            return [bare[each] for each in outcomes]
    return []


def _check_trials(table: "Cells", bits: Ints) -> None:
    """Refuse to take each row for one trial if a column under another name may hold counts."""
    others = [name for name in table.names if key(name) not in map(key, COLUMNS)]
    for name in others:
        values = table.text(name).str.replace_all(r"[.,\s]", "").cast(int, strict=False)
        # Times and rows' numbers rise, and a measured value has decimals.
        whole = table.text(name).str.contains(r"^\d+([.,\s]\d{3})*([.,]0+)?$").all()
        if whole and not values.is_sorted() and not _NOT_COUNTS.intersection(words(name)[-1:]):
            raise InputError(
                f"column {shown(name)} may hold counts: name the column count, or remove it if "
                "each row is one trial"
            )
    repeats = np.unique(bits @ [8, 4, 2, 1], return_counts=True)[1]
    if len(repeats) >= 8 and not np.ptp(repeats) and (others or len(bits) == 16):
        raise InputError("each outcome is listed equally often: name the column of counts count")


def _from_qiskit(text: str) -> Counts:
    """From four dictionaries: in a list, or under keys such as "01" or "a0b1" for the settings."""
    table = np.zeros((4, 4))
    try:
        runs = json.loads(text.replace("'", '"'))
        if isinstance(runs, dict):
            by_settings = {re.sub(r"\D", "", name): run for name, run in runs.items()}
            runs = [by_settings[each] for each in SETTINGS] if len(runs) == 4 else []
        for row, run in zip(table, runs, strict=True):
            for bits, count in run.items():
                # Qiskit writes qubit 0, which is router A's, on the right.
                index = int(bits, 16) if bits.startswith("0x") else int(bits.replace(" ", ""), 2)
                row[{0: 0, 1: 2, 2: 1, 3: 3}[index]] += count
    except (ValueError, KeyError, AttributeError, TypeError, OverflowError, RecursionError):
        raise InputError(
            "Qiskit's counts must be a JSON list of four dictionaries, for the settings 00, 01, "
            "10 and 11, each with counts of two bits"
        ) from None
    return Counts(table)  # type: ignore[arg-type]


def read_pair_log(path: FilePath) -> PairLog:
    """Delivered pairs, from the columns fidelity and time_s, or time_ns and the like."""
    from bellroute.tables.reader import read_cells

    with naming(path, "pair_log"), open_content(path) as content:
        table = read_cells(content, ["fidelity"], MAX_PAIRS, like_loadtxt=True)
        full = {n: " ".join(words(f"{n} {table.table.units.get(n, '')}")) for n in table.names}
        units = {name: found[1] for name in full if (found := _TIME.fullmatch(full[name]))}
        name = next(iter(units)) if len(units) == 1 and "time_s" not in table else "time_s"
        unit = units.get(name, "s")
        ns = 1e-3 if unit == "ps" else NANOSECONDS[UNITS[unit]]
        times_s, fidelities = table.numbers(name) * (ns / 1e9), table.numbers("fidelity")
        outside = np.abs(fidelities - 0.5) > 0.5 + FIDELITY_ROUNDING
        table.refuse("fidelity", outside, "is not from 0 to 1")
        return PairLog.of(times_s, fidelities)
