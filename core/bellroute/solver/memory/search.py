"""The best blend of two tables found at a throughput.

A table's cost at a price is its wait plus the price times the throughput that it loses. To reach
a throughput, the search takes the two best tables known on either side, improves both at the price
at which they cost the same, and repeats. The result is a local optimum, and no bound.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bellroute.arrays import Bytes, Floats
from bellroute.errors import InputError, require
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.experiment.workload import make_workload
from bellroute.model.baseline import Curve
from bellroute.model.workload import Workload
from bellroute.policies.blend import Blend
from bellroute.policies.entangled import Entangled
from bellroute.policies.memory import MEASURED, EntangledMemory, LocalMemory, Table, rows_of
from bellroute.policies.policy import Policy, Resolved
from bellroute.quantum.link import Link
from bellroute.simulator.block import whole_block
from bellroute.simulator.system import System
from bellroute.solver.hull import corners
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
_FLEET_OPTIONS = ("routers", "servers", "slots", "speeds", "discipline")
# As shares of the classical table's wait: how far behind it a start may be that uses the pair
# after long gaps, or always; and the least gain that more search alone would not give.
_NEAR, _FAR, _MIN_GAIN = 0.002, 0.25, 0.01
_SPLIT_STEPS = (0.0, -0.15, 0.15, -0.3)
# After this many time constants a server counts as warm.
_WARM = 12.0
# The search takes a user's own task to gain no more speed after this long.
_LONGEST_SPELL = 1000.0

# An entangled policy, and the link that it measures.
_Pairs = tuple[Entangled, Link]
_Cuts = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class _Point:
    table: Table
    entangled: _Pairs | None
    wait: float
    throughput: float

    def cost(self, price: float) -> float:
        return self.wait - price * self.throughput

    @property
    def policy(self) -> Policy:
        if self.entangled is None:
            return LocalMemory(self.table)
        return EntangledMemory(self.table, self.entangled[0])


def _around(points: Sequence[_Point], throughput: float) -> tuple[list[_Point], float]:
    """The best points either side of a throughput, or the nearest past an end, and their price."""
    best: list[_Point] = []
    for point in sorted(points, key=lambda each: (each.wait, -each.throughput)):
        if not best or point.throughput > best[-1].throughput + 1e-9:
            best.append(point)
    xs, waits = np.transpose([(each.throughput, each.wait) for each in best])
    hull = corners(xs, -waits)
    place = int(np.searchsorted(xs[hull], throughput))
    ends = hull[max(place - 1, 0) : place + 1]
    price = np.ptp(waits[ends]) / np.ptp(xs[ends]) if len(ends) == 2 else 0.0
    return [best[end] for end in ends], float(price)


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
        block = block.short_first if experiment.turns == "short-first" else block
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
        self.warm_speed, curve = 1.0, np.empty((3, 0))
        if isinstance(task, Curve):
            cold = min(task.idle[-1], _LONGEST_SPELL)
            self.warm_speed, idle = task.speed(cold), np.array(task.idle[:-1])
            lost = self.warm_speed * idle - task.outputs[:-1]
            curve = np.array([idle, lost, self.warm_speed - task.speeds])
        self.sample = descent.Sample(rows, side, np.zeros_like(side), 1.0, rate, cold, curve)


class MemorySearch:
    """Tunes tables for one experiment. An answer does not depend on what was asked before.

    Args:
        workload: The requests to tune on; by default those of `tuning_workload`.
        weighted: Whether to tune for the size-weighted wait instead of the mean.
    """

    def __init__(
        self, experiment: Experiment, workload: Workload | None = None, weighted: bool = False
    ) -> None:
        self._by_name = workload is None and not weighted
        self._in_fleet = not experiment.fleet.two_by_two
        if self._in_fleet:
            if workload is not None:
                raise InputError("a table is tuned on the requests of two routers only", "routers")
            # In a fleet a table picks between the two servers that its link is scheduled.
            plain = {name: getattr(Settings, name) for name in _FLEET_OPTIONS}
            # At light load, shared servers cost twice what the shorter job going first does.
            order = "short-first" if experiment.fleet.shared else experiment.order
            experiment = replace(experiment, strategy=None, order=order, **plain)
        self._experiment, self._model = experiment, experiment.model
        self._workload = tuning_workload(experiment) if workload is None else workload
        self._requests = {
            tick: _Requests(experiment, self._workload, tick, weighted)
            for tick in {None, experiment.tick}
        }
        self._searched = 2 * min(max(experiment.pairs or MAX_PAIRS, _MIN_PAIRS), MAX_PAIRS)
        self._picks = cache(self._picked)
        self._improve = cache(self._descend)
        tables = list(dict.fromkeys(starts(self._model)))
        self._starts = [point for each in tables if (point := self._point(each, None))]
        self._starts = self._starts or [_Point(tables[0], None, 0.0, 0.0)]
        # Cuts of size are moved too, unless each size has a bin of its own.
        self._axes = range(len(tables[0].size_cuts) == len(self._model.sizes.cells().cuts), 3)

    def _picked(self, entangled: Entangled, link: Link) -> Bytes:
        """The server that each request's half of a pair picks."""
        requests = self._requests[self._experiment.tick]
        # The blind source is a control, which must run the policy that real pairs would.
        settings = replace(self._experiment, link=link, source="stream").settings
        server = System(settings, entangled, REPLICA).decide(requests.block)
        return server[requests.order].astype(np.int8)

    def _sample(self, table: Table, pairs: _Pairs | None) -> tuple[_Requests, descent.Sample]:
        requests = self._requests[self._experiment.tick if pairs else None]
        picked = self._picks(*pairs) if pairs else requests.sample.picked
        return requests, requests.sample._replace(drain=table.drain, picked=picked)

    def _point(self, table: Table, entangled: _Pairs | None) -> _Point | None:
        """A table's figures, or None if it all but overloads a server, which a short run hides."""
        entangled, load = entangled if table.measures else None, self._model.load
        requests, sample = self._sample(table, entangled)
        wait, lost, work = descent.totals(sample, table.entries, _padded(table.cuts))
        if 2 * load * max(work, requests.work - work) > (0.9 + 0.1 * load) * requests.work:
            return None
        wait = wait / len(sample.side) + requests.buffer_wait
        return _Point(table, entangled, wait, requests.warm_speed - lost / requests.idle)

    def _descend(self, start: _Point, price: float, angles: tuple[_Pairs, ...]) -> _Point:
        """Try each move once, then each cut a step either way, then each choice of angles."""
        table, entangled = start.table, start.entangled or next(iter(angles), None)
        requests, _ = self._sample(table, entangled)
        scaled = price * len(requests.order) / requests.idle

        def searched(entangled: _Pairs | None) -> descent.Sample:
            whole, end = self._sample(table, entangled)[1], self._searched
            rows, side, picked = whole.rows[:end], whole.side[:end], whole.picked[:end]
            return whole._replace(rows=rows, side=side, picked=picked)

        sample, entries, cuts = searched(entangled), table.entries.copy(), table.cuts
        run = descent.run_of(sample, entries, _padded(cuts), scaled)
        changes = moves(table.shape, bool(angles))
        entries = descent.sweep(sample, entries, _padded(cuts), scaled, run, changes)
        for axis, place in [(a, p) for a in self._axes for p in range(len(cuts[a]))]:
            for moved in _moved(cuts, axis, place):
                if descent.improves(sample, entries, _padded(moved), scaled, run):
                    cuts = moved
                    break
        for other in angles if entries.max() >= MEASURED else ():
            if descent.improves(searched(other), entries, _padded(cuts), scaled, run):
                entangled = other
        size_cuts, lead_cuts, gap_cuts = cuts
        found = Table(size_cuts, lead_cuts, gap_cuts, rows_of(entries), table.drain)
        return self._point(found, entangled) or start

    def _refine(
        self, points: list[_Point], throughput: float, angles: tuple[_Pairs, ...] = ()
    ) -> list[_Point]:
        """These points, and better ones near this throughput."""
        points, rounds, raised = list(points), _ROUNDS, 0
        while rounds:
            ends, price = _around(points, throughput)
            if ends[-1].throughput < throughput:
                raised += 1
                price = self._model.typical_price * 2**raised
            rounds -= ends[-1].throughput >= throughput or raised > _MAX_RAISES
            points += [self._improve(end, price, angles) for end in ends]
        return points

    def _blend(self, points: list[_Point], throughput: float) -> tuple[Policy, float, float]:
        """The best policy among these at this throughput, with its wait and its throughput."""
        (low, *higher), price = _around(points, throughput)
        for high in higher:
            share = (high.throughput - throughput) / (high.throughput - low.throughput)
            policy = Blend.of(low.policy, high.policy, round(share, 4), self._model)
            return policy, low.cost(price) + price * throughput, throughput
        return low.policy, low.wait, low.throughput

    def _angles(self, throughput: float, solver: Solver, link: Link) -> tuple[_Pairs, ...]:
        """The entangled policies near the split that gives this throughput, nearest first."""
        splits = np.linspace(1, 0, 101)
        near = np.interp(throughput, [self._model.throughput(each) for each in splits], splits)
        # A cell that follows the pair is seldom the only one, so the angles may suit any split.
        splits = np.clip(near + np.array(_SPLIT_STEPS), 0.05, 0.95).round(2)
        rules = (solver.entangled(each, link, self._experiment.demand).rule for each in splits)
        return tuple(dict.fromkeys((rule, link) for rule in rules if isinstance(rule, Entangled)))

    def _measuring(self, end: _Point, bins: int, angles: Sequence[_Pairs]) -> list[_Point]:
        """A table with the pair in its last gap bins, under each choice of angles.

        An outcome is a fair coin, so it helps where a router has no reason to prefer a server.
        """
        entries = end.table.entries.copy()
        entries[..., -bins:, :] = MEASURED
        table = replace(end.table, rows=rows_of(entries))
        return [point for each in angles if (point := self._point(table, each))]

    def _with_pairs(
        self, points: list[_Point], throughput: float, angles: tuple[_Pairs, ...]
    ) -> list[_Point]:
        """Points that use pairs, if those do clearly better than these, and else these."""
        (ends, price), found = _around(points, throughput), []
        _, plain_wait, plain_reached = self._blend(points, throughput)
        for tried, slack in (
            ([p for end in ends for p in self._measuring(end, 1, angles)], _NEAR),
            (self._measuring(ends[0], ends[0].table.shape[3], angles), _FAR),
        ):
            best = min(tried, key=lambda point: point.cost(price), default=None)
            if best and best.cost(price) < ends[0].cost(price) + slack * plain_wait:
                found += [*tried, self._improve(best, price, angles)]
        if not found:
            return points
        # Under a clock a blend with a classical table would make that wait for the tick too.
        found = self._refine(found + points * (self._experiment.tick is None), throughput, angles)
        policy, wait, reached = self._blend(found, throughput)
        gains = policy.may_measure() and wait < (1 - _MIN_GAIN) * plain_wait
        return found if gains and reached >= min(throughput, plain_reached) - 1e-9 else points

    def best(self, name: str, target: float, pairs: tuple[Solver, Link] | None = None) -> Resolved:
        """The tables with the least wait at a throughput, or with the most throughput found."""
        most = self._model.baseline.full_speed
        form = f"{name} with a throughput from 0 to {most:g}"
        require(0 <= target <= most, "policies", form, target)
        points = self._refine(self._starts, target)
        if pairs:
            points = self._with_pairs(points, target, self._angles(target, *pairs))
        policy, _, reached = self._blend(points, target)
        notes = self._notes(target, reached, unused=bool(pairs) and not policy.may_measure())
        note = " ".join(f"{name} {each}." for each in notes) or None
        return Resolved(policy, note=note, by_name=self._by_name, reached=reached)

    def _notes(self, target: float, reached: float, unused: bool) -> Iterator[str]:
        """Where a table misses what was asked of it, or was tuned for something else."""
        if reached < target - 1e-3:
            yield (
                f"falls short of throughput {target:.4f}: the most that the search found is "
                f"{reached:.4f}"
            )
        if unused:
            yield f"uses no pairs: the search found none that beat {LocalMemory.kind}"
        if self._in_fleet:
            yield (
                "was tuned for two routers and two first-come-first-served servers, and picks "
                "between the two that its link is scheduled: in this fleet it may miss its "
                "throughput, and others may wait less"
            )
        if self._experiment.process.kind == "trace":
            yield (
                "was tuned on the first half of the log that it runs on, which flatters it: advise "
                "judges on the second half alone"
            )


def _moved(cuts: _Cuts, axis: int, place: int) -> Iterator[_Cuts]:
    """The cuts with one of them a step up, and a step down, where that keeps their order."""
    for step in (_CUT_STEP, 1 / _CUT_STEP):
        row = list(cuts[axis])
        row[place] = float(f"{row[place] * step:.6g}")
        if row == sorted(row) and abs(row[place]) > 1e-6:
            yield (*cuts[:axis], tuple(row), *cuts[axis + 1 :])
