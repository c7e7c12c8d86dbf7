"""CSV, TSV and their kin."""

import csv
import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from bellroute.arrays import Bools, Ints
from bellroute.errors import InputError
from bellroute.tables import limits
from bellroute.tables.header import NO_SEPARATOR, Head, is_spaced, read_head
from bellroute.tables.rows import (
    SAMPLE_ROWS,
    Hints,
    NoRowsError,
    Omissions,
    Rows,
    Table,
    flags,
    matching,
    split_cells,
    split_lines,
)
from bellroute.tables.text import COMMENT, Text, counted

_TOTAL = r'(?i)^[\s,;|"]*(grand )?(totals?( [a-z]+)?|sum|average|avg|mean|m(in|ax)):?"?\s*[,;|\t]'
_LAST_ROWS = 50


def open_delimited(text: Text, lines: list[str], hints: Hints) -> Table:
    def plain(rows: str, spaced: bool) -> str:
        if hints.like_loadtxt and "#" in rows:
            # Comments that start with a word stay, since one may be the header.
            rows = re.sub(rf"(?m)(?<=[\d+-])[ \t]*{COMMENT}.*|^ *# *[-+.\d].*", "", rows)
        return re.sub(r" +", "\t", re.sub(r"(?m)^ +|(?<=^#) +| +$", "", rows)) if spaced else rows

    spaced = is_spaced([plain(line, False) for line in lines[:SAMPLE_ROWS]], hints)
    head = read_head([plain(line, spaced) + "\n" for line in lines[:SAMPLE_ROWS]], hints)
    if not head.rows and len(lines) <= SAMPLE_ROWS:
        raise NoRowsError
    fitting = [row for row in head.rows if len(row) == len(head.names)] or head.rows
    sample = {
        name: [row[at] for row in fitting if at < len(row)] for at, name in enumerate(head.names)
    }
    width, edge = len(head.names), re.escape(head.separator)
    ragged = f"the row does not have the {counted(width, 'cell')} of the "
    ragged += "header" if head.header else "other rows"
    ragged += "" if head.separator == NO_SEPARATOR else f", split at {head.separator!r}"

    def read(wanted: Sequence[str], omitted: Omissions) -> Iterator[Rows]:
        line, rest, long, first_long = head.body_line + 1, "", 0, 0
        columns = [head.names.index(name) for name in wanted]
        for at, (block, last) in enumerate(text.blocks()):
            block = rest + block if at else "".join(block.split("\n", head.body_line)[-1:])
            block = plain(block, spaced)
            if '"' in block and (' "' in block or '" ' in block):
                block = re.sub(rf'(?m)(?:^|(?<={edge})) +(?=")|(?<=") +(?={edge}|$)', "", block)
            cells, whole, starts, rest = _split(block, head, columns, line, last)
            if starts[-1] >= len(starts):
                several = starts[:-1][np.diff(starts) > 1] + line
                long, first_long = long + len(several), first_long or int(several[0])
            rows = Rows(dict(zip(wanted, cells, strict=True)), starts[:-1] + line)
            # Only a row that is ragged, last or short of a number can be other than data.
            odd = ~whole | ~flags((cells[0] >= "0") & (cells[0] < ":"))
            odd[-_LAST_ROWS:] |= last
            if odd.any():
                suspects, keep = rows.only(odd), ~odd
                found = split_lines(block).gather(suspects.places - line)
                keep[odd] = _data_rows(found, suspects, whole[odd], head, last, omitted)
                omitted.add(rows.places[keep & ~whole], ragged, ragged)
                rows = rows.only(keep & whole)
            line += int(starts[-1])
            yield rows
        if long:
            where = f"in {counted(long, 'row')}, from line {first_long}"
            head.notes.append(f"A quoted cell runs over several lines {where}.")

    return Table("csv", sample, read, separator=head.separator, units=head.units, notes=head.notes)


def _split(
    block: str, head: Head, columns: list[int], line: int, last: bool
) -> tuple[list[pl.Series], Bools, Ints, str]:
    """Cells, which rows fit, each row's line and then the end, and any unfinished row."""
    width, separator = len(head.names), head.separator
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
    rows, starts = [], [0]
    while (start := starts[-1]) < len(lines):
        try:
            rows.append(next(reader))
        except csv.Error:
            if reader.line_num == len(lines) and not last and len(block) < limits.MAX_LINE_BYTES:
                break
            if reader.line_num > start + 1:
                raise InputError(
                    f"line {line + start}: a quote opens here and is not closed, "
                    "so the rows after it cannot be told apart"
                ) from None
            rows.append(next(csv.reader(lines[start : start + 1], delimiter=separator)))
        starts.append(reader.line_num)
    whole = np.array([len(row) == width for row in rows], np.bool_)
    cells = [
        pl.Series([r[at] if at < len(r) else "" for r in rows], dtype=pl.String) for at in columns
    ]
    return cells, whole, np.array(starts), "".join(lines[starts[-1] :])


def _data_rows(
    lines: pl.Series, rows: Rows, whole: Bools, head: Head, last: bool, omitted: Omissions
) -> Bools:
    """Which of these rows are meant as data. The others are counted."""
    blank = matching(lines, r'^([\s\x1a,;|]|"\s*")*$|^```')
    numbered = whole & np.any([matching(c, r"^\s*[-+.]?\d") for c in rows.cells.values()], axis=0)
    repeat = flags(lines.str.strip_chars() == (head.header or "\n").strip()) & ~blank
    # "#12" may be an id.
    comment = ~numbered & ~repeat & matching(lines, r"^\s*(#|//)")
    comment[comment] = [bool(re.match(rf"\s*(//|{COMMENT})", s)) for s in lines.filter(comment)]
    # Totals are the last few rows. Higher up, or time after time, "sum" is a label.
    total = matching(lines, _TOTAL) & last
    filled = np.flatnonzero(~(blank | comment))
    labels = [re.findall(r"[a-z]+", each.lower())[0] for each in lines.filter(total)[:9]]
    if len(set(labels)) != total.sum() or not total[filled[len(filled) - len(labels) :]].all():
        total[:] = False
    kinds = {"a repeat of the header": repeat, "a comment": comment, "a total": total}
    if head.separator == NO_SEPARATOR and len(filled):
        # With one column, a blank line among the others may be a missing size.
        kinds["an empty line"] = blank & (rows.places < rows.places[filled[-1]])
    for reason, mask in kinds.items():
        omitted.add(rows.places[mask], reason)
    return np.asarray(~(blank | comment | repeat | total))
