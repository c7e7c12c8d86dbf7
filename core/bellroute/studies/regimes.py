"""`regimes`: the verdict over a grid of loads and throughputs."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import Annotated, Literal

from bellroute.compare.comparison import Comparison
from bellroute.compare.question import Question
from bellroute.compare.result import Outright, Rival, wait_to_beat
from bellroute.compare.verdict import best_rival, not_covered, verdicts, with_holds
from bellroute.errors import InputError, require, require_type
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.options import Option
from bellroute.presentable import Presentable
from bellroute.simulator.workers import Progress
from bellroute.solver.planning import formula_notes
from bellroute.studies.sweep.grid import GridPoint
from bellroute.studies.sweep.pools import Processes, Scheduler, check_pool, locally, on_cluster

LOADS = (0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.1, 0.2, 0.5, 0.8)
SPLITS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
LAGS = (0.0, 0.1, 0.3, 0.6, 1.0, 1.5, 2.0)
_MAX_VALUES = 50
_MIN_PAIRS, _MAX_PAIRS = 1000, 20_000_000

_Axis = tuple[float, ...] | Iterable[float]


@dataclass(frozen=True)
class Edge:
    """The loads up to which pairs win at one split, interpolated between the map's loads.

    A load is None if they do not win at the lightest, and the heaviest if they win at all of them.
    Between loads that are too far apart to interpolate, it is the last at which they win.

    Attributes:
        then_beaten_by: The rival at the lightest load at which one wins.
    """

    split: float
    proved_to_load: float | None
    unbeaten_to_load: float | None
    then_beaten_by: str | None


@dataclass(frozen=True)
class Lagged:
    """The best rival when one request of each pair comes `lag` mean service times late."""

    load: float
    split: float
    lag: float
    rival: Rival


@dataclass(frozen=True, kw_only=True, repr=False)
class Regimes(Presentable):
    """Where the entangled policy beats every classical policy, over load and throughput.

    Attributes:
        edges: For each split, how far up in load pairs win.
        cells: The verdict at each load and split. A split sets the throughput at each load.
        lagged: How the lead fades as a pair's requests arrive apart, in one cell that pairs win.
        trace: The name of the trace that supplied the sizes, if one did.
    """

    format: Literal["bellroute-regimes"] = "bellroute-regimes"
    format_version: Literal[1] = 1
    edges: tuple[Edge, ...]
    cells: tuple[Outright, ...]
    lagged: tuple[Lagged, ...]
    settings: Settings
    trace: str | None = None
    notes: tuple[str, ...] = ()


# Over a longer step in load, a straight line overstates how far pairs win.
_MAX_STEP = 2.5


def _proof_margin(cell: Outright) -> float | None:
    return 1 - (cell.wait or 0.0) / limit if (limit := wait_to_beat(cell.informed)) > 0 else None


def _rival_margin(cell: Outright) -> float | None:
    return cell.rival.lead.mean if cell.rival else None


def _last_load(
    cells: Sequence[Outright], wins: Sequence[str], margin: Callable[[Outright], float | None]
) -> float | None:
    if cells[0].verdict not in wins:
        return None
    for won, lost in pairwise(cells):
        if lost.verdict not in wins:
            before, after = margin(won), margin(lost)
            near = lost.load <= _MAX_STEP * won.load
            if not near or before is None or after is None or not after < 0 < before:
                return won.load
            return won.load + (lost.load - won.load) * before / (before - after)
    return cells[-1].load


def edge_of(cells: Sequence[Outright]) -> Edge:
    """The edges among cells of one split, in order of rising load."""
    rivals = (cell.rival.name for cell in cells if cell.verdict == "beaten" and cell.rival)
    return Edge(
        split=cells[0].split,
        proved_to_load=_last_load(cells, ["proved"], _proof_margin),
        unbeaten_to_load=_last_load(cells, ["proved", "no known rival"], _rival_margin),
        then_beaten_by=next(rivals, None),
    )


def _axis(values: Iterable[float], name: str, low: float, high: float) -> list[float]:
    require_type(values, Iterable, name, "a list of numbers")
    given = list(values)
    require(len(given) <= _MAX_VALUES, name, f"at most {_MAX_VALUES} numbers", len(given))
    require(bool(given) or name == "lags", name, "one or more numbers", given)
    for value in given:
        require_type(value, Real, name, "a list of numbers")
        require(low <= value <= high, name, f"from {low:g} to {high:g}", value)
    return sorted(set(map(float, given)))


def _column(splits: Sequence[float], experiment: Experiment, threads: int) -> list[Outright]:
    return list(verdicts(Comparison(Question(experiment)), splits))


def _lagged(experiment: Experiment, lag: float) -> Lagged:
    """Pairs may hold a job until the gap has passed, as their rivals may."""
    held = Comparison(Question(replace(experiment, order="short-first"), lag=lag))
    ours = held.least(held.balanced("entangled", experiment.split))
    rival = best_rival(held, held.least(with_holds(held, ours)))
    return Lagged(experiment.load, experiment.split, lag, rival)


def regimes(
    experiment: Experiment | None = None,
    *,
    loads: Annotated[_Axis, Option("The map's columns.")] = LOADS,
    splits: Annotated[_Axis, Option("Its rows. A lower split asks for more throughput.")] = SPLITS,
    lags: Annotated[_Axis, Option("Gaps to try within a pair, in mean service times.")] = LAGS,
    workers: Processes = None,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> Regimes:
    """Map where the entangled policy beats every classical policy, and by how much.

    Args:
        experiment: The sizes, baseline task, link and seed. `pairs` is the length of the run that
            judges each rival. Its `order` is `short-first` unless given.
        progress: Called with the steps done and the steps in all.
    """
    experiment = experiment or Experiment()
    order = experiment.order if "order" in experiment.given else "short-first"
    experiment = Question(replace(experiment, order=order)).experiment
    enough = experiment.pairs is None or _MIN_PAIRS <= experiment.pairs <= _MAX_PAIRS
    require(enough, "pairs", f"from {_MIN_PAIRS:,} to {_MAX_PAIRS:,}", experiment.pairs)
    if reason := not_covered(experiment):
        raise InputError(
            f"the verdict does not apply to {reason}: it is for two routers, two equal servers, "
            "paired Poisson arrivals, true and independent sizes, and a built-in baseline"
        )
    workers = check_pool(workers, scheduler)
    loads, splits = _axis(loads, "loads", 1e-4, 0.95), _axis(splits, "splits", 0, 1)
    lags = _axis(lags, "lags", 0, 1000)
    tell, steps = progress or (lambda done, total: None), len(loads) + bool(lags)

    tell(0, steps)
    work, columns = partial(_column, splits), {}
    points = {str(at): GridPoint({"load": at}, replace(experiment, load=at)) for at in loads}
    if scheduler is not None:
        running = on_cluster(points, scheduler, work)
    elif min(workers, len(points)) > 1:
        running = locally(points, workers, work)
    else:
        running = ((key, work(point.experiment, 1)) for key, point in points.items())
    with closing(running):
        for key, column in running:
            columns[key] = column
            tell(len(columns), steps)
    cells, lagged = [cell for key in points for cell in columns[key]], []
    if lags and (won := [cell for cell in cells if cell.verdict != "beaten"]):
        # The cell that saves the most waiting in a given time, and a proved one if there is any.
        best = max(won, key=lambda c: (c.verdict == "proved", c.load * (c.lead or 0.0)))
        there = replace(experiment, load=best.load, split=best.split)
        lagged = [_lagged(there, lag) for lag in lags]
    tell(steps, steps)
    return Regimes(
        edges=tuple(edge_of(cells[row :: len(splits)]) for row in range(len(splits))),
        cells=tuple(cells),
        lagged=tuple(lagged),
        settings=experiment.settings,
        trace=experiment.trace.name if experiment.trace else None,
        notes=formula_notes(replace(experiment, discipline="fcfs")),
    )
