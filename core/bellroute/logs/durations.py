"""Sizes that are written as times: `0:00:01.5`, or as the two instants that they lie between."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bellroute.arrays import Floats
from bellroute.logs.dates import looks_dated, read_dates
from bellroute.logs.sheet import SAMPLE_ROWS, CellError, matching

# As spreadsheets, Python and pandas write a duration.
_DURATION = (
    r"^\s*(?:(?P<d>\d{1,9}) days?,? )?"
    r"(?P<h>\d{1,9}):(?P<m>[0-5]\d):(?P<s>[0-5]\d(?:[.,]\d+)?)\s*$"
)
_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


def read_durations(cells: pa.ChunkedArray) -> Floats | None:
    """Seconds, with NaN for a bad cell, or None if the column is not of this form."""
    top = matching(cells[:SAMPLE_ROWS], _DURATION)
    if 2 * top.sum() <= len(top):
        return None
    found = pc.extract_regex(cells, _DURATION)
    total = np.zeros(len(cells))
    for part, seconds in _SECONDS.items():
        digits = pc.replace_substring(pc.struct_field(found, part), ",", ".")
        total += seconds * pc.utf8_lpad(digits, 1, "0").cast(pa.float64()).to_numpy()
    return total


def seconds_between(
    starts: pa.ChunkedArray, ends: pa.ChunkedArray, date_order: str | None
) -> Floats | None:
    """Each end less its start, with NaN for a bad cell, or None if they are not dates."""
    top = ends[:100].to_pylist()
    if 2 * sum(map(looks_dated, top)) <= len(top):
        return None
    # Read as one column, so that both must agree on the order of day and month, and on zones.
    try:
        dates = read_dates(pa.chunked_array([*starts.chunks, *ends.chunks]), date_order)
    except CellError as error:
        error.row %= len(ends)
        raise
    first, last = dates.ns.reshape(2, -1)
    bad = (dates.invalid | dates.unlike).reshape(2, -1).any(axis=0)
    return np.where(bad, np.nan, (last - first) / 1e9)
