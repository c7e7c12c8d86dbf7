"""`sweep`: simulate every point of a grid."""

import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.folders import claim
from bellroute.simulator.workers import Progress, worker_count
from bellroute.stats.result import Result
from bellroute.studies.sweep.grid import GridPoint, points_of
from bellroute.studies.sweep.keys import keys_of
from bellroute.studies.sweep.pools import Processes, Scheduler, check_pool, locally, on_cluster
from bellroute.studies.sweep.result import Row, Sweep, column_of, rows_of
from bellroute.versioned import write_text

TABLES = ("sweep.csv", "sweep.parquet")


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
