"""Reading a table. Its content tells how it is laid out, since a pipe has no file name."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.tables.delimited import Delimited
from bellroute.tables.json_tables import open_json
from bellroute.tables.names import key, named
from bellroute.tables.numbers import NumberReader
from bellroute.tables.parquet import Parquet
from bellroute.tables.rows import Known, NoRowsError, Rows, Table, matching
from bellroute.tables.text import UNDECODED, Content, FilePath, Text, listed, naming, open_content


def open_table(
    content: Content, known: Known, syntax: Callable[[Text], Table | None], **options: Any
) -> Table:
    """Parquet, or else the table that `syntax` finds in the text, or else CSV with `options`."""
    if content.head.startswith(b"PAR1") and b"\0" in content.head[:4096]:
        return Parquet(content.readall())
    text = Text(content)
    if not text.top.strip():
        raise NoRowsError("is empty")
    if re.match(r"(?i)\s*<(\?xml|!doctype|html|testResults)", text.top):
        raise InputError("is XML or HTML; save it as CSV (in JMeter, set output_format=csv)")
    return syntax(text) or Delimited(text, known, **options)


class Cells(Rows):
    """Rows of a table. No cell is coerced: one that is not what was asked for is an error."""

    def __contains__(self, name: str) -> bool:
        return bool(named(name, [re.sub(r"#\d+$", "", each) for each in self.names]))

    @property
    def names(self) -> list[str]:
        """The columns, as the file spells them."""
        return list(self.cells)

    def labels(self, name: str) -> list[str]:
        """A column of text, with no cell empty."""
        lost = matching(cells := self.text(name), f"^$|{UNDECODED}")
        self.refuse(name, lost, "is not UTF-8; save the file as CSV UTF-8")
        return cells.to_list()

    def numbers(self, name: str, whole: bool = False, ratios: bool = False) -> Floats:
        """A column of finite numbers without units. With `ratios`, 30% and 1/3 are numbers too."""
        reader = NumberReader(self.table, column := self.column(name), has_options=False)
        cells, over = self.cells[column], np.ones(1)
        if ratios and matching(self.text(name), "[%/]").any():
            text = self.text(name).str.replace(r"\s*%$", "/100")
            cells, below = text.str.extract_groups(r"^(.*?)(?:/([1-9]\d*))?$").struct.unnest()
            over = below.cast(float).fill_null(1).to_numpy()
        values = reader.read(cells, partial(self.refuse, name)).values / over
        if reader.unit:
            self.refuse(name, matching(self.text(name), r"[\pL:]"), "is not a plain number")
        self.refuse(name, ~np.isfinite(values), "is not a finite number")
        if whole:
            self.refuse(name, values % 1 != 0, "is not a whole number")
        return values


def read_blocks(
    content: Content, needed: Sequence[str], like_loadtxt: bool = False
) -> Iterator[Cells]:
    """Every column, a block of rows at a time. A needed name `a|b` is either."""
    keys = {key(name) for each in needed for name in each.split("|")}

    def known(name: str) -> bool:
        return key(name) in keys

    table = open_table(content, known, partial(open_json, known=known), like_loadtxt=like_loadtxt)
    present = [key(name.partition("#")[0]) for name in table.sample]
    for each in needed:
        if sum(map(present.count, set(map(key, each.split("|"))))) != 1:
            name = each.replace("|", " or ")
            raise InputError(f"needs one column named {name}, and has {listed(table.sample)}")
    count = 0
    for rows in table.blocks(list(table.sample)):
        for lost in table.omitted.values():
            if lost.fault:
                raise InputError(f"{table.place} {lost.first}: {lost.fault}")
        count += len(rows)
        yield Cells(table, rows.cells, rows.places)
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
    return Cells.joined(*blocks)


@contextmanager
def read_table(
    path: FilePath, needed: Sequence[str], option: str | None = None, max_rows: int = 2_000_000
) -> Iterator[Cells]:
    """`read_cells` on a file. Errors within the block are given its name, and the option."""
    with naming(path, option), open_content(path) as content:
        yield read_cells(content, needed, max_rows)
