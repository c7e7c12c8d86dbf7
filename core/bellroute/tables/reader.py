"""Reading a table. Its content tells how it is laid out, since a pipe has no file name."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Floats
from bellroute.errors import InputError
from bellroute.tables.delimited import open_delimited
from bellroute.tables.json_tables import open_json
from bellroute.tables.names import key, named
from bellroute.tables.numbers import NumberReader
from bellroute.tables.parquet import open_parquet
from bellroute.tables.rows import (
    CellError,
    Hints,
    NoRowsError,
    Omissions,
    Rows,
    Table,
    as_text,
    flags,
    matching,
)
from bellroute.tables.text import (
    UNDECODED,
    Content,
    FilePath,
    Text,
    cell_fault,
    listed,
    naming,
    open_content,
)

# A proxy may write some hundreds of lines as it starts.
_TOP_LINES = 2000

# Gives a table if the text, whose first lines come with it, is in this syntax.
Syntax = Callable[[Text, list[str]], Table | None]


def open_table(content: Content, hints: Hints, syntaxes: Sequence[Syntax] = ()) -> Table:
    """Parquet, or else the first of `syntaxes` that fits (JSON, unless given), or else CSV."""
    if content.head.startswith(b"PAR1") and b"\0" in content.head[:4096]:
        return open_parquet(content.readall())
    text = Text(content)
    if not text.top.strip():
        raise NoRowsError("is empty")
    if re.match(r"(?i)\s*<(\?xml|!doctype|html|testResults)", text.top):
        raise InputError("is XML or HTML; save it as CSV (in JMeter, set output_format=csv)")
    lines = text.top.split("\n", _TOP_LINES)[:_TOP_LINES]
    for syntax in syntaxes or [partial(open_json, hints=hints)]:
        if table := syntax(text, lines):
            return table
    return open_delimited(text, lines, hints)


@dataclass(frozen=True)
class Cells:
    """Rows of a table. A column is found by its name in any letter case and spacing.

    A cell is never coerced: one that is not what was asked for is an error that names its row.
    """

    table: Table
    rows: Rows

    def __len__(self) -> int:
        return len(self.rows.places)

    def __contains__(self, name: str) -> bool:
        return bool(named(name, [re.sub(r"#\d+$", "", each) for each in self.names]))

    @property
    def names(self) -> list[str]:
        """The columns, as the file spells them."""
        return list(self.rows.cells)

    def _column(self, name: str) -> str:
        if len(found := named(name, self.names)) != 1:
            raise _no_column(name, self.names)
        return found[0]

    def where(self, row: int) -> str:
        """A row's place in the file, such as "line 7"."""
        return f"{self.table.place} {self.rows.places[row]}"

    def only(self, keep: Bools) -> "Cells":
        """The chosen rows."""
        return replace(self, rows=self.rows.only(keep))

    def text(self, name: str) -> pl.Series:
        """A column as it stands, less its padding. Cells may be empty."""
        return as_text(self.rows.cells[self._column(name)])

    def refuse(self, name: str, bad: Bools, cause: str) -> None:
        """Raise an error for the first bad row, if there is one."""
        if bad.any():
            fault = cell_fault(self.text(name)[row := int(bad.argmax())], self._column(name), cause)
            raise InputError(f"{self.where(row)}: {fault}")

    def labels(self, name: str) -> list[str]:
        """A column of text, with no cell empty."""
        cells = self.text(name)
        lost = flags(cells == "") | matching(cells, UNDECODED)
        self.refuse(name, lost, "is not UTF-8; save the file as CSV UTF-8")
        return cells.to_list()

    def numbers(self, name: str, whole: bool = False) -> Floats:
        """A column of finite numbers without units, with either decimal mark."""
        column = self._column(name)
        reader = NumberReader(self.table, "." if column in self.table.typed else None)
        try:
            values = reader.read(self.rows.cells[column]).values
        except CellError as error:
            cause = str(error).partition(";")[0] + "; write no grouping, or a fourth decimal"
            self.refuse(name, np.arange(len(self)) == error.row, cause)
        if reader.unit:
            self.refuse(name, matching(self.text(name), r"[\pL:]"), "is not a plain number")
        self.refuse(name, ~np.isfinite(values), "is not a finite number")
        if whole:
            self.refuse(name, values % 1 != 0, "is not a whole number")
        return values


def _no_column(name: str, names: Iterable[str]) -> InputError:
    return InputError(f"needs one column named {name}, and has {listed(names)}")


def read_blocks(
    content: Content, needed: Sequence[str], like_loadtxt: bool = False
) -> Iterator[Cells]:
    """Every column, a block of rows at a time. Titles, comments and totals are passed over."""
    keys = set(map(key, needed))
    hints = Hints(lambda name: key(name) in keys, like_loadtxt=like_loadtxt)
    table, omitted, count = open_table(content, hints), Omissions(), 0
    for name in needed:
        if sum(key(each.partition("#")[0]) == key(name) for each in table.sample) != 1:
            raise _no_column(name, table.sample)
    for rows in table.read(list(table.sample), omitted):
        for lost in omitted.reasons.values():
            if lost.fault:
                raise InputError(f"{table.place} {lost.first}: {lost.fault}")
        count += len(rows.places)
        yield Cells(table, rows)
    if not count:
        raise NoRowsError


def read_cells(
    content: Content, needed: Sequence[str], max_rows: int, like_loadtxt: bool = False
) -> Cells:
    """The whole of a table that has the `needed` columns."""
    blocks: list[Cells] = []
    for block in read_blocks(content, needed, like_loadtxt):
        blocks.append(block)
        if sum(map(len, blocks)) > max_rows:
            raise InputError(f"has over {max_rows:,} rows, which is the limit")
    return replace(blocks[0], rows=Rows.joined([each.rows for each in blocks]))


@contextmanager
def read_table(
    path: FilePath, needed: Sequence[str], option: str | None = None, max_rows: int = 2_000_000
) -> Iterator[Cells]:
    """`read_cells` on a file. Errors within the block are given its name, and the option."""
    with naming(path, option), open_content(path) as content:
        yield read_cells(content, needed, max_rows)
