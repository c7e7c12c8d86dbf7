"""Reading how often each two inputs and two actions came together, from a table or from Qiskit.

The table reader is imported where it is used, because services load this module and it is slow.
"""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from bellroute.arrays import Ints
from bellroute.csv_cells import text_cell
from bellroute.errors import InputError
from bellroute.tables import limits
from bellroute.tables.names import UNITS, label_key, words
from bellroute.tables.text import FilePath, Text, listed, naming, open_content, shown

if TYPE_CHECKING:
    import polars as pl

    from bellroute.tables.reader import Cells

_COLUMNS = ("input_a|setting_a", "input_b|setting_b", "action_a|outcome_a", "action_b|outcome_b")
_COUNT_NAMES = ("count", "counts", "coincidences", "coincidence count", "coincidence counts")
# The last word in the name of a column that surely holds no counts.
_NOT_COUNTS = {*UNITS, "ps", "time", "timestamp", "id", "index", "run", "trial", "round", "seed"}
_ANGLES = {"angle", "theta", "deg", "degrees"}
# The two actions in the names of the columns ++, +−, −+ and −−, after a prefix such as N.
_JOINT_ACTIONS = ("+-", "01", "pm", "hv")
# A dictionary of bit strings, alone or in one more, or a whole `Result`.
_QISKIT = rb"""\W*(backend_name|(["'][^"']*["']\s*:\s*\{\s*)?["'](0x\w+|[01][01 ]+)["']\s*:)"""
_MAX_CELLS = 1_000_000
_MAX_COUNT = 1e15
_KEEP = "Keep a trial with no detection: give the action that was played, or none with --manifest"

# A's input, B's input, A's action and B's action.
Cell = tuple[str, str, str, str]
Circuits = Mapping[str, tuple[str, str]]


@dataclass(frozen=True)
class Trials:
    """Counts by their labels, as the file spells them.

    Attributes:
        layout: A table of counts, one trial a row, or Qiskit's counts, whose actions are bits.
        places: Where in the file each cell is first found, such as "line 7".
        uncounted: Further columns that may count trials, such as those with no detection.
    """

    counts: dict[Cell, int]
    layout: Literal["table", "trials", "qiskit"]
    places: dict[Cell, str] = field(default_factory=dict)
    uncounted: list[str] = field(default_factory=list)

    def table(self, labels: Sequence[Sequence[str]]) -> Ints:
        """The counts at [x, y, a, b], given the labels along each axis. 1.0 is the label 1."""
        numbers = [
            # An exact spelling comes last, and so wins.
            {spell(x): at for spell in (label_key, text_cell, str) for at, x in enumerate(axis)}
            for axis in labels
        ]
        table = np.zeros([len(axis) for axis in labels], np.int64)
        for cell, count in self.counts.items():
            at = [n.get(c, n.get(label_key(c), -1)) for n, c in zip(numbers, cell, strict=True)]
            if -1 in at:
                axis = at.index(-1)
                hint = f". {_KEEP}" if axis >= 2 and self.layout != "qiskit" else ""
                raise InputError(
                    f"{self.places.get(cell, 'counts')}: {shown(cell[axis])} is not one of "
                    f"{'AB'[axis % 2]}'s {'inputs' if axis < 2 else 'actions'}, which are "
                    f"{listed(labels[axis])}{hint}"
                )
            table[*at] += count
        return table


def read_trials(
    path: FilePath, circuits: Circuits | None = None, option: str | None = "counts"
) -> Trials:
    """Counts from a table, or from Qiskit's JSON for these circuits, each with its two inputs.

    A table has input_a and input_b, or setting_a and setting_b. With them come action_a and
    action_b, or outcome_a and outcome_b, and count unless a row is one trial; or else a column
    of counts for each of ++, +-, -+ and --.
    """
    from bellroute.tables.reader import read_cells

    with naming(path, option), open_content(path) as content:
        if re.match(_QISKIT, content.head.replace(b"\0", b"")):
            return from_qiskit(Text(content).whole(max_mib=16), circuits)
        return _from_table(read_cells(content, _COLUMNS[:2], limits.MAX_ROWS, like_loadtxt=True))


def _from_table(table: "Cells") -> Trials:
    import polars as pl

    joint = _joint_columns(table)
    names = [_column(table, each.split("|")) for each in _COLUMNS[: 2 if joint else 4]]
    for name in names[:2]:
        table.refuse(name, (table.text(name) == "").to_numpy(), "has no value")
    # Each column of counts, under the actions that its name gives.
    counted = joint or {(): _column(table, _COUNT_NAMES, needed=False)}
    rows = pl.DataFrame({str(at): table.text(name) for at, name in enumerate(names)})
    found = Trials({}, "table" if all(counted.values()) else "trials")
    in_row = np.zeros(len(table), np.int64)
    for actions, name in counted.items():
        counts = _counts(table, name) if name else np.ones(len(table), np.int64)
        in_row += counts
        groups = rows.with_row_index().with_columns(n=counts).group_by(rows.columns)
        cells = groups.agg(pl.min("index"), pl.sum("n")).sort("index")
        if len(cells) > _MAX_CELLS:
            raise InputError(f"has over {_MAX_CELLS:,} combinations of inputs and actions")
        for *labels, row, count in cells.iter_rows():
            x, y, a, b = labels + list(actions)
            found.counts[x, y, a, b], found.places[x, y, a, b] = count, table.where(row)
    others = [name for name in table.names if name not in (*names, *counted.values())]
    if found.layout == "trials":
        _check_trials(table, others, found)
        return found
    totals = rows.with_columns(n=in_row).select(pl.sum("n").over("0", "1")).to_series()
    for name in others:
        # Rows' numbers and the totals for each two inputs are no further trials.
        if (values := _whole(table, name)) is None or (values.diff() == 1).all():
            continue
        if values.sum() and (values != totals).any():
            found.uncounted.append(name)
    return found


def _whole(table: "Cells", name: str) -> "pl.Series | None":
    """A column's numbers, unless their decimals or its name show that they are no counts."""
    if _NOT_COUNTS.intersection(words(name)[-1:]) or _ANGLES.intersection(words(name)):
        return None
    whole = r"^(\d+(?:[.,\s]\d{3})*)(?:[.,]0+)?$"
    values = table.text(name).str.extract(whole).str.replace_all(r"\D", "").cast(int, strict=False)
    return None if values.has_nulls() else values


def _column(table: "Cells", names: Sequence[str], needed: bool = True) -> str:
    """The one column that has any of these names, or "" if it is absent and not needed."""
    found = [table.column(name) for name in names if name in table]
    if len(found) > 1 or (needed and not found):
        wanted = " or ".join(found or names)
        raise InputError(f"needs one column named {wanted}, and has {listed(table.names)}")
    return "".join(found)


def _joint_columns(table: "Cells") -> dict[tuple[str, ...], str]:
    """The columns that count each two actions, if the table has them."""
    bare = {
        re.sub(r"^(counts?|[nc])|[^-+0-9a-z]", "", name.lower().replace("−", "-")): name
        for name in table.names
    }
    for actions in _JOINT_ACTIONS:
        if all(a + b in bare for a in actions for b in actions):
            return {(a, b): bare[a + b] for a in actions for b in actions}
    return {}


def _counts(table: "Cells", name: str) -> Ints:
    counts = table.numbers(name)
    cause = "is not a whole number: counts must be whole, as they fell and with no correction"
    table.refuse(name, counts % 1 != 0, cause)
    table.refuse(name, counts < 0, "is negative")
    table.refuse(name, counts.cumsum() >= _MAX_COUNT, f"takes the total past {_MAX_COUNT:g}")
    if len(counts) > 16 and (np.diff(counts) == 1).all():
        raise InputError(f"column {shown(name)} numbers the rows: remove it if each is one trial")
    return counts.astype(np.int64)


def _check_trials(table: "Cells", others: list[str], found: Trials) -> None:
    """Refuse to take each row for one trial if a column under another name may hold counts."""
    for name in others:
        # Times and rows' numbers rise.
        if (values := _whole(table, name)) is not None and not values.is_sorted():
            raise InputError(
                f"column {shown(name)} may hold counts: name the column count, or remove it if "
                "each row is one trial"
            )
    repeats = set(found.counts.values())
    if len(found.counts) >= 8 and len(repeats) == 1 and (others or repeats == {1}):
        raise InputError("each outcome is listed equally often: name the column of counts count")


def _inputs_in(name: str) -> tuple[str, ...]:
    """The two inputs in a circuit's name, such as 01, a0b1, ZX or "0, 22.5"."""
    numbers = re.findall(r"-?\d+(?:\.\d+)?", name)
    return tuple(numbers if len(numbers) == 2 else re.sub(r"\D", "", name) or name)


def from_qiskit(text: str, circuits: Circuits | None) -> Trials:
    """From a dictionary for each circuit: in a list, by name, or in `Result.to_dict()`."""
    counts, places = Counter[Cell](), {}
    try:
        runs = json.loads(text if '"' in text else text.replace("'", '"'))
        if "results" in runs:
            runs = [each["data"]["counts"] for each in runs["results"]]
        if isinstance(runs, list):
            runs = dict(zip(circuits or ("00", "01", "10", "11"), runs, strict=True))
        for name, run in runs.items():
            x, y = circuits[name] if circuits else _inputs_in(name)
            for bits, count in run.items():
                if type(count) not in (int, float) or not 0 <= count < _MAX_COUNT or count % 1:
                    raise InputError(f"counts must be whole numbers, not {shown(str(count))}")
                # Qiskit writes bit 0, which is router A's, on the right.
                b, a = re.findall(r"\S", f"{int(bits, 16):02b}" if bits[:2] == "0x" else bits)
                counts[x, y, a, b] += int(count)
                places[x, y, a, b] = f"circuit {shown(name)}"
    except InputError:
        raise
    except (ValueError, KeyError, AttributeError, TypeError, RecursionError):
        wanted = f"{len(circuits)} dictionaries" if circuits else "four dictionaries"
        raise InputError(
            f"Qiskit's counts must be a JSON list of {wanted}, for the circuits "
            f"{listed(circuits or ('00', '01', '10', '11'))}, each with counts of two bits"
        ) from None
    return Trials(dict(counts), "qiskit", places)
