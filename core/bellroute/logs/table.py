"""What every file is turned into: blocks of named cells, and a count of the rows left out."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.logs.formats import Format

SAMPLE_ROWS = 500
ONLY_HEADER = "has no requests, only a header"


@dataclass(frozen=True)
class Rows:
    """A block of some columns, and the line or record at which each row starts."""

    cells: Mapping[str, pl.Series]
    places: Ints

    def only(self, keep: Bools) -> "Rows":
        if keep.all():
            return self
        mask = pl.Series(keep)
        return Rows({name: c.filter(mask) for name, c in self.cells.items()}, self.places[keep])

    def merged(self, other: "Rows") -> "Rows":
        order = np.argsort(places := np.append(self.places, other.places), kind="stable")
        cells = {n: pl.concat([c, other.cells[n]]).gather(order) for n, c in self.cells.items()}
        return Rows(cells, places[order])


@dataclass
class Omitted:
    """Rows left out for one reason. `fault` describes the first, if they are bad rows."""

    first: int
    fault: str | None
    count: int = 0


@dataclass
class Omissions:
    """The rows of one file that yield no request, by reason."""

    reasons: dict[str, Omitted] = field(default_factory=dict)

    def add(self, places: Ints, reason: str, fault: str | None = None) -> None:
        if len(places):
            self.reasons.setdefault(reason, Omitted(int(places[0]), fault)).count += len(places)


@dataclass(frozen=True)
class Table:
    """A file of which only the top has been parsed.

    Attributes:
        sample: The first cells of every column, by name.
        read: Streams the named columns. It may be called once.
        format: The format, if the lines' shape showed it.
        place: What `Rows.places` count.
        separator: What stands between cells, which hints at the decimal mark.
        typed: Columns written by a program, whose decimal mark is a point.
        units: Units that the file gives apart from the names.
    """

    syntax: str
    sample: Mapping[str, Sequence[str]]
    read: Callable[[Sequence[str], Omissions], Iterator[Rows]]
    format: Format | None = None
    place: str = "line"
    separator: str = ","
    typed: frozenset[str] = frozenset()
    units: Mapping[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class CellError(Exception):
    """A cell that makes its whole column unusable until `option` is given."""

    def __init__(self, row: int, cause: str, option: str) -> None:
        super().__init__(cause)
        self.row, self.option = row, option


def distinct_names(names: Sequence[str]) -> list[str]:
    """Names by which every column can be chosen, even unnamed and repeated ones."""
    given = [name.strip() or f"column{at}" for at, name in enumerate(names, 1)]
    counts = Counter(given)
    return [name if counts[name] == 1 else f"{name}#{at}" for at, name in enumerate(given, 1)]


def as_text(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).fill_null("").str.strip_chars()


def flags(mask: pl.Series) -> Bools:
    return np.asarray(mask.fill_null(False).to_numpy(writable=True))


def matching(cells: pl.Series, pattern: str) -> Bools:
    return flags(cells.cast(pl.String).str.contains(pattern))


def mostly(holds: Callable[[str], object], cells: Sequence[str]) -> bool:
    filled = list(islice(filter(str.strip, cells), 100))
    return bool(filled) and 2 * sum(bool(holds(cell)) for cell in filled) >= len(filled)


def shown(text: str) -> str:
    """A user's text for a message: quoted, short, and with control characters spelled out."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str]) -> str:
    every = [shown(name) for name in names]
    return ", ".join(every[:30]) + (f" and {len(every) - 30:,} more" if len(every) > 30 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
