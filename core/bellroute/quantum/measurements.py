"""Reading what a laboratory measured: a density matrix, CHSH counts, or a log of pairs.

The table reader is imported where it is used, because services load this module and it is slow.
"""

import io
import json
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bellroute.errors import InputError
from bellroute.quantum.chsh import COLUMNS, Counts
from bellroute.quantum.count_files import read_trials
from bellroute.quantum.matrix_text import parse_matrix
from bellroute.quantum.pair_log import FIDELITY_ROUNDING, MAX_PAIRS, PairLog
from bellroute.quantum.state import State
from bellroute.tables.names import NANOSECONDS, UNITS, label_key, words
from bellroute.tables.text import FilePath, Text, listed, naming, open_content, shown

# Spellings of the outcomes +1 and −1, in turn. A time tagger gives its channels' numbers.
_OUTCOMES = ("1 -1", "0 1", "+ -", "p m", "h v d a", "up down", "false true", "1 2", "3 4")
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
    """A CHSH test's counts, from any file that `read_trials` reads."""
    trials = read_trials(path)
    with naming(path, "counts"):
        cells = [tuple(map(label_key, cell)) for cell in trials.counts]
        places, columns = list(trials.places.values()), list(zip(*cells, strict=True))
        if not cells:
            raise InputError("holds no counts")
        readers = _settings, _settings, _outcomes, _outcomes
        bits = [read(COLUMNS[at], columns[at], places) for at, read in enumerate(readers)]
        return Counts.of(np.transpose(bits), list(trials.counts.values()))


def _settings(name: str, labels: Sequence[str], places: Sequence[str]) -> list[int]:
    """0 for the setting that comes first, by number or else by spelling, and 1 for the other."""

    def order(label: str) -> tuple[float, str]:
        number = re.match(r"-?\d+(\.\d+)?", label)
        return float(number[0]) if number else np.inf, label

    if len(levels := sorted(found := Counter(labels), key=order)) != 2:
        rarest = places[labels.index(min(found, key=found.__getitem__))]
        raise InputError(
            f"a CHSH test has two settings on each side, but {name} has "
            f"{shown(', '.join(levels))}, the rarest at {rarest}"
        )
    return list(map(levels.index, labels))


def _outcomes(name: str, labels: Sequence[str], places: Sequence[str]) -> list[int]:
    """0 for the outcome +1, and 1 for −1."""
    spellings = max(map(str.split, _OUTCOMES), key=lambda each: sum(map(each.__contains__, labels)))
    for label, place in zip(labels, places, strict=True):
        if label not in spellings:
            raise InputError(
                f"{place}: {shown(label)} in column {name!r} is no outcome: those are +1 and -1, "
                "0 and 1, + and -, or H and V. Give a trial with no detection one of the two."
            )
    return [spellings.index(label) % 2 for label in labels]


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
