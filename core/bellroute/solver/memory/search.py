"""The best blend of two tables found at a throughput.

A table's cost at a price is its wait plus the price times the throughput that it loses. To reach
a throughput, the search takes the two best tables known on either side, improves both at the price
at which they cost the same, and repeats. The result is a local optimum, and no bound.
"""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bellroute.arrays import Bytes, Floats
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.experiment.workload import make_workload
from bellroute.model.workload import Workload
from bellroute.policies.blend import Blend
from bellroute.policies.entangled import Entangled
from bellroute.policies.entangled_memory import EntangledMemory
from bellroute.policies.local_memory import LocalMemory
from bellroute.policies.memory_table import MEASURED, Table, rows_of
from bellroute.policies.policy import Policy
from bellroute.quantum.link import Link
from bellroute.simulator.block import whole_block
from bellroute.simulator.decisions import Routers
from bellroute.solver.memory import descent
from bellroute.solver.memory.moves import moves, starts
from bellroute.solver.optimal import Solver

# The tables are searched on this many pairs at most, and ranked on several times as many.
MAX_PAIRS, _MIN_PAIRS, _RANKED = 40_000, 2000, 5
# No run has this replica, so no table is judged on the requests that it was tuned on.
REPLICA = -1
# Rounds of descent, and more in which the price doubles until some table has enough throughput.
_ROUNDS, _MAX_RAISES = 4, 3
_CUT_STEP = 1.35
_FLEET_OPTIONS = ("routers", "servers", "slots", "speeds")
# As shares of the classical table's wait: how far behind it a start may be that uses the pair
# after long gaps, or always; and the least gain that more search alone would not give.
_NEAR, _FAR, _MIN_GAIN = 0.002, 0.25, 0.01
_SPLIT_STEPS = (0.0, -0.15, 0.15, -0.3)
# After this many time constants a server counts as warm.
_WARM = 12.0


@dataclass(frozen=True)
class Tuned:
    """A policy, and its figures on the requests that it was tuned on."""

    policy: Policy
    wait: float
    throughput: float


@dataclass(frozen=True)
class _Point:
    table: Table
    entangled: Entangled | None
    wait: float
    throughput: float

    def cost(self, price: float) -> float:
        return self.wait - price * self.throughput

    @property
    def policy(self) -> Policy:
        if self.entangled is None:
            return LocalMemory(self.table)
        return EntangledMemory(self.table, self.entangled)


def _hull(points: Sequence[_Point]) -> list[_Point]:
    """The points that are best at some price, by rising throughput and so by rising wait."""
    hull: list[_Point] = []
    for point in sorted(points, key=lambda each: (each.wait, -each.throughput)):
        if hull and point.throughput <= hull[-1].throughput + 1e-9:
            continue
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _slope(low: _Point, high: _Point) -> float:
    return (high.wait - low.wait) / (high.throughput - low.throughput)


def _around(hull: list[_Point], throughput: float) -> list[_Point]:
    """The points either side of a throughput, or the nearest if it is past an end."""
    place = sum(point.throughput < throughput for point in hull)
    return hull[max(place - 1, 0) : place + 1]


def _padded(cuts: Sequence[Sequence[float]]) -> Floats:
    return np.array(list(itertools.zip_longest(*cuts, fillvalue=np.nan)), float).T.copy()


def tuning_workload(experiment: Experiment) -> Workload:
    """Requests of their own, in number to suit `pairs`; or the first half of a replayed log."""
    if experiment.process.kind == "trace":
        whole = make_workload(replace(experiment, pairs=None), 0, REPLICA)
        return whole.select(slice((len(whole) + 1) // 2))
    pairs = _RANKED * min(max(experiment.pairs or MAX_PAIRS, _MIN_PAIRS), MAX_PAIRS)
    return make_workload(replace(experiment, pairs=pairs), pairs, REPLICA)


class _Requests:
    """A workload as the kernels read it, released on a clock's ticks or on arrival."""

    def __init__(
        self, experiment: Experiment, workload: Workload, tick: float | None, weighted: bool
    ) -> None:
        block, task = whole_block(workload, tick, experiment.estimate_weight), experiment.task
        self.block, self.order = block, block.order
        time, size = block.release[block.order], block.size[block.order]
        side = block.side[block.order].astype(np.int8)
        gap = np.empty(len(time))
        for router in range(experiment.fleet.routers):
            gap[side == router] = np.diff(time[side == router], prepend=-np.inf)
        weight = size if weighted and size.any() else np.ones(len(size))
        weight = weight / weight.mean()
        self.buffer_wait = float(np.mean(weight * (time - block.time[block.order])))
        self.work = float(size.sum())
        self.idle = max(experiment.fleet.servers * float(time[-1]) - self.work, 1e-9)
        rows = np.column_stack([time, size, block.seen[block.order], gap, weight])
        rate = float(task.parameter) if task.kind == "warmup" else 0.0
        cold = _WARM / rate if rate else float(task.parameter)
        self.sample = descent.Sample(rows, side, np.zeros_like(side), 1.0, rate, cold)


class MemorySearch:
    """Tunes tables for one experiment. An answer does not depend on what was asked before.

    Args:
        workload: The requests to tune on; by default those of `tuning_workload`.
        weighted: Whether to tune for the size-weighted wait instead of the mean.
    """

    def __init__(
        self, experiment: Experiment, workload: Workload | None = None, weighted: bool = False
    ) -> None:
        if not experiment.fleet.two_by_two:
            if workload is not None:
                raise InputError("a table is tuned on the requests of two routers only", "routers")
            # In a fleet a table picks between the two servers that its link is scheduled.
            plain = {name: getattr(Settings, name) for name in _FLEET_OPTIONS}
            experiment = replace(experiment, strategy=None, **plain)
        self._experiment, self._model = experiment, experiment.model
        self._workload = tuning_workload(experiment) if workload is None else workload
        self._requests = {
            tick: _Requests(experiment, self._workload, tick, weighted)
            for tick in {None, experiment.tick}
        }
        self._searched = 2 * min(max(experiment.pairs or MAX_PAIRS, _MIN_PAIRS), MAX_PAIRS)
        self._picks: dict[Entangled, Bytes] = {}
        self._improved: dict[tuple[_Point, float, tuple[Entangled, ...]], _Point] = {}
        tables = list(dict.fromkeys(starts(self._model)))
        self._starts = [point for each in tables if (point := self._point(each, None))]
        self._starts = self._starts or [_Point(tables[0], None, 0.0, 0.0)]
        # Cuts of size are moved too, unless each size has a bin of its own.
        self._axes = range(len(tables[0].size_cuts) == len(self._model.sizes.cells().cuts), 3)
        # What throughput costs a balanced policy, which sets the scale of prices.
        span = self._model.throughput(0.0) - self._model.throughput(1.0)
        self._price = self._model.mean_benefit / max(span, 1e-6)

    def on(self, link: Link) -> "MemorySearch":
        """The same search on another link. It keeps what was found without pairs."""
        other = copy.copy(self)
        other._experiment, other._picks = replace(self._experiment, link=link), {}
        other._improved = {key: found for key, found in self._improved.items() if not key[2]}
        return other

    def _sample(
        self, table: Table, entangled: Entangled | None
    ) -> tuple[_Requests, descent.Sample]:
        requests = self._requests[self._experiment.tick if entangled else None]
        sample = requests.sample._replace(drain=table.drain)
        if entangled is None:
            return requests, sample
        if entangled not in self._picks:
            # The blind source is a control, which must run the policy that real pairs would.
            settings = replace(self._experiment.settings, source="stream")
            server = Routers(settings, entangled, REPLICA).decide(requests.block).server
            self._picks[entangled] = server[requests.order].astype(np.int8)
        return requests, sample._replace(picked=self._picks[entangled])

    def _point(self, table: Table, entangled: Entangled | None) -> _Point | None:
        """A table's figures, or None if it all but overloads a server, which a short run hides."""
        entangled, load = entangled if table.measures else None, self._model.load
        requests, sample = self._sample(table, entangled)
        wait, lost, work = descent.totals(sample, table.entries, _padded(table.cuts))
        if 2 * load * max(work, requests.work - work) > (0.9 + 0.1 * load) * requests.work:
            return None
        wait = wait / len(sample.side) + requests.buffer_wait
        return _Point(table, entangled, wait, 1 - lost / requests.idle)

    def _descend(self, start: _Point, price: float, angles: tuple[Entangled, ...]) -> _Point:
        """Try each move once, then each cut a step either way, then each choice of angles."""
        table, entangled = start.table, start.entangled or next(iter(angles), None)
        requests, _ = self._sample(table, entangled)
        scaled = price * len(requests.order) / requests.idle

        def searched(entangled: Entangled | None) -> descent.Sample:
            whole, end = self._sample(table, entangled)[1], self._searched
            rows, side, picked = whole.rows[:end], whole.side[:end], whole.picked[:end]
            return whole._replace(rows=rows, side=side, picked=picked)

        sample, entries, cuts = searched(entangled), table.entries.copy(), table.cuts
        trail = descent.trail_of(sample, entries, _padded(cuts), scaled)
        changes = moves(table.shape, bool(angles))
        descent.sweep(sample, entries, _padded(cuts), scaled, trail, changes)
        for axis, place in [(a, p) for a in self._axes for p in range(len(cuts[a]))]:
            for moved in _moved(cuts, axis, place):
                if descent.improves(sample, entries, _padded(moved), scaled, trail):
                    cuts = moved
                    break
        for other in angles if entries.max() >= MEASURED else ():
            if descent.improves(searched(other), entries, _padded(cuts), scaled, trail):
                entangled = other
        size_cuts, lead_cuts, gap_cuts = cuts
        found = Table(size_cuts, lead_cuts, gap_cuts, rows_of(entries), table.drain)
        return self._point(found, entangled) or start

    def _improve(self, start: _Point, price: float, angles: tuple[Entangled, ...]) -> _Point:
        if (start, price, angles) not in self._improved:
            self._improved[start, price, angles] = self._descend(start, price, angles)
        return self._improved[start, price, angles]

    def _refine(
        self, points: list[_Point], throughput: float, angles: tuple[Entangled, ...] = ()
    ) -> list[_Point]:
        """These points, and better ones near this throughput."""
        points, rounds, raised = list(points), _ROUNDS, 0
        while rounds:
            ends = _around(_hull(points), throughput)
            price = _slope(*ends) if len(ends) == 2 else 0.0
            if ends[-1].throughput < throughput:
                raised += 1
                price = self._price * 2**raised
            rounds -= ends[-1].throughput >= throughput or raised > _MAX_RAISES
            points += [self._improve(end, price, angles) for end in ends]
        return points

    def _blend(self, points: list[_Point], throughput: float) -> Tuned:
        ends = _around(_hull(points), throughput)
        if len(ends) == 1:
            return Tuned(ends[0].policy, ends[0].wait, ends[0].throughput)
        low, high = ends
        share = (high.throughput - throughput) / (high.throughput - low.throughput)
        policy = Blend.of(low.policy, high.policy, round(share, 4), self._model)
        return Tuned(policy, share * low.wait + (1 - share) * high.wait, throughput)

    def local(self, throughput: float) -> Tuned:
        """`local-memory`: the least wait with this throughput, or the most throughput found."""
        return self._blend(self._refine(self._starts, throughput), throughput)

    def _angles(self, throughput: float, solver: Solver) -> tuple[Entangled, ...]:
        """The entangled policies near the split that gives this throughput, nearest first."""
        experiment, splits = self._experiment, np.linspace(1, 0, 101)
        near = np.interp(throughput, [self._model.throughput(each) for each in splits], splits)
        # A cell that follows the pair is seldom the only one, so the angles may suit any split.
        splits = np.clip(near + np.array(_SPLIT_STEPS), 0.05, 0.95).round(2)
        rules = (solver.entangled(s, experiment.link, experiment.demand).rule for s in splits)
        return tuple(dict.fromkeys(rule for rule in rules if isinstance(rule, Entangled)))

    def _measuring(self, end: _Point, bins: int, angles: Sequence[Entangled]) -> list[_Point]:
        """A table with the pair in its last gap bins, under each choice of angles.

        An outcome is a fair coin, so it helps where a router has no reason to prefer a server.
        """
        entries = end.table.entries.copy()
        entries[..., -bins:, :] = MEASURED
        table = replace(end.table, rows=rows_of(entries))
        return [point for each in angles if (point := self._point(table, each))]

    def entangled(self, throughput: float, solver: Solver) -> Tuned:
        """`entangled-memory`, which is `local` unless pairs do clearly better."""
        points, angles = self._refine(self._starts, throughput), self._angles(throughput, solver)
        plain, ends = self._blend(points, throughput), _around(_hull(points), throughput)
        price = _slope(*ends) if len(ends) == 2 else 0.0
        found = []
        for tried, slack in (
            ([p for end in ends for p in self._measuring(end, 1, angles)], _NEAR),
            (self._measuring(ends[0], ends[0].table.shape[3], angles), _FAR),
        ):
            best = min(tried, key=lambda point: point.cost(price), default=None)
            if best and best.cost(price) < ends[0].cost(price) + slack * plain.wait:
                found += [*tried, self._improve(best, price, angles)]
        if not found:
            return plain
        # Under a clock a blend with a classical table would make that wait for the tick too.
        points = found + points * (self._experiment.tick is None)
        tuned = self._blend(self._refine(points, throughput, angles), throughput)
        short = min(throughput, plain.throughput) - tuned.throughput > 1e-9
        gains = tuned.policy.may_measure() and tuned.wait < (1 - _MIN_GAIN) * plain.wait
        return tuned if gains and not short else plain


def _moved(
    cuts: tuple[tuple[float, ...], ...], axis: int, place: int
) -> list[tuple[tuple[float, ...], ...]]:
    """The cuts with one of them a step up, and a step down, where that keeps their order."""
    found = []
    for step in (_CUT_STEP, 1 / _CUT_STEP):
        row = list(cuts[axis])
        row[place] = float(f"{row[place] * step:.6g}")
        if row == sorted(row) and abs(row[place]) > 1e-6:
            found.append((*cuts[:axis], tuple(row), *cuts[axis + 1 :]))
    return found
