"""What every file is turned into: blocks of named cells, and a count of the rows left out."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.errors import InputError

SAMPLE_ROWS = 500


class NoRowsError(InputError):
    """The file is sound but holds no rows, as a log that was just rotated may not."""

    def __init__(self, message: str = "has no rows, only a header") -> None:
        super().__init__(message)


@dataclass(frozen=True)
class Hints:
    """What the caller knows of a table, which helps to find its header and its records.

    Attributes:
        is_known: Whether a name is that of a column that the caller looks for.
        is_one_name: Whether words with spaces between them name one column and not several.
        has_messages: Whether JSON Lines with these keys may have other lines among them.
        like_loadtxt: As in NumPy's text files, `#` starts a comment anywhere in a row.
    """

    is_known: Callable[[str], bool]
    is_one_name: Callable[[str], bool] = lambda name: False
    has_messages: Callable[[Collection[str]], bool] = lambda keys: False
    decimal: str | None = None
    like_loadtxt: bool = False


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

    @staticmethod
    def joined(blocks: Sequence["Rows"]) -> "Rows":
        cells = {
            name: pl.concat([each.cells[name].cast(pl.String) for each in blocks])
            for name in blocks[0].cells
        }
        return Rows(cells, np.concatenate([each.places for each in blocks]))

    def merged(self, other: "Rows") -> "Rows":
        """Both blocks' rows, in the file's order."""
        both = Rows.joined([self, other])
        order = np.argsort(both.places, kind="stable")
        return Rows({name: c.gather(order) for name, c in both.cells.items()}, both.places[order])


@dataclass
class Omitted:
    """Rows left out for one reason. `fault` describes the first, if they are bad rows."""

    first: int
    fault: str | None
    count: int = 0


@dataclass
class Omissions:
    """The rows of one file that are left out, by reason."""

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
        place: What `Rows.places` count.
        separator: What stands between cells, which hints at the decimal mark.
        typed: Columns written by a program, whose decimal mark is a point.
        units: Units that the file gives apart from the names.
    """

    syntax: str
    sample: Mapping[str, Sequence[str]]
    read: Callable[[Sequence[str], Omissions], Iterator[Rows]]
    place: str = "line"
    separator: str = ","
    typed: frozenset[str] = frozenset()
    units: Mapping[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class CellError(Exception):
    """A cell that makes its whole column unusable. Advice on `option` follows a semicolon."""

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
    return np.array(mask.fill_null(False) if mask.has_nulls() else mask, np.bool_)


def matching(cells: pl.Series, pattern: str) -> Bools:
    return flags(cells.cast(pl.String).str.contains(pattern))


def mostly(holds: Callable[[str], object], cells: Sequence[str]) -> bool:
    filled = list(islice(filter(str.strip, cells), 100))
    return bool(filled) and 2 * sum(bool(holds(cell)) for cell in filled) >= len(filled)


def count_lines(data: bytes) -> int:
    """Several times faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def split_cells(data: bytes, separator: str, width: int) -> pl.LazyFrame:
    """Text in columns "0", "1" and so on. Missing cells are null, and spare ones are dropped."""
    return pl.scan_csv(
        data,
        has_header=False,
        separator=separator,
        schema={str(at): pl.String for at in range(width)},
        truncate_ragged_lines=True,
        missing_columns="insert",
        extra_columns="ignore",
    )


def split_lines(block: str) -> pl.Series:
    return pl.read_lines(block.encode()).to_series()
