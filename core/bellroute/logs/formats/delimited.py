"""CSV, TSV and their kin."""

import csv
import re
from array import array
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bellroute.arrays import Bools, Ints
from bellroute.errors import InputError
from bellroute.logs import limits
from bellroute.logs.content import line_bytes, split_lines
from bellroute.logs.formats.header import NO_SEPARATOR, Head, is_spaced, long_cells, read_head
from bellroute.logs.sheet import (
    BATCH_ROWS,
    SAMPLE_ROWS,
    Dropped,
    Rows,
    Sheet,
    counted,
    flags,
    matching,
)

_TOTAL = r'(?i)^[\s,;|"]*(grand )?(totals?( [a-z]+)?|sum|average|avg|mean|m(in|ax)):?"?\s*[,;|\t]'
_SHEET_ERROR = r"^\s*#(N/A|[A-Z/0]+[!?]|#{4,}\s*($|[,;|\t]))"


def open_delimited(text: bytes, decimal: str | None) -> Sheet:
    lines = split_lines(text)
    if is_spaced(lines[:SAMPLE_ROWS].to_pylist()):
        lines = split_lines(re.sub(rb" +", b"\t", re.sub(rb"(?m)^#? +| +$", b"", text)))
    head = read_head(lines[:SAMPLE_ROWS].to_pylist(), decimal)
    if b'"' in text and b' "' in text:
        # To pyarrow, a quote after padding is part of the cell.
        padded = rb"(?m)(^|%b) +(?=\")" % re.escape(head.separator.encode())
        lines = split_lines(re.sub(padded, rb"\1", text))
    fitting = [row for row in head.rows if len(row) == len(head.names)] or head.rows
    sample = {
        name: [row[at] for row in fitting if at < len(row)] for at, name in enumerate(head.names)
    }
    if not head.rows and len(lines) <= SAMPLE_ROWS:
        raise InputError("has no requests, only a header")
    notes = []
    if head.header_line is None:
        notes.append(
            "The file has no header, so its columns are called column1, column2 and so on."
        )
    elif head.titles:
        notes.append(
            f"The header is at line {head.header_line + 1}; "
            f"left out {counted(head.titles, 'title row')} above it."
        )
    if head.units is not None:
        notes.append(f"Line {head.body_line} was read as a row of units.")
    return Sheet(
        sample,
        lambda wanted: _load(lines, head, wanted),
        separator=head.separator,
        units=head.units or {},
        notes=tuple(notes),
    )


def _load(lines: pa.Array, head: Head, wanted: Sequence[str]) -> Rows:
    body = lines[head.body_line :]
    table, ragged = _parse(body, head, wanted)
    count = len(table) + len(ragged)
    if count == len(body):
        starts = np.arange(count)
    else:
        starts = _row_starts(body, head.separator, head.body_line)
    if len(starts) != count:
        raise InputError("has quotes that do not pair up, so its rows cannot be told apart")
    long = starts[np.diff(starts, append=len(body)) > 1] + head.body_line + 1
    notes = tuple(
        f"A quoted cell runs over several lines in {counted(len(long), 'row')}, from line {line}."
        for line in long[:1]
    )
    starts += head.body_line
    whole = np.ones(count, np.bool_)
    whole[ragged] = False

    # Only a row that is ragged, last or short of a number can be something other than a request.
    odd = ~whole
    odd[whole] = np.logical_or.reduce([_lacks_digit(table[name]) for name in wanted])
    odd[-SAMPLE_ROWS:] = True
    suspects = np.flatnonzero(odd)
    numberless = ~whole[suspects]
    cells_of = table.take((np.cumsum(whole) - 1)[suspects[~numberless]])
    numberless[whole[suspects]] = ~np.logical_or.reduce(
        [matching(cells_of[name], r"^\s*[-+.]?\d") for name in wanted]
    )
    keep, asides = _sort_out(lines, starts[suspects], numberless, head)
    kept = np.ones(count, np.bool_)
    kept[suspects] = keep

    broken = Dropped(starts[kept & ~whole] + 1, _ragged_reason(head))
    cells = {name: table[name] for name in wanted}
    return Rows(cells, starts[whole] + 1, (broken,), asides, notes).only(kept[whole])


def _parse(body: pa.Array, head: Head, wanted: Sequence[str]) -> tuple[pa.Table, Ints]:
    """The wanted cells of the rows that fit the header, and the indexes of the other rows."""
    ragged = array("q")

    def skip(row: pyarrow.csv.InvalidRow) -> str:
        ragged.append(row.number - 1)
        return "skip"

    text = line_bytes(body)
    if not len(text):
        raise InputError("has no requests, only a header")
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            # Only on one thread does pyarrow know the number of a row.
            pyarrow.csv.ReadOptions(
                column_names=head.names, use_threads=False, block_size=limits.MAX_LINE_BYTES
            ),
            pyarrow.csv.ParseOptions(
                delimiter=head.separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=skip,
            ),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted,
                column_types=dict.fromkeys(wanted, pa.string()),
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid as error:
        _row_starts(body, head.separator, head.body_line)
        raise InputError(f"cannot be split into rows ({str(error)[:200]!r})") from error
    return table, np.array(ragged, np.int64)


def _row_starts(lines: pa.Array, separator: str, first_line: int) -> Ints:
    """The line at which each row starts, where quoted cells hold line breaks.

    This also catches a stray quote, which would otherwise swallow the rows after it unseen.
    """

    def each_line() -> Iterator[str]:
        for start in range(0, len(lines), BATCH_ROWS):
            for line in lines[start : start + BATCH_ROWS].to_pylist():
                yield line if '" ' not in line else re.sub(r'" +', '"', line)

    reader = csv.reader(each_line(), delimiter=separator, strict=True)
    starts = array("q")
    with long_cells():
        while (start := reader.line_num) < len(lines):
            try:
                next(reader)
            except csv.Error:
                if reader.line_num > start + 1:
                    raise InputError(
                        f"line {first_line + start + 1}: a quote opens here and is not closed, "
                        "so the rows after it cannot be told apart"
                    ) from None
            starts.append(start)
    return np.array(starts, np.int64)


def _lacks_digit(cells: pa.ChunkedArray) -> Bools:
    """Whether cells do not begin with a digit. A cheap sieve, which lets some numbers through."""
    return flags(pc.or_(pc.less(cells, "0"), pc.greater_equal(cells, ":")))


def _sort_out(
    lines: pa.Array, starts: Ints, numberless: Bools, head: Head
) -> tuple[Bools, tuple[Dropped, ...]]:
    """Which of these rows are meant as requests, and what the others are."""
    text = lines.take(starts)
    blank = matching(text, r'^([\s\x{a0}\x1a,;|]|"\s*")*$|^```')
    # "#12" may be a request's id, and "#N/A" is a spreadsheet's error.
    comment = numberless & matching(text, r"^\s*(#|//)") & ~matching(text, _SHEET_ERROR)
    repeat = np.zeros(len(starts), np.bool_)
    if head.header_line is not None:
        header = lines[head.header_line].as_py().strip()
        repeat = flags(pc.equal(pc.utf8_trim_whitespace(text), header))
    # Totals are the last few rows. Higher up, or time after time, "sum" labels a request.
    total = matching(text, _TOTAL)
    filled = np.flatnonzero(~(blank | comment))
    labels = [re.findall(r"[a-z]+", line.lower())[0] for line in text.filter(total)[:9].to_pylist()]
    if len(set(labels)) != total.sum() or not total[filled[len(filled) - len(labels) :]].all():
        total[:] = False
    kinds = {"a repeat of the header": repeat, "a comment": comment & ~repeat, "a total": total}
    if head.separator == NO_SEPARATOR and len(filled):
        # With one column, a blank line among the others may be a missing size.
        kinds["an empty line"] = blank & (starts < starts[filled[-1]])
    asides = tuple(Dropped(starts[mask] + 1, reason) for reason, mask in kinds.items())
    return ~(blank | comment | repeat | total), asides


def _ragged_reason(head: Head) -> str:
    others = "other rows" if head.header_line is None else "header"
    reason = f"the row does not have the {counted(len(head.names), 'cell')} of the {others}"
    if head.separator == NO_SEPARATOR:
        return reason
    return f"{reason}, split at {head.separator!r}"
