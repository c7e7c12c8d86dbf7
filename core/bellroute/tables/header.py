"""Finds the separator and the header of a delimited file from its first rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import mode
from typing import NamedTuple

from bellroute.errors import InputError
from bellroute.tables import limits
from bellroute.tables.dates import looks_dated
from bellroute.tables.names import UNITS, key
from bellroute.tables.numbers import looks_numeric
from bellroute.tables.rows import Hints, distinct_names

# On a tie the earlier wins: commas turn up inside cells far more than the others do.
_SEPARATORS = "\t;|,"
_GROUPED = r"\d+(\.\d+)?|[1-9]\d{0,2}( \d{3})+(\.\d+)?"
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "inf"}
# Stands for the separator in a file of one column.
NO_SEPARATOR = "\x1f"


@dataclass(frozen=True)
class Head:
    """The top of a delimited file.

    Attributes:
        header_line: The line at which the header starts, from 0, if there is one.
        body_line: The first line after the header and any row of units.
        titles: How many rows with text stand above the header.
        units: By column, or None if there is no row of units.
    """

    separator: str
    names: list[str]
    units: dict[str, str] | None
    header_line: int | None
    body_line: int
    titles: int
    rows: list[list[str]]


class _Row(NamedTuple):
    start: int
    end: int
    cells: list[str]
    filled: int


@contextmanager
def long_cells() -> Iterator[None]:
    """Let `csv` take a cell as long as a prompt. Its limit is global, so it is put back."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def read_head(lines: Sequence[str], hints: Hints) -> Head:
    with long_cells():
        separator = _separator(lines, hints.decimal)
        rows = _rows(lines, separator)
    if not rows:
        raise InputError("is empty")
    width = _usual_width(rows)
    limits.check_columns(width)
    at = _header(rows, width, hints)
    if at is None:
        every = distinct_names([""] * width)
        return Head(separator, every, None, None, 0, 0, [row.cells for row in rows])
    header, body = rows[at], rows[at + 1 :]
    cells = list(header.cells)
    limits.check_columns(len(cells))
    # A separator may end the header alone, or every row but the header.
    while len(cells) > width and not cells[-1]:
        cells.pop()
    if len(cells) < width and not any(any(row.cells[len(cells) :]) for row in body):
        cells += [""] * (width - len(cells))
    every = distinct_names([re.sub(r"^#(?=[ A-Za-z])", "", cells[0]), *cells[1:]])
    units, body_line = None, header.end
    if body and _is_units(body[0]):
        given = zip(every, map(key, body[0].cells), strict=False)
        units = {name: UNITS[unit] for name, unit in given if unit in UNITS}
        body, body_line = body[1:], body[0].end
    return Head(separator, every, units, header.start, body_line, at, [r.cells for r in body])


def is_spaced(lines: Sequence[str], hints: Hints) -> bool:
    """Whether these are columns of plain numbers with only spaces between them."""
    for line in lines if hints.like_loadtxt else ():
        if any(map(hints.is_needed, line.split())) and not line.startswith("#"):
            return not any(
                re.search(r"[\t;|,]", each) for each in (line, *lines[-2:]) if "#" not in each
            )
    rows = [line.removeprefix("#").split() for line in lines if line.strip()]
    comments = sum(line.startswith("#") for line in lines)
    numeric = [row for row in rows if all(re.fullmatch(r"[-+.\deE]+", cell) for cell in row)]
    if len(numeric) < max(len(rows) - comments - 3, (len(rows) - comments) / 2, 1) or any(
        "\t" in line for line in lines
    ):
        return False
    width = mode(map(len, reversed(numeric)))
    if not all(re.fullmatch(_GROUPED, " ".join(row)) for row in numeric):
        return width > 1
    # "10 100" is two numbers under "time size", and one under "service time".
    title = " ".join(rows[0])
    return (
        rows[0] not in numeric and len(title.split()) == width > 1 and not hints.is_one_name(title)
    )


def _rows(lines: Sequence[str], separator: str) -> list[_Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, start = [], 0
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        row = _Row(start, reader.line_num, cells, sum(map(bool, cells)))
        if row.filled and not re.match(r"(?i)```|sep=.?$", row.cells[0]):
            rows.append(row)
        start = reader.line_num
    return rows


def _usual_width(rows: list[_Row]) -> int:
    with_values = [row for row in rows if any(map(_is_value, row.cells[:50]))]
    return mode(len(row.cells) for row in reversed(with_values or rows))


def _separator(lines: Sequence[str], decimal: str | None) -> str:
    if hint := re.fullmatch(r'(?i)"?sep=([\t;|,:])"?\s*', lines[0]):
        return hint[1]
    best, best_score = NO_SEPARATOR, (False, 0.0)
    for separator in _SEPARATORS:
        rows = _rows(lines, separator) if any(separator in line for line in lines) else []
        if not rows or (width := _usual_width(rows)) == 1:
            continue
        fitting = [row for row in rows if len(row.cells) == width]
        if separator == "," and _is_one_column(rows, lines, decimal):
            continue
        readable = sum(any(map(_is_value, row.cells[:50])) for row in fitting)
        score = (2 * readable >= len(fitting), len(fitting) / len(rows))
        if score > best_score:
            best, best_score = separator, score
    return best


def _is_one_column(rows: list[_Row], lines: Sequence[str], decimal: str | None) -> bool:
    """Whether the only commas are those inside numbers such as 1,5."""
    split = [row for row in rows if len(row.cells) > 1]
    if not all(looks_numeric(lines[row.start]) for row in split):
        return False
    single = [row.cells[0] for row in rows if len(row.cells) == 1]
    return decimal == "," or any(not cell.startswith("#") for cell in single)


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or looks_dated(cell)


def _is_units(row: _Row) -> bool:
    keys = [key(cell) for cell in row.cells]
    known = {*UNITS, "", "token", "tokens", "bytes", "count", "utc"}
    return known.issuperset(keys) and (any(keys) or len(keys) > 1)


def _is_plain_header(row: _Row, width: int) -> bool:
    """Whether a row has a name in every column, and nothing else."""
    named = [cell for cell in row.cells if cell.lower() not in _MISSING and not _is_value(cell)]
    return len(named) == width


def _header(rows: list[_Row], width: int, hints: Hints) -> int | None:
    """The fullest row of names above the first row of values."""
    full = [row for row in rows if len(row.cells) == width]
    lower = full[len(full) // 2 :][-40:]
    valued = [
        at
        for at in range(width)
        if 2 * sum(_is_value(row.cells[at]) for row in lower) >= len(lower)
    ]
    ranks: dict[int, tuple[bool, bool, int, int, int]] = {}
    # A title such as "Rows,200" looks like values, so the search goes on to a plain header.
    plain = next((at for at, row in enumerate(rows[:20]) if _is_plain_header(row, width)), 0)
    if not any(map(hints.is_needed, rows[plain].cells)):
        plain = 0
    for at, row in enumerate(rows):
        cells = [row.cells[column] for column in valued if column < len(row.cells)]
        values = sum(map(_is_value, cells))
        if at >= plain and valued and values == len(valued) and len(row.cells) == width:
            break
        texts = sum(cell.lower() not in _MISSING for cell in cells) - values
        known = sum(map(hints.is_known, row.cells))
        if texts > values or known > 1 or (not values and len(row.cells) != width) or not valued:
            fits = len(row.cells) == width or row.filled == width
            # With no values to go by, the first of equals is the header; otherwise the last.
            ranks[at] = (not _is_units(row), fits, row.filled, known, at if valued else -at)
    if not ranks:
        return None
    best = max(ranks, key=ranks.__getitem__)
    only_comments = not ranks[best][1] and all(rows[at].cells[0].startswith("#") for at in ranks)
    return None if only_comments else best
