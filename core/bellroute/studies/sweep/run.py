"""`sweep`: simulate every point of a grid, for a row for each policy at each point."""

import math
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.folders import claim
from bellroute.presentable import Presentable
from bellroute.simulator.workers import Progress, worker_count
from bellroute.stats.result import FIGURES, Result, interval_columns, policy_rows
from bellroute.studies.sweep.grid import GridPoint, Value, points_of
from bellroute.studies.sweep.keys import keys_of
from bellroute.studies.sweep.pools import Processes, Scheduler, check_pool, locally, on_cluster
from bellroute.versioned import write_text

Row = dict[str, Value | None]

_TEXT_COLUMNS = ("policy", "gain_method", "verdict", "unstable", "notes")
_INTERVALS = {name: tuple(interval_columns(name, None)) for name in (*FIGURES, "gain")}
_COLUMNS = (*_TEXT_COLUMNS, *(column for each in _INTERVALS.values() for column in each))
TABLES = ("sweep.csv", "sweep.parquet")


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


def run_points(
    points: Sequence[GridPoint],
    directory: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Simulate each point that `directory` does not hold yet, and store it as it finishes."""
    workers, store = worker_count(workers), directory / "points"
    places: dict[str, list[int]] = {}
    for place, key in enumerate(keys_of(*(point.experiment for point in points))):
        places.setdefault(key, []).append(place)
    rows: dict[int, list[Row]] = {}
    for key, same in places.items():
        with suppress(InputError):  # A point that cannot be read is run again.
            stored = Result.read(store / f"{key}.json")
            rows |= {place: rows_of(points[place].values, stored) for place in same}
    tell = progress or (lambda done, total: None)
    tell(len(rows), len(points))
    if missing := {key: points[same[0]] for key, same in places.items() if same[0] not in rows}:
        running = locally(missing, workers) if scheduler is None else on_cluster(missing, scheduler)
        with closing(running):
            for key, result in running:
                write_text(store / f"{key}.json", result.to_json())
                rows |= {place: rows_of(points[place].values, result) for place in places[key]}
                tell(len(rows), len(points))
    return Sweep(
        varied=tuple(map(column_of, points[0].values)),
        rows=tuple(row for place in range(len(points)) for row in rows[place]),
    )


def sweep(
    experiment: Experiment | None = None,
    vary: Mapping[str, Any] | Iterable[str] | str = (),
    *,
    out: str | os.PathLike[str] | None = None,
    workers: Processes = None,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> Sweep:
    """Simulate an experiment at every combination of the varied options.

    Args:
        experiment: The options that do not vary.
        vary: Each option's values, as `{"load": [0.5, 0.8]}` or as `"load=0.5,0.8"`, or a list of
            such strings. Any option of the experiment may vary. The first is the plots' axis.
        out: A folder for the table and its page. Points that it already holds are not run again.
        progress: Called with the points done and the points in all, first for those found stored.
    """
    check_pool(workers, scheduler)
    points = points_of(experiment or Experiment(), vary)
    with tempfile.TemporaryDirectory() if out is None else claim(out, "sweep", TABLES) as name:
        folder = Path(name)
        found = run_points(points, folder, workers=workers, scheduler=scheduler, progress=progress)
        for suffix in () if out is None else ("json", "csv", "html"):
            found.save(folder / f"sweep.{suffix}")
    return found
