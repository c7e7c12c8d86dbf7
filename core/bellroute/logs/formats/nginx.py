"""nginx access logs: the combined format, with `$request_time` and any other fields added."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from bellroute.errors import InputError
from bellroute.logs import limits
from bellroute.logs.content import split_lines
from bellroute.logs.dates import looks_dated
from bellroute.logs.sheet import (
    BATCH_ROWS,
    SAMPLE_ROWS,
    Dropped,
    Rows,
    Sheet,
    distinct_names,
    flags,
    matching,
    text_column,
)

_LINE = re.compile(rb'(?m)^[^"\n,;]{0,300}\[\d[^\]\n]{15,35}\] [^"\n]{0,300}"[^"\n]*" ')
# A field in quotes, in brackets or bare. Retries make lists such as `0.010, 0.020`.
_FIELD = r'(?:(?:\w+=)?"(?:[^"\\]|\\.)*"|\[[^\]]*\]|[^\s"\[][^\s"]*(?:(?:, | : )[^\s"]+)*)'
_LABEL = r"^[A-Za-z_]\w*="
_SECONDS = re.compile(r"\d{1,6}\.\d{3}")
_ALIASES = {"rt": "request_time", "urt": "upstream_response_time"}


def is_nginx(text: bytes) -> bool:
    top = [line for line in text[: 2**16].split(b"\n")[:20] if line.strip()]
    return 2 * sum(bool(_LINE.match(line)) for line in top) >= max(len(top), 1)


def open_nginx(text: bytes) -> Sheet:
    lines = split_lines(text)
    top = [line for line in lines[:SAMPLE_ROWS].to_pylist() if _LINE.match(line.encode())]
    split = [re.findall(_FIELD, line) for line in top]
    width = Counter(map(len, split)).most_common(1)[0][0]
    limits.check_columns(width)
    fields = list(zip(*(row for row in split if len(row) == width), strict=True))
    values = [[re.sub(_LABEL, "", cell).strip('"[]') for cell in cells] for cells in fields]
    names, notes = _names([cells[0] for cells in fields], values)

    def load(wanted: Sequence[str]) -> Rows:
        pattern = r"^\s*" + " +".join(
            f"(?P<f{at}>{_FIELD})" if name in wanted else _FIELD for at, name in enumerate(names)
        )
        batches = range(0, len(lines), BATCH_ROWS)
        found = [pc.extract_regex(lines[at : at + BATCH_ROWS], pattern + r"\s*$") for at in batches]
        fits = np.concatenate([flags(batch.is_valid()) for batch in found])
        cells = {}
        for name in wanted:
            column = text_column(pc.struct_field(batch, f"f{names.index(name)}") for batch in found)
            if re.match(_LABEL, fields[names.index(name)][0]):
                column = pc.replace_substring_regex(column, _LABEL, "")
            cells[name] = pc.utf8_trim(column, '"[]')
        others = np.flatnonzero(~fits)
        others = others[matching(lines.take(others), r"\S")]
        broken = Dropped(others + 1, f"the line lacks the {width} fields of the log's other lines")
        return Rows(cells, np.arange(1, len(lines) + 1), (broken,)).only(fits)

    sample = dict(zip(names, values, strict=True))
    return Sheet(sample, load, typed=frozenset(names), notes=notes)


def _names(first: list[str], values: list[list[str]]) -> tuple[list[str], tuple[str, ...]]:
    """A log has no header, so fields are named from their labels, their form and their order."""
    names = [f"field{at}" for at in range(1, len(first) + 1)]
    for at, cell in enumerate(first):
        if label := re.match(_LABEL, cell):
            names[at] = _ALIASES.get(label[0][:-1], label[0][:-1])
        elif re.fullmatch(r"\d{10}\.\d{3}", values[at][0]):
            names[at] = "msec"
        elif looks_dated(values[at][0]):
            names[at] = "time_local" if "/" in cell else "time_iso8601"
    request = next((at for at, cell in enumerate(first) if cell.startswith('"')), len(first))
    for at, name in enumerate(("status", "body_bytes_sent"), request + 1):
        if at < len(first) and first[at].isdecimal():
            names[at] = name
    if "request_time" in names:
        return distinct_names(names), ()
    # The request time is never "-", and it spans each of the upstream times.
    totals = {
        at: sum(float(cell) for cell in cells if _SECONDS.fullmatch(cell))
        for at, cells in enumerate(values)
        if not re.match(_LABEL, first[at]) and any(map(_SECONDS.fullmatch, cells))
    }
    if not totals:
        if any(re.match(_LABEL, cell) for cell in first):
            return distinct_names(names), ()
        raise InputError(
            "is an access log with no request times; add $request_time to nginx's log_format or, "
            "for another server, save each request's time and duration as CSV"
        )
    longest = max(totals, key=totals.__getitem__)
    names[longest] = "request_time"
    note = f"Field {longest + 1} of each line was taken for $request_time"
    if len(totals) > 1:
        note += f", as the longest of {len(totals)} times"
    return distinct_names(names), (note + ".",)
