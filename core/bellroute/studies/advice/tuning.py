"""Choosing each policy's parameters, with the same search for every policy."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bellroute.policies import registry
from bellroute.policies.classical_on_arrival import ClassicalOnArrival
from bellroute.quantum.link import Link
from bellroute.stats.intervals import ratio
from bellroute.stats.tally import BATCHES
from bellroute.studies.advice.blend import Blend, best_blend
from bellroute.studies.advice.candidates import Candidate, Candidates
from bellroute.studies.advice.goal import Goal
from bellroute.studies.advice.parts import Part

_SPLITS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
_HALVINGS = 8

# A simulated throughput must clear the floor by its own error, up to this, so that it is likely
# to clear it again on the part that judges.
MAX_MARGIN = 0.005
_MAX_RAISES = 8
# A blend is one more thing to run, so it must save this share of the best single policy's wait.
_MIN_BLEND_GAIN = 0.01

# How far it misses the throughput floor, then its wait. Less is better.
_Score = tuple[float, float]
# How much throughput a candidate lacks of the floor when it is judged. It tells nothing of waits.
Lacks = Callable[[Candidate], float]


class Tuner:
    """Searches each family of policies on one part."""

    def __init__(
        self, book: Candidates, part: Part, goal: Goal, clocks: Sequence[float | None]
    ) -> None:
        self._book, self._part, self._goal, self._clocks = book, part, goal, clocks
        self._found: dict[Candidate, tuple[float, float]] = {}

    def _above(self, candidate: Candidate, more: float) -> "Tuner":
        """The same search, with the floor this much above the candidate's throughput here."""
        other = copy.copy(self)
        floor = min(self._figures(candidate)[1] + more, 1.0)
        other._goal = replace(self._goal, min_throughput=floor)
        return other

    def _simulated(self, candidate: Candidate) -> tuple[float, float]:
        """The wait, and a cautious throughput."""
        experiment, objective = self._part.experiment, self._goal.objective
        waits, output, idle = [], np.zeros(BATCHES), np.zeros(BATCHES)
        for run in self._part.runs(candidate):
            if not candidate.rule.equal_treatment and run.overloads(experiment):
                return math.inf, 0.0
            kept = run.batch >= 0
            waits.append(run.wait(objective))
            if self._goal.min_throughput:
                ended = kept & (run.served.idle > 0)
                spells, batch = run.served.idle[ended], run.batch[ended]
                idle += np.bincount(batch, spells, BATCHES)
                output += np.bincount(batch, experiment.task.output(spells), BATCHES)
        found = ratio(output, idle)
        throughput = 0.0 if found is None else max(found.low or 0.0, found.mean - MAX_MARGIN)
        return float(np.mean(waits)), throughput

    def _figures(self, candidate: Candidate) -> tuple[float, float]:
        """The wait and the throughput, from formulas where there are any."""
        if candidate not in self._found:
            exact, objective = candidate.exact, self._goal.objective
            if objective in exact:
                self._found[candidate] = exact[objective], exact["throughput"]
            else:
                wait, throughput = self._simulated(candidate)
                self._found[candidate] = wait, exact.get("throughput", throughput)
        return self._found[candidate]

    def _score(self, candidate: Candidate) -> _Score:
        wait, throughput = self._figures(candidate)
        return self._goal.shortfall(0.0, throughput), wait

    def _line(
        self,
        make: Callable[[float], Candidate],
        grid: Sequence[float],
        digits: int,
        halvings: int = _HALVINGS,
    ) -> Candidate:
        """The best of a grid, then of the midpoints beside the best, and so on."""
        tried = {float(value): make(value) for value in grid}
        exact = all(self._goal.objective in each.exact for each in tried.values())
        for halving in range(halvings):
            values = sorted(tried)
            place = min(range(len(values)), key=lambda at: self._score(tried[values[at]]))
            beside = values[max(place - 1, 0) : place + 2]
            # Away from the floor the wait is flat near its least, and more runs would chase noise.
            if halving >= 2 and not exact and not any(self._score(tried[v])[0] for v in beside):
                break
            for value in {round((values[place] + other) / 2, digits) for other in beside}:
                if value not in tried:
                    tried[value] = make(value)
        return min((tried[value] for value in sorted(tried)), key=self._score)

    def _on_clocks(
        self, make: Callable[..., Candidate], grid: Sequence[float], digits: int
    ) -> Candidate:
        makers = [partial(make, clock=clock) for clock in self._clocks]
        return self._plane(makers, grid, digits)

    def _plane(
        self, makers: Sequence[Callable[[float], Candidate]], grid: Sequence[float], digits: int
    ) -> Candidate:
        """A rough search along every line, and a full one along the best two."""
        ranked = sorted(makers, key=lambda make: self._score(self._line(make, grid, digits, 2)))
        return min((self._line(make, grid, digits) for make in ranked[:2]), key=self._score)

    def _balanced(self, link: Link) -> list[Candidate]:
        """At one split and clock the two have the same throughput, so each may take the other's.

        Otherwise noise at the floor could hold one back, and pass for a gain.
        """
        makers = (self._book.classical, partial(self._book.entangled, link=link))
        tuned = [self._on_clocks(make, _SPLITS, 3) for make in makers]
        if (met := [each for each in tuned if not self._score(each)[0]]) and tuned[1].uses_pairs:
            tuned = [
                min((make(e.split or 0.0, e.clock) for e in met), key=lambda e: self._score(e)[1])
                for make in makers
            ]
        return tuned

    def _size_interval(self) -> Candidate:
        load = self._part.experiment.load
        # Beyond this distance from an equal share of the work, one server is all but overloaded.
        reach = min(0.9 * (1 - load) / (2 * load), 0.49)
        grid = [round(0.5 + reach * step / 4, 4) for step in range(-4, 5)]
        return self._line(self._book.size_interval, grid, 4)

    def _declared(self, name: str) -> Candidate:
        """The best of a policy over the range that it declares, and over the clocks."""
        tuning = registry.tuning(name)

        def make(value: float, clock: float | None = None) -> Candidate:
            return self._book.named(tuning.name(value) if tuning.values else name, clock)

        grid = tuning.grid or [0.0]
        if name == "size-interval-round-robin":
            grid = [groups for groups in grid if groups <= self._part.experiment.servers]
        if make(grid[0]).rule.uses_pair_index:
            return self._on_clocks(make, grid, tuning.digits)
        return self._line(make, grid, tuning.digits)

    def _on_arrival(self) -> Candidate:
        return self._plane(
            [partial(self._book.on_arrival, window=w) for w in ClassicalOnArrival.tuning],
            _SPLITS,
            2,
        )

    def _holding(
        self, search: Callable[["Tuner"], Sequence[Candidate]], lacks: Lacks
    ) -> Sequence[Candidate]:
        """What a search finds or, if that misses the floor when judged, a search for more.

        A parameter tuned to the very floor misses it on other requests about half the time, and
        its whole family would then seem unable to keep the floor.
        """
        first = found = search(self)
        for _ in range(_MAX_RAISES):
            if (lack := lacks(short := max(found, key=lacks))) <= 0:
                break
            # By halves, since a step too far can cost much wait.
            found = search(self._above(short, max(lack / 2, MAX_MARGIN)))
        return min(first, found, key=lambda tuned: max(0.0, *map(lacks, tuned)))

    def balanced(self, link: Link, lacks: Lacks) -> tuple[Candidate, Candidate]:
        """`classical`, and `entangled` on this link, each at its best split and clock rate."""
        classical, entangled = self._holding(lambda tuner: tuner._balanced(link), lacks)
        return classical, entangled

    def blend(self, tuned: Sequence[Candidate], lacks: Lacks) -> tuple[Candidate, Blend] | None:
        """The best two of all the classical policies tried, if they beat each of `tuned` alone.

        A p99 does not average, and has no blend.
        """
        goal = self._goal
        if not goal.min_throughput or goal.objective == "p99":
            return None

        def usable(each: Candidate) -> bool:
            return each.deployable and not (each.uses_pairs or goal.forbids(each.rule))

        waits = {each: self._figures(each)[0] for each in tuned if usable(each)}
        single = min((wait for e, wait in waits.items() if lacks(e) <= 0), default=math.inf)
        points = {
            each: figures
            for each, figures in self._found.items()
            if figures[0] < math.inf
            and usable(each)
            and each.rule.needs != "replies"
            # A table that keeps the floor is already a blend that was made for it.
            and not (each.name.startswith("local-memory") and lacks(each) <= 0)
        }
        floor = goal.min_throughput
        for _ in range(_MAX_RAISES):
            found = best_blend(points, floor, self._book.experiment.model)
            if found is None or found[1].wait >= (1 - _MIN_BLEND_GAIN) * single:
                break
            if (lack := lacks(found[0])) <= 0:
                return found
            floor += lack + MAX_MARGIN / 5
        return None

    def rival(self, name: str, lacks: Lacks) -> Candidate:
        """The best of any other policy. These two have a search of their own."""
        own = {"size-interval": Tuner._size_interval, "classical-on-arrival": Tuner._on_arrival}
        search = own.get(name, partial(Tuner._declared, name=name))
        return self._holding(lambda tuner: [search(tuner)], lacks)[0]
