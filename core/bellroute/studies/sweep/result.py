"""A sweep's result: a row for each policy at each point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from bellroute.errors import InputError
from bellroute.presentable import Presentable
from bellroute.stats.result import Result
from bellroute.stats.rows import FIGURES, interval_columns, policy_rows
from bellroute.studies.sweep.grid import Value

Row = dict[str, Value | None]

_TEXT_COLUMNS = ("policy", "gain_method", "verdict", "unstable", "notes")
_INTERVALS = {name: tuple(interval_columns(name, None)) for name in (*FIGURES, "gain")}
_COLUMNS = (*_TEXT_COLUMNS, *(column for each in _INTERVALS.values() for column in each))


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(Presentable):
    """What `sweep` finds, as `sweep.json` stores it.

    Attributes:
        varied: The columns that hold the varied options. `split` becomes `target_split`.
        rows: One for each policy at each point.
        command: The command line that made it, if one did.
    """

    format: Literal["bellroute-sweep"] = "bellroute-sweep"
    format_version: Literal[1] = 1
    varied: tuple[str, ...]
    rows: tuple[Row, ...]
    command: str = ""

    def __post_init__(self) -> None:
        if not self.varied or not self.rows:
            raise InputError("a sweep needs at least one varied option and one row")
        for place, row in enumerate(self.rows):
            if fault := _fault(row, self.varied):
                raise InputError(f"rows.{place} {fault}")


def _fault(row: Row, varied: tuple[str, ...]) -> str | None:
    for name in (*varied, *_COLUMNS):
        if name not in row:
            return f"lacks {name!r}"
    for name, columns in _INTERVALS.items():
        given = [row[column] for column in columns if row[column] is not None]
        if any(isinstance(cell, str) or not math.isfinite(cell or 0) for cell in given):
            return f"has a {name} that is not a number"
        if given and row[name] is None:
            return f"has an interval for {name}, but no {name}"
    return None


def column_of(option: str) -> str:
    """An option's column. `split` is taken by the split that was measured."""
    return "target_split" if option == "split" else option


def rows_of(values: Mapping[str, Value], result: Result) -> list[Row]:
    """The rows of the point at which the varied options have these values."""
    # JSON has no infinity, so an option that is lifted is written as the command line takes it.
    varied = {column_of(name): "inf" if v == math.inf else v for name, v in values.items()}
    return [varied | row for row in policy_rows(result)]
