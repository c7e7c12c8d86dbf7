"""A sweep as a table, with a row for each policy at each point."""

import csv
import io
import math
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Literal, Self

from bellroute import versioned
from bellroute.csv_cells import text_cell
from bellroute.errors import InputError
from bellroute.stats.intervals import Interval
from bellroute.stats.result import Result
from bellroute.studies.sweep.grid import Point, Value

Row = dict[str, Value | None]

_FIGURES = (
    "wait",
    "split",
    "throughput",
    "buffer_wait",
    "queue_wait",
    "size_weighted_wait",
    "wait_p50",
    "wait_p99",
)
_TEXT_COLUMNS = ("policy", "gain_method", "verdict", "unstable", "notes")
_COLUMNS_OF = {name: (name, f"{name}_low", f"{name}_high") for name in (*_FIGURES, "gain")}


@dataclass(frozen=True, kw_only=True)
class Table:
    """What `sweep.json` stores. `varied` names the columns that hold the varied options."""

    format: Literal["bellroute-sweep"] = "bellroute-sweep"
    format_version: Literal[1] = 1
    varied: tuple[str, ...]
    rows: tuple[Row, ...]

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a `sweep.json`."""
        table = versioned.load(path, cls, "bellroute-sweep", 1)
        if not table.varied or not table.rows:
            raise InputError(f"{path} needs at least one varied option and one row")
        for place, row in enumerate(table.rows):
            if fault := _fault(row, table.varied):
                raise InputError(f"{path}: rows.{place} {fault}")
        return table


def _fault(row: Row, varied: tuple[str, ...]) -> str | None:
    for name in (*varied, *_TEXT_COLUMNS, *chain(*_COLUMNS_OF.values())):
        if name not in row:
            return f"lacks {name!r}"
    for name, columns in _COLUMNS_OF.items():
        given = [row[column] for column in columns if row[column] is not None]
        if any(isinstance(cell, str) or not math.isfinite(cell or 0) for cell in given):
            return f"has a {name} that is not a number"
        if given and row[name] is None:
            return f"has an interval for {name}, but no {name}"
    return None


def column_of(option: str) -> str:
    """An option's column. `split` is taken by the split that was measured."""
    return "target_split" if option == "split" else option


def _interval(name: str, value: Interval | None) -> Row:
    cells = (None,) * 3 if value is None else (value.mean, value.low, value.high)
    return dict(zip(_COLUMNS_OF[name], cells, strict=True))


def rows_of(point: Point, result: Result) -> list[Row]:
    """One point's rows. The gain, verdict and notes are the point's, and repeat on each."""
    # JSON has no infinity, so an option that is lifted is written as the command line takes it.
    varied: Row = {
        column_of(name): "inf" if value == math.inf else value
        for name, value in point.values.items()
    }
    rows = []
    for name, policy in result.policies.items():
        row = varied | {"policy": name}
        for figure in _FIGURES:
            row |= _interval(figure, getattr(policy, figure))
        theory = result.config.theory.get(name)
        row |= {
            "theory_wait": None if theory is None else theory.wait,
            **_interval("gain", result.gain),
            "gain_method": None if result.gain is None else result.gain.method,
            "verdict": result.verdict,
            "sent": policy.sent,
            "unstable": policy.unstable,
            "notes": " ".join(result.notes) or None,
        }
        rows.append(row)
    return rows


def write_csv(table: Table, path: Path) -> None:
    """Write the table as CSV, in which no text can become a spreadsheet's formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table.rows[0])
    for row in table.rows:
        writer.writerow(text_cell(c) if isinstance(c, str) else c for c in row.values())
    versioned.write_text(path, text.getvalue())


def write_parquet(table: Table, path: Path) -> None:
    """Write the table as Parquet, with the same type for a column whatever the results."""
    import pyarrow as pa
    from pyarrow import parquet

    columns = {}
    for name in table.rows[0]:
        cells = [row[name] for row in table.rows]
        if name in table.varied and not name.endswith(("_hz", "_ms")):
            columns[name] = pa.array(cells)
        elif name in _TEXT_COLUMNS or name == "sent":
            columns[name] = pa.array(cells, pa.int64() if name == "sent" else pa.string())
        else:
            columns[name] = pa.array([c if c is None else float(c) for c in cells], pa.float64())
    stamp = {"format": table.format, "format_version": str(table.format_version)}
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as stream:
            parquet.write_table(pa.table(columns, metadata=stamp), stream)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
