"""Running a sweep, and writing what it found."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from bellroute.simulator.workers import Progress, worker_count
from bellroute.stats.result import Result
from bellroute.studies.sweep.grid import Point
from bellroute.studies.sweep.pools import locally, on_cluster
from bellroute.studies.sweep.store import Store
from bellroute.studies.sweep.table import Row, Table, column_of, rows_of


def sweep(
    points: Sequence[Point],
    directory: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Table:
    """Simulate each point that `directory` does not hold yet, and store it as it finishes.

    `progress` gets the points done and the points in all. Its first call counts those found stored.
    """
    workers, store = worker_count(workers), Store(directory)
    places: dict[str, list[int]] = {}
    for place, point in enumerate(points):
        places.setdefault(store.key(point.experiment), []).append(place)
    rows: dict[int, list[Row]] = {}

    def keep(key: str, result: Result) -> None:
        rows.update({place: rows_of(points[place], result) for place in places[key]})

    missing = {}
    for key, (first, *_) in places.items():
        if (stored := store.get(key)) is None:
            missing[key] = points[first]
        else:
            keep(key, stored)
    tell = progress or (lambda done, total: None)
    tell(len(rows), len(points))
    if missing:
        running = locally(missing, workers) if scheduler is None else on_cluster(missing, scheduler)
        with closing(running):
            for key, result in running:
                store.put(key, result)
                keep(key, result)
                tell(len(rows), len(points))
    return Table(
        varied=tuple(map(column_of, points[0].values)),
        rows=tuple(row for place in range(len(points)) for row in rows[place]),
    )
