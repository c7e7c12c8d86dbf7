"""Finds the separator and the header of a delimited file from its first rows."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import mode
from typing import NamedTuple

from bellroute.errors import InputError
from bellroute.tables import limits
from bellroute.tables.dates import looks_dated
from bellroute.tables.names import UNITS, key
from bellroute.tables.numbers import looks_numeric
from bellroute.tables.rows import Hints, distinct_names
from bellroute.tables.text import counted

# On a tie the earlier wins: commas turn up inside cells far more than the others do.
_SEPARATORS = "\t;|,"
_PLAIN_NUMBER = r"(?<!\S)[-+]?[\d.]+(?:[eE][-+]?\d+)?(?!\S)"
_GROUPED = r"[1-9]\d{0,2}( \d{3})+(\.\d+)?"
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "inf"}
# Stands for the separator in a file of one column.
NO_SEPARATOR = "\x1f"
# A cell may be as long as a prompt.
csv.field_size_limit(2**31 - 1)


@dataclass(frozen=True)
class Head:
    """The top of a delimited file. `body_line` follows the header and any row of units."""

    separator: str
    names: list[str]
    rows: list[list[str]]
    notes: list[str]
    header: str | None = None
    body_line: int = 0
    units: dict[str, str] = field(default_factory=dict)


class _Row(NamedTuple):
    start: int
    end: int
    cells: list[str]
    filled: int


def read_head(lines: Sequence[str], hints: Hints) -> Head:
    separator = _separator(lines, hints.decimal)
    if not (rows := _rows(lines, separator)):
        raise InputError("is empty")
    width = _usual_width(rows)
    limits.check_columns(width)
    if (at := _header(rows, width, hints)) is None:
        note = "The file has no header, so its columns are column1, column2 and so on."
        return Head(separator, distinct_names([""] * width), [r.cells for r in rows], [note])
    header, body = rows[at], rows[at + 1 :]
    cells = list(header.cells)
    limits.check_columns(len(cells))
    # A separator may end the header alone, or every row but the header.
    while len(cells) > width and not cells[-1]:
        cells.pop()
    if len(cells) < width and not any(any(row.cells[len(cells) :]) for row in body):
        cells += [""] * (width - len(cells))
    every = distinct_names([re.sub(r"^#(?=[ A-Za-z])", "", cells[0]), *cells[1:]])
    titles = f"left out {counted(at, 'title row')} above it"
    notes = [f"The header is at line {header.start + 1}; {titles}."] if at else []
    units, end = {}, header.end
    if body and _is_units(body[0]):
        given = zip(every, map(key, body[0].cells), strict=False)
        units = {name: UNITS[unit] for name, unit in given if unit in UNITS}
        notes.append(f"Line {(end := body.pop(0).end)} was read as a row of units.")
    return Head(separator, every, [r.cells for r in body], notes, lines[header.start], end, units)


def is_spaced(lines: Sequence[str], hints: Hints) -> bool:
    """Whether most rows have several plain numbers, with only spaces between the cells."""
    rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
    spaced = [
        " ".join(line.split())
        for line in lines
        if not re.search(r"[\t;|,#]", line) and len(re.findall(_PLAIN_NUMBER, line)) > 1
    ]
    if 2 * len(spaced) < max(len(rows), 1):
        return False
    # "10 100" is two numbers under "time size", and one under "service time".
    title = " ".join(lines[0].removeprefix("#").split())
    headed = title not in spaced and title.count(" ") == spaced[0].count(" ")
    grouped = all(re.fullmatch(_GROUPED, row) for row in spaced)
    return not grouped or (headed and not hints.is_one_name(title))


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


def _header(rows: list[_Row], width: int, hints: Hints) -> int | None:
    """The fullest row of names above the first row of values."""
    full = [row for row in rows if len(row.cells) == width]
    lower = full[len(full) // 2 :][-40:]
    valued = [
        at
        for at in range(width)
        if 2 * sum(_is_value(row.cells[at]) for row in lower) >= len(lower)
    ]

    def count(row: _Row) -> tuple[int, int]:
        """The row's names and its values, in the columns that hold values."""
        cells = [row.cells[at] for at in valued if at < len(row.cells)]
        values = sum(map(_is_value, cells))
        return sum(cell.lower() not in _MISSING for cell in cells) - values, values

    # A title such as "Rows,200" looks like values, so the search goes on to known names.
    known = [sum(map(hints.is_known, row.cells)) for row in rows[:20]]
    named = (at for at, n in enumerate(known) if n and count(rows[at]) == (len(valued), 0))
    start, ranks = next(named, 0), {}
    for at, row in enumerate(rows):
        (names, values), fits = count(row), width in (len(row.cells), row.filled)
        if at >= start and fits and values == len(valued) > 0:
            break
        knows = sum(map(hints.is_known, row.cells))
        if (names > values or knows > 1 or not valued) and (fits or row.cells[0][:1] != "#"):
            # With no values to go by, the first of equals is the header; otherwise the last.
            ranks[at] = (not _is_units(row), fits, row.filled, knows, at if valued else -at)
    return max(ranks, key=ranks.__getitem__, default=None)
