"""Choosing each policy's parameters, with the same search for every policy, and blending two."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from bellroute.compare.candidates import Candidate, Candidates
from bellroute.compare.judging import Judge
from bellroute.compare.question import Goal, Question
from bellroute.compare.samples import Sample
from bellroute.model.formulas import Model
from bellroute.policies.blend import Blend
from bellroute.quantum.link import Link
from bellroute.stats.intervals import Interval

_SPLITS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
_HALVINGS = 8
# A simulated throughput must clear the floor by its own error, up to this, so that it is likely
# to clear it again on other requests.
_MAX_MARGIN = 0.005
_MAX_RAISES, _MAX_TABLE_RAISES = 8, 3
# A blend is one more thing to run, so it must save this share of the best single policy's wait.
_MIN_BLEND_GAIN = 0.01

_Family = Callable[[float], Candidate]


@dataclass(frozen=True)
class Mix:
    """`first` for `share` of the time and `second` for the rest.

    Attributes:
        price: The wait that a unit of throughput costs between the two.
    """

    first: Candidate
    second: Candidate
    share: float
    wait: float
    price: float

    @property
    def rounded_share(self) -> float:
        """The share to three decimals, rounded towards more throughput."""
        return int(1000 * self.share) / 1000

    def candidate(self, model: Model) -> Candidate:
        """The `blend` that runs it."""
        first, second, share = self.first, self.second, self.rounded_share
        name = f"blend:{share:g}:{first.name}+{second.name}"
        split = second.split if first.split is None else first.split
        by_name = first.by_name and second.by_name and second.split in (None, split)
        policy = Blend.of(first.policy, second.policy, share, model)
        return Candidate(name, policy, split, first.clock, by_name=by_name)


def best_mix(points: Mapping[Candidate, tuple[float, float]], floor: float) -> Mix | None:
    """Of these (wait, throughput) points, the two that average to the least wait at the floor."""
    candidates = list(points)
    wait, throughput = np.array([*points.values()]).reshape(-1, 2).T
    clock = np.array([each.clock or 0.0 for each in candidates])
    # A run has one clock, and a policy that is run on another is not the one that was tried.
    first, second = np.nonzero(
        (throughput[:, None] < floor)
        & (throughput > floor)
        & (wait[:, None] < wait)
        & (clock[:, None] == clock)
    )
    if not len(first):
        return None
    span = throughput[second] - throughput[first]
    share, price = (throughput[second] - floor) / span, (wait[second] - wait[first]) / span
    mixed = share * wait[first] + (1 - share) * wait[second]
    at = int(mixed.argmin())
    figures = (float(each[at]) for each in (share, mixed, price))
    return Mix(candidates[first[at]], candidates[second[at]], *figures)


def _lower_bound(throughput: Interval) -> float:
    return max(throughput.low or 0.0, throughput.mean - _MAX_MARGIN)


class Tuner:
    """Searches each policy's parameters on one sample.

    A parameter tuned to the very floor misses it on other requests about half the time, and its
    policy would then seem unable to keep the floor. So, given a `judge`, the search is repeated for
    more until the judged throughput is enough. It never looks at the judged waits.

    Attributes:
        tried: The wait and a lower bound on the throughput of every candidate so far.
    """

    def __init__(
        self, question: Question, candidates: Candidates, sample: Sample, judge: Judge | None
    ) -> None:
        self._question, self._candidates, self._sample = question, candidates, sample
        self._goal, self._judge = question.goal, judge
        self._most = question.experiment.task.full_speed
        self.tried: dict[Candidate, tuple[float, float]] = {}

    def _figures(self, candidate: Candidate) -> tuple[float, float]:
        wait, throughput = getattr(candidate.exact, self._goal.measure), candidate.exact.throughput
        if wait and throughput:
            self.tried[candidate] = wait.mean, throughput.mean
        else:
            wait, seen = self._sample.measured(candidate)
            self.tried[candidate] = wait, _lower_bound(throughput or seen)
        return self.tried[candidate]

    def _score(self, candidate: Candidate) -> tuple[float, float]:
        """How far it misses the floor, then its wait. Less is better."""
        wait, throughput = self.tried.get(candidate) or self._figures(candidate)
        return self._goal.shortfall(0.0, throughput), wait

    def _refine(
        self, make: _Family, grid: Sequence[float], digits: int, halvings: int
    ) -> Candidate:
        """The best of a grid, then of the midpoints beside the best, and so on."""
        tried = {float(value): make(value) for value in grid}
        exact = all(getattr(each.exact, self._goal.measure) for each in tried.values())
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

    def _search(self, name: str, link: Link | None = None) -> Candidate:
        """A rough search along one parameter for each setting of the others, then a full one."""
        tuning = self._candidates.tuning(name)
        make = partial(self._candidates.make, name, link=link)
        values: list[float | None] = [*tuning.grid] or [None]
        clocks = self._question.clocks if make(values[0]).policy.uses_pair_index else (None,)
        if tuning.takes_split:
            lines = [partial(make, value, clock=clock) for value, clock in product(values, clocks)]
            grid, digits = [*_SPLITS], tuning.digits if tuning.grid else 3
        elif tuning.grid:
            lines = [partial(make, clock=clock) for clock in clocks]
            grid, digits = tuning.grid, tuning.digits
        else:
            return min((make(clock=clock) for clock in clocks), key=self._score)
        lines.sort(key=lambda line: self._score(self._refine(line, grid, digits, 2)))
        finalists = (self._refine(line, grid, digits, _HALVINGS) for line in lines[:2])
        return min(finalists, key=self._score)

    def _balanced(self, link: Link) -> list[Candidate]:
        """At one split and clock the two have the same throughput, so each may take the other's.

        Otherwise noise at the floor could hold one back, and pass for a gain.
        """
        names, make = ("classical", "entangled"), self._candidates.make
        tuned = [self._search(name, link) for name in names]
        if (met := [each for each in tuned if not self._score(each)[0]]) and tuned[1].uses_pairs:
            options = ([make(name, None, e.split, e.clock, link) for e in met] for name in names)
            tuned = [min(each, key=lambda e: self._score(e)[1]) for each in options]
        return tuned

    def _deficit(self, candidate: Candidate) -> float:
        """How far its judged throughput is below the floor."""
        floor = self._goal.min_throughput
        if not floor or not self._judge or self._goal.forbids(candidate.policy):
            return 0.0
        return floor - self._judge.figure(candidate, "throughput").mean

    def _keeping_floor(self, search: Callable[["Tuner"], list[Candidate]]) -> list[Candidate]:
        first = found = search(self)
        for _ in range(_MAX_RAISES):
            if (lack := self._deficit(short := max(found, key=self._deficit))) <= 0:
                break
            # By halves, since a step too far can cost much wait.
            floor = min(self._figures(short)[1] + max(lack / 2, _MAX_MARGIN), self._most)
            higher = copy.copy(self)
            higher._goal = Goal(objective=self._goal.objective, min_throughput=floor)
            found = search(higher)
        return min(first, found, key=lambda tuned: max(0.0, *map(self._deficit, tuned)))

    def _table(self, name: str, link: Link | None) -> Candidate:
        """A policy that has its own search, asked for just enough to keep the floor."""
        target = floor = self._goal.min_throughput or 0.0
        for _ in range(_MAX_TABLE_RAISES + 1):
            found = replace(self._candidates.make(name, target, link=link), by_name=False)
            if not target or not self._judge or (reached := found.reached or 0.0) < target - 1e-6:
                break
            if (lack := floor - _lower_bound(self._judge.figure(found, "throughput"))) <= 0:
                break
            target = min(round(reached + 1.2 * lack + 1e-4, 4), self._most)
        return found

    def best(self, name: str, link: Link | None = None) -> Candidate:
        """A policy at its best parameters for the goal."""
        if self._candidates.tuning(name).targets_throughput:
            return self._table(name, link)
        return self._keeping_floor(lambda tuner: [tuner._search(name, link)])[0]

    def balanced(self, link: Link) -> list[Candidate]:
        """`classical`, and `entangled` on this link, each at its best split and clock rate."""
        return self._keeping_floor(lambda tuner: tuner._balanced(link))

    def blend(self, tuned: Sequence[Candidate]) -> Mix | None:
        """The best two of all the classical policies tried, if they beat each of `tuned` alone.

        A p99 does not average, and has no blend.
        """
        goal, floor = self._goal, self._goal.min_throughput
        if not floor or goal.objective == "p99":
            return None

        def usable(each: Candidate) -> bool:
            return each.policy.live and not (each.uses_pairs or goal.forbids(each.policy))

        waits = {each: self._figures(each)[0] for each in tuned if usable(each)}
        single = min((wait for e, wait in waits.items() if self._deficit(e) <= 0), default=math.inf)
        points = {
            each: figures
            for each, figures in self.tried.items()
            if figures[0] < math.inf
            and usable(each)
            and each.policy.needs != "replies"
            # A table that keeps the floor is already a blend that was made for it.
            and (each.reached is None or self._deficit(each) > 0)
        }
        for _ in range(_MAX_RAISES):
            mix = best_mix(points, floor)
            if mix is None or mix.wait >= (1 - _MIN_BLEND_GAIN) * single:
                break
            if (lack := self._deficit(mix.candidate(self._question.experiment.model))) <= 0:
                return mix
            floor += lack + _MAX_MARGIN / 5
        return None
