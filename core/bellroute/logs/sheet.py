"""What every format is turned into: named columns of text cells, and each row's place."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bellroute.arrays import Bools, Ints

SAMPLE_ROWS = 500
# Rows that are worked on at once where a step needs much memory for each.
BATCH_ROWS = 2**16


@dataclass(frozen=True)
class Dropped:
    """Lines that yield no request. `reason` reads on from "line 7:"."""

    places: Ints
    reason: str


@dataclass(frozen=True)
class Rows:
    """Some columns of a log, in full.

    Attributes:
        cells: Text for each column, never null.
        places: The line or record at which each row starts, from 1.
        broken: Rows that could not be split into cells.
        asides: Lines that are plainly not requests, such as comments.
    """

    cells: Mapping[str, pa.ChunkedArray]
    places: Ints
    broken: tuple[Dropped, ...] = ()
    asides: tuple[Dropped, ...] = ()
    notes: tuple[str, ...] = ()

    def only(self, keep: Bools) -> "Rows":
        if keep.all():
            return self
        cells = {name: column.filter(keep) for name, column in self.cells.items()}
        return replace(self, cells=cells, places=self.places[keep])


@dataclass(frozen=True)
class Sheet:
    """A log of which only the top has been parsed, so that unused columns cost nothing.

    Attributes:
        sample: The first cells of every column, by name.
        load: Reads the named columns in full.
        place: What `Rows.places` count.
        separator: What stands between cells, which hints at the decimal mark.
        typed: Columns that the format stores as numbers, so that their mark is a point.
        units: Units that the file gives apart from the names.
    """

    sample: Mapping[str, Sequence[str]]
    load: Callable[[Sequence[str]], Rows]
    place: str = "line"
    separator: str = ","
    typed: frozenset[str] = frozenset()
    units: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def distinct_names(names: Sequence[str]) -> list[str]:
    """Names by which every column can be chosen, even unnamed and repeated ones."""
    given = [name.strip() or f"column{at}" for at, name in enumerate(names, 1)]
    counts = Counter(given)
    return [name if counts[name] == 1 else f"{name}#{at}" for at, name in enumerate(given, 1)]


def text_column(chunks: Iterable[pa.Array]) -> pa.ChunkedArray:
    """Chunks of any plain type as one column of text."""
    return pa.chunked_array([c.cast(pa.string()).fill_null("") for c in chunks], pa.string())


def flags(mask: pa.ChunkedArray) -> Bools:
    return np.array(mask.to_numpy(zero_copy_only=False), dtype=np.bool_)


def matching(cells: pa.ChunkedArray, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(cells, pattern))


def shown(text: str) -> str:
    """A user's text for a message: quoted, short, and with control characters spelled out."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str]) -> str:
    every = [shown(name) for name in names]
    return ", ".join(every[:30]) + (f" and {len(every) - 30:,} more" if len(every) > 30 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class CellError(Exception):
    """A cell that makes its whole column unusable until `option` is given."""

    def __init__(self, row: int, cause: str, option: str) -> None:
        super().__init__(cause)
        self.row = row
        self.option = option
