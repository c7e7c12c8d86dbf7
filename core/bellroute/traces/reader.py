"""The one reader of request logs."""

import io
import os
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.json

from bellroute.errors import InputError
from bellroute.traces.trace import Trace

_SIZES = ("generatedtokens", "num_decode_tokens", "output_length", "size", "duration")
_TIMES = ("timestamp", "arrived_at", "time")


def read_trace(
    path: str | os.PathLike[str],
    *,
    size_column: str | None = None,
    time_column: str | None = None,
    estimate_column: str | None = None,
    router_column: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    skip_bad_rows: bool = False,
    need_times: bool = False,
) -> Trace:
    """Read a clean CSV or JSON Lines request log."""
    try:
        data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        read = pyarrow.json.read_json if data.startswith(b"{") else pyarrow.csv.read_csv
        table = read(io.BytesIO(data))
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(f"cannot read {path}: {error}", "trace") from error
    size = size_column or next((n for n in table.column_names if n.lower() in _SIZES), None)
    when = time_column or next((n for n in table.column_names if n.lower() in _TIMES), None)
    if size not in table.column_names or (need_times and when not in table.column_names):
        raise InputError(f"{path}: give --size-column and --time-column", "size_column")
    times = np.zeros(len(table))
    if when:
        times = table[when].to_numpy()
        times = times - times.min()
        if times.dtype.kind == "m":
            times = times / np.timedelta64(1, "s")
    order = np.argsort(times, kind="stable")
    sizes, estimates = (
        table[name].to_numpy().astype(float)[order] if name else None
        for name in (size, estimate_column)
    )
    assert sizes is not None
    times_s = times[order].astype(float).round(6) if when else None
    return Trace(sizes, times_s, estimates, name=Path(path).name)
