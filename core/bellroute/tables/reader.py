"""Reading a table. Its content tells how it is laid out, since a pipe has no file name."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Floats
from bellroute.errors import InputError
from bellroute.tables.delimited import open_delimited
from bellroute.tables.json_tables import open_json
from bellroute.tables.names import key
from bellroute.tables.numbers import NumberReader, Style
from bellroute.tables.parquet import open_parquet
from bellroute.tables.rows import (
    ONLY_HEADER,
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
    listed,
    naming,
    open_content,
    shown,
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


def _key(name: str) -> str:
    """One spelling of a name. Pairs of signs count, as in `++` and `N+-`."""
    return key(name) + "".join(re.findall(r"[-+]{2}", name.replace("−", "-")))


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
        return bool(_named(name, self.names))

    @property
    def names(self) -> list[str]:
        """The columns, as the file spells them."""
        return list(self.rows.cells)

    def where(self, row: int) -> str:
        """A row's place in the file, such as "line 7"."""
        return f"{self.table.place} {self.rows.places[row]}"

    def only(self, keep: Bools) -> "Cells":
        """The chosen rows."""
        return Cells(self.table, self.rows.only(keep))

    def text(self, name: str) -> pl.Series:
        """A column as it stands, less its padding. Cells may be empty."""
        return as_text(self.rows.cells[_find(name, self.names)])

    def refuse(self, name: str, bad: Bools, cause: str) -> None:
        """Raise an error for the first bad row, if there is one."""
        if bad.any():
            cell, column = self.text(name)[row := int(bad.argmax())], _find(name, self.names)
            fault = f"{shown(cell)} in column {shown(column)} {cause}"
            empty = f"column {shown(column)} has no value"
            raise InputError(f"{self.where(row)}: {fault if cell else empty}")

    def labels(self, name: str) -> list[str]:
        """A column of text, with no cell empty."""
        cells = self.text(name)
        lost = flags(cells == "") | matching(cells, UNDECODED)
        self.refuse(name, lost, "is not UTF-8; save the file as CSV UTF-8")
        return cells.to_list()

    def numbers(self, name: str, whole: bool = False) -> Floats:
        """A column of finite numbers without units, with either decimal mark."""
        column = _find(name, self.names)
        mark = "." if column in self.table.typed else None
        reader = NumberReader(mark, Style.of(self.table), whole)
        try:
            values = reader.read(self.rows.cells[column]).values
        except CellError as error:
            cause = (
                f"{str(error).partition(';')[0]}; write it with no grouping, or a fourth decimal"
            )
            self.refuse(name, np.arange(len(self)) == error.row, cause)
        if reader.unit:
            self.refuse(name, matching(self.text(name), r"[\pL:]"), "is not a plain number")
        self.refuse(name, ~np.isfinite(values), "is not a finite number")
        if whole:
            self.refuse(name, values % 1 != 0, "is not a whole number")
        return values


def _named(name: str, names: Iterable[str]) -> list[str]:
    """The columns of this name. Repeats have their place after a `#`."""
    every = list(names)
    alike = [each for each in every if _key(re.sub(r"#\d+$", "", each)) == _key(name)]
    return [name] if name in every and (len(alike) < 2 or not _key(name)) else alike


def _find(name: str, names: Iterable[str]) -> str:
    if len(found := _named(name, names)) != 1:
        raise InputError(f"needs one column named {name}, and has {listed(names)}")
    return found[0]


def read_blocks(content: Content, needed: Sequence[str]) -> Iterator[Cells]:
    """Every column, a block of rows at a time. Titles, comments and totals are passed over."""
    keys = set(map(_key, needed))

    def is_needed(name: str) -> bool:
        return _key(name) in keys

    table, omitted, count = open_table(content, Hints(is_needed, is_needed)), Omissions(), 0
    for name in needed:
        _find(name, table.sample)
    for rows in table.read(list(table.sample), omitted):
        for lost in omitted.reasons.values():
            if lost.fault:
                raise InputError(f"{table.place} {lost.first}: {lost.fault}")
        count += len(rows.places)
        yield Cells(table, rows)
    if not count:
        raise NoRowsError(ONLY_HEADER)


@contextmanager
def read_table(
    path: FilePath, needed: Sequence[str], option: str | None = None, max_rows: int = 2_000_000
) -> Iterator[Cells]:
    """A whole table that has the `needed` columns. Errors within the block name the file."""
    with naming(path, option), open_content(path) as content:
        blocks: list[Cells] = []
        for block in read_blocks(content, needed):
            blocks.append(block)
            if sum(map(len, blocks)) > max_rows:
                raise InputError(f"has over {max_rows:,} rows, which is the limit")
        yield Cells(blocks[0].table, Rows.joined([each.rows for each in blocks]))
