"""What every file is turned into: blocks of named cells, and a count of the rows left out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.errors import InputError
from bellroute.tables.names import find_column
from bellroute.tables.text import Text, shown

MESSAGE = "a message, not a request"
_MIXED = "the line is a request in another format; give one program's lines"
# Whether a name is that of a column that the caller looks for, which helps to find the header.
Known = Callable[[str], bool]
# `Rows.refuse` for one column: it takes the bad rows, the cause and the option that settles it.
Refuse = Callable[[Bools, str, str | None], None]


class NoRowsError(InputError):
    """The file is sound but holds no rows, as a log that was just rotated may not."""

    def __init__(self, message: str = "has no rows, only a header") -> None:
        super().__init__(message)


@dataclass
class Omitted:
    """Rows left out for one reason. `fault` describes the first, if they are bad rows."""

    first: int
    fault: str | None
    count: int = 0


class Table(ABC):
    """A file of which only the top has been parsed.

    Attributes:
        sample: The first cells of every column, by name.
        place: What `Rows.places` count.
        typed: Columns written by a program, whose decimal mark is a point.
        units: Units that the file gives apart from the names.
        omitted: The rows that are left out, by reason.
        chatter: Lines of another kind are a program's messages, and not bad rows.
        foreign: A regular expression for other programs' requests, which are no messages.
    """

    sample: Mapping[str, Sequence[str]]
    place = "line"
    separator = ","
    typed: Collection[str] = ()
    chatter = False
    foreign = ""

    def __init__(self, syntax: str, text: Text | None = None) -> None:
        self.syntax, self.text = syntax, text
        self.units: Mapping[str, str] = {}
        self.notes: list[str] = []
        self.omitted: dict[str, Omitted] = {}

    @abstractmethod
    def blocks(self, wanted: Sequence[str]) -> Iterator["Rows"]:
        """Stream these columns. It may be called once."""

    def omit(self, places: Ints, reason: str, fault: str | None = None) -> None:
        if len(places):
            self.omitted.setdefault(reason, Omitted(int(places[0]), fault)).count += len(places)

    def omit_messages(self, lines: pl.Series, places: Ints) -> None:
        if len(lines):
            mixed = matching(lines, self.foreign)
            self.omit(places[mixed], _MIXED, _MIXED)
            self.omit(places[~mixed], MESSAGE)


@dataclass(frozen=True)
class Rows:
    """A block of some columns, and the line or record at which each row starts."""

    table: Table
    cells: Mapping[str, pl.Series]
    places: Ints

    def __len__(self) -> int:
        return len(self.places)

    def only(self, keep: Bools) -> Self:
        if keep.all():
            return self
        cells = {name: column.filter(keep) for name, column in self.cells.items()}
        return replace(self, cells=cells, places=self.places[keep])

    def joined(self, *others: Self) -> Self:
        """These rows and the others, in the file's order."""
        blocks = (self, *others)
        places = np.concatenate([each.places for each in blocks])
        order = np.argsort(places, kind="stable")
        cells = {
            name: pl.concat(each.cells[name].cast(pl.String) for each in blocks).gather(order)
            for name in self.cells
        }
        return replace(self, cells=cells, places=places[order])

    def column(self, name: str) -> str:
        """The file's spelling of a name that is given in any letter case and spacing."""
        return name if name in self.cells else find_column(name, self.cells)

    def text(self, name: str) -> pl.Series:
        """A column as it stands, less its padding. Cells may be empty."""
        return as_text(self.cells[self.column(name)])

    def where(self, row: int) -> str:
        """A row's place in the file, such as "line 7"."""
        return f"{self.table.place} {self.places[row]}"

    def fault(self, name: str, row: int, cause: str) -> str:
        """What is wrong with a cell, for a message."""
        cell, column = self.text(name)[row], f"column {shown(self.column(name))}"
        return f"{shown(cell)} in {column} {cause}" if cell else f"{column} has no value"

    def refuse(self, name: str, bad: Bools, cause: str, option: str | None = None) -> None:
        """Raise an error for the first bad row, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"{self.where(row)}: {self.fault(name, row, cause)}", option)


def as_text(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).fill_null("").str.strip_chars()


def flags(mask: pl.Series) -> Bools:
    return (mask.fill_null(False) if mask.has_nulls() else mask).to_numpy(writable=True)


def matching(cells: pl.Series, pattern: str) -> Bools:
    return flags(cells.cast(pl.String).str.contains(pattern))


def mostly(holds: Callable[[str], object], cells: Sequence[str], count: int = 100) -> bool:
    filled = list(islice(filter(str.strip, cells), count))
    return bool(filled) and 2 * sum(bool(holds(cell)) for cell in filled) >= len(filled)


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


def split_lines(data: bytes) -> pl.Series:
    return pl.read_lines(data).to_series()
