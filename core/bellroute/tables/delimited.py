"""CSV, TSV and their kin. The first rows show the separator and the header."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from statistics import mode
from typing import NamedTuple

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.errors import InputError
from bellroute.tables import limits
from bellroute.tables.dates import date_kind
from bellroute.tables.limits import SAMPLE_ROWS
from bellroute.tables.names import UNITS, distinct_names, key, unit_in
from bellroute.tables.numbers import looks_numeric
from bellroute.tables.rows import Known, NoRowsError, Rows, Table, flags, matching, split_cells
from bellroute.tables.text import COMMENT, Text, counted

_TOTAL = r'(?i)^[\s,;|"]*(grand )?(totals?( [a-z]+)?|sum|average|avg|mean|m(in|ax)):?"?\s*[,;|\t]'
_LAST_ROWS = 50
# On a tie the earlier wins: commas turn up inside cells far more than the others do.
_SEPARATORS = "\t;|,"
_PLAIN_NUMBER = r"(?<!\S)[-+]?[\d.]+(?:[eE][-+]?\d+)?(?!\S)"
_GROUPED = r"[1-9]\d{0,2}( \d{3})+(\.\d+)?"
_DURATION = r"(?i)(service|response|request|run) time"
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "inf"}
# Stands for the separator in a file of one column.
_NO_SEPARATOR = "\x1f"
# A cell may be as long as a prompt.
csv.field_size_limit(2**31 - 1)


class _Row(NamedTuple):
    start: int
    end: int
    cells: list[str]
    filled: int


class Delimited(Table):
    """With `like_loadtxt`, `#` starts a comment anywhere in a row, as in NumPy's text files."""

    text: Text

    def __init__(
        self, text: Text, known: Known, decimal: str | None = None, like_loadtxt: bool = False
    ) -> None:
        super().__init__("csv", text)
        self._like_loadtxt, self._spaced = like_loadtxt, False
        self._spaced = _is_spaced(list(map(self._plain, text.lines[:SAMPLE_ROWS])))
        top = [self._plain(line) + "\n" for line in text.lines[:SAMPLE_ROWS]]
        self.separator = _separator(top, decimal)
        if not (rows := _rows(top, self.separator)):
            raise InputError("is empty")
        limits.check_columns(width := _usual_width(rows))
        self._header, self._head_lines, names = "", 0, distinct_names([""] * width)
        if (at := _header(rows, width, known)) is None:
            self.notes += ["The file has no header, so its columns are column1, column2 and so on."]
        else:
            header, *rows = rows[at:]
            self._header, self._head_lines = top[header.start].strip(), header.end
            names = _names(header.cells, rows, width)
            if at:
                titles = f"left out {counted(at, 'title row')} above it"
                self.notes.append(f"The header is at line {header.start + 1}; {titles}.")
            if rows and _is_units(rows[0]):
                given = zip(names, map(key, rows[0].cells), strict=False)
                self.units = {name: UNITS[unit] for name, unit in given if unit in UNITS}
                self._head_lines = rows.pop(0).end
                self.notes.append(f"Line {self._head_lines} was read as a row of units.")
        if not rows and len(text.lines) <= SAMPLE_ROWS:
            raise NoRowsError
        body = [r.cells for r in rows if len(r.cells) == len(names)] or [r.cells for r in rows]
        self.sample = {name: _column(body, at) for at, name in enumerate(names)}

    def _plain(self, text: str) -> str:
        if self._like_loadtxt and "#" in text:
            # Comments that start with a word stay, since one may be the header.
            text = re.sub(rf"(?m)(?<=[\d+-])[ \t]*{COMMENT}.*|^ *# *[-+.\d].*", "", text)
        if self._spaced:
            text = re.sub(r" +", "\t", re.sub(r"(?m)^ +|(?<=^#) +| +$", "", text))
        return text

    def blocks(self, wanted: Sequence[str]) -> Iterator[Rows]:
        ragged = f"the row does not have the {counted(len(self.sample), 'cell')} of the "
        ragged += "header" if self._header else "other rows"
        ragged += "" if self.separator == _NO_SEPARATOR else f", split at {self.separator!r}"
        line, rest, long, first_long = self._head_lines + 1, "", 0, 0
        columns, edge = list(map(list(self.sample).index, wanted)), re.escape(self.separator)
        texts = chain((data.decode() for data, _ in self.text.numbered()), [""])
        for at, (block, following) in enumerate(pairwise(texts)):
            block = self._plain(rest + block if at else block.split("\n", self._head_lines)[-1])
            last = not following
            if '"' in block and (' "' in block or '" ' in block):
                block = re.sub(rf'(?m)(?:^|(?<={edge})) +(?=")|(?<=") +(?={edge}|$)', "", block)
            cells, whole, starts, rest = self._split(block, columns, line, last)
            if starts[-1] >= len(starts):
                several = starts[:-1][np.diff(starts) > 1] + line
                long, first_long = long + len(several), first_long or int(several[0])
            rows = Rows(self, dict(zip(wanted, cells, strict=True)), starts[:-1] + line)
            # Only a row that is ragged, last or short of a number can be other than data.
            odd = ~whole | ~flags((cells[0] >= "0") & (cells[0] < ":"))
            odd[-_LAST_ROWS:] |= last
            if odd.any():
                suspects, keep = rows.only(odd), ~odd
                found = pl.read_lines(block.encode()).to_series().gather(suspects.places - line)
                keep[odd] = self._data_rows(found, suspects, whole[odd], last)
                self.omit(rows.places[keep & ~whole], ragged, ragged)
                rows = rows.only(keep & whole)
            line += int(starts[-1])
            yield rows
        if long:
            where = f"in {counted(long, 'row')}, from line {first_long}"
            self.notes.append(f"A quoted cell runs over several lines {where}.")

    def _split(
        self, block: str, columns: list[int], line: int, last: bool
    ) -> tuple[list[pl.Series], Bools, Ints, str]:
        """Cells, which rows fit, each row's line and then the end, and any unfinished row."""
        width, separator = len(self.sample), self.separator
        # Polars passes over missing and spare cells, so each line gets a last cell that shows them.
        marked = block.replace("\n", f"{separator}\0\n")
        count = (len(marked) - len(block)) // 2
        try:
            frame = split_cells(marked.encode(), separator, width + 1)
            *cells, end = frame.select(*map(str, columns), pl.col(str(width)) == "\0").collect()
            if len(end) == count and ((whole := flags(end)).all() or '"' not in block):
                return cells, whole, np.arange(count + 1), ""
        except pl.exceptions.PolarsError:
            pass
        # Quotes hold line breaks, or stand within cells. Polars does not say on which lines.
        lines = [each + "\n" for each in block.split("\n")[:-1]]
        reader = csv.reader(lines, delimiter=separator, strict=True)
        rows, starts, may_go_on = [], [0], not last and len(block) < limits.MAX_LINE_BYTES
        while (start := starts[-1]) < len(lines):
            try:
                rows.append(next(reader))
            except csv.Error:
                if may_go_on and reader.line_num == len(lines):
                    break
                if reader.line_num > start + 1:
                    raise InputError(
                        f"line {line + start}: a quote opens here and is not closed, "
                        "so the rows after it cannot be told apart"
                    ) from None
                rows.append(next(csv.reader(lines[start : start + 1], delimiter=separator)))
            starts.append(reader.line_num)
        whole = np.array([len(row) == width for row in rows], np.bool_)
        cells = [pl.Series(_column(rows, at), dtype=pl.String) for at in columns]
        return cells, whole, np.array(starts), "".join(lines[starts[-1] :])

    def _data_rows(self, lines: pl.Series, rows: Rows, whole: Bools, last: bool) -> Bools:
        """Which of these rows are meant as data. The others are counted."""
        blank = matching(lines, r'^([\s\x1a,;|]|"\s*")*$|^```')
        numbers = [matching(cells, r"^\s*[-+.]?\d") for cells in rows.cells.values()]
        repeat = flags(lines.str.strip_chars() == self._header) & ~blank
        # "#12" may be an id.
        comment = ~(whole & np.any(numbers, axis=0)) & ~repeat & matching(lines, r"^\s*(#|//)")
        comment[comment] = [bool(re.match(rf"\s*(//|{COMMENT})", s)) for s in lines.filter(comment)]
        # Totals are the last few rows. Higher up, or time after time, "sum" is a label.
        total = matching(lines, _TOTAL) & last
        filled = np.flatnonzero(~(blank | comment))
        labels = [re.findall(r"[a-z]+", each.lower())[0] for each in lines.filter(total)[:9]]
        if len(set(labels)) != total.sum() or not total[filled[len(filled) - len(labels) :]].all():
            total[:] = False
        kinds = {"a repeat of the header": repeat, "a comment": comment, "a total": total}
        if self.separator == _NO_SEPARATOR and len(filled):
            # With one column, a blank line among the others may be a missing size.
            kinds["an empty line"] = blank & (rows.places < rows.places[filled[-1]])
        for reason, mask in kinds.items():
            self.omit(rows.places[mask], reason)
        return np.asarray(~(blank | comment | repeat | total))


def _column(rows: list[list[str]], at: int) -> list[str]:
    return [row[at] if at < len(row) else "" for row in rows]


def _names(cells: list[str], body: list[_Row], width: int) -> list[str]:
    limits.check_columns(len(cells))
    # A separator may end the header alone, or every row but the header.
    while len(cells) > width and not cells[-1]:
        cells.pop()
    if not any(any(row.cells[len(cells) :]) for row in body):
        cells += [""] * (width - len(cells))
    return distinct_names([re.sub(r"^#(?=[ A-Za-z])", "", cells[0]), *cells[1:]])


def _is_spaced(lines: Sequence[str]) -> bool:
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
    return not grouped or (headed and not (re.search(_DURATION, title) or unit_in(title)))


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
    best, best_score = _NO_SEPARATOR, (False, 0.0)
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
    return looks_numeric(cell) or bool(date_kind(cell))


def _is_units(row: _Row) -> bool:
    keys = [key(cell) for cell in row.cells]
    known = {*UNITS, "", "token", "tokens", "bytes", "count", "utc"}
    return known.issuperset(keys) and (any(keys) or len(keys) > 1)


def _header(rows: list[_Row], width: int, known: Known) -> int | None:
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
    top = (at for at, row in enumerate(rows[:20]) if any(map(known, row.cells)))
    named = (at for at in top if count(rows[at]) == (len(valued), 0))
    start, ranks = next(named, 0), {}
    for at, row in enumerate(rows):
        (names, values), fits = count(row), width in (len(row.cells), row.filled)
        if at >= start and fits and values == len(valued) > 0:
            break
        knows = sum(map(known, row.cells))
        if (names > values or knows > 1 or not valued) and (fits or row.cells[0][:1] != "#"):
            # With no values to go by, the first of equals is the header; otherwise the last.
            ranks[at] = (not _is_units(row), fits, row.filled, knows, at if valued else -at)
    return max(ranks, key=ranks.__getitem__, default=None)
