"""The three balanced classes over all splits, and where entanglement certainly wins."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import optimize

from bellroute.compare.question import Goal, Question
from bellroute.compare.search import edge, split_for
from bellroute.model.formulas import Figures
from bellroute.solver.optimal import Solver

if TYPE_CHECKING:
    from bellroute.compare.comparison import Comparison

CLASSES = ("oracle", "entangled", "classical")

# The share of E[w] to which a wait is resolved: far below the certificates' own slack.
_TOLERANCE = 1e-8
_MIN_SEARCH_POINTS = 50
_REGION_STEP = 1e-3
_LIMIT_STEP = 1e-7


@dataclass(frozen=True, kw_only=True)
class OperatingPoint(Figures):
    """A policy's figures, and its name for `--policies`. A balanced class also needs `--split`."""

    policy: str

    def keeps(self, goal: Goal) -> bool:
        """Whether its whole interval keeps the goal's limits."""
        throughput = round(self.throughput - (self.throughput_margin or 0), 9)
        return not goal.shortfall(self.wait + (self.wait_margin or 0), throughput)


@dataclass(frozen=True)
class Advantage:
    """Where the entangled wait is below the bound that no balanced classical strategy passes.

    Attributes:
        regions: Ranges of splits, each end to within 0.001.
        split: Where the gain is largest.
        gain: The classical wait less the entangled wait, there.
        certified_gain: The same from the classical bound, so at most the true gain. None for
            binned joint sizes, which have no bound: the regions then rest on the classical wait.
        share: The gain as a share of the classical wait.
    """

    regions: tuple[tuple[float, float], ...]
    split: float
    gain: float
    certified_gain: float | None
    share: float | None = None


class Curves:
    """An experiment's three classes, solved at whatever splits are asked for."""

    def __init__(self, question: Question) -> None:
        self._question, self._solver = question, Solver(question.experiment.model, _TOLERANCE)
        self.at = cache(self._at)

    @cached_property
    def comparison(self) -> "Comparison":
        # Imported here, so that curves from formulas do not wait for Numba.
        from bellroute.compare.comparison import Comparison

        return Comparison(self._question)

    def _at(self, name: str, split: float) -> OperatingPoint:
        """The best of a class at this split. On shared servers its wait is simulated."""
        given, solver = self._question.experiment, self._solver
        if name == "entangled":
            figures = solver.entangled(split, given.link, given.demand).figures
        else:
            figures = (solver.oracle if name == "oracle" else solver.classical)(split).figures
        if given.fleet.shared:
            candidate = self.comparison.candidates.make(name, split=split)
            figures = self.comparison.simulated(candidate, figures)
        return OperatingPoint(**vars(figures), policy=name)

    def least_wait(self, name: str, throughput: float) -> OperatingPoint | None:
        """The class at the largest split that will do."""
        split = split_for(self._solver.model, throughput)
        return None if split is None else self.at(name, split)

    def most_throughput(self, name: str, wait: float) -> OperatingPoint | None:
        """The smallest split that will do, unless splitting costs no throughput."""

        def holds(split: float) -> bool:
            return self.at(name, split).keeps(Goal(max_wait=wait))

        if not holds(1.0):
            return None
        if self._solver.model.throughput(1.0) == self._solver.model.throughput(0.0):
            return self.at(name, 1.0)
        step = _REGION_STEP if self._solver.model.fleet.shared else _LIMIT_STEP
        return self.at(name, 0.0 if holds(0.0) else edge(holds, 1.0, 0.0, step))

    def _certified_gain(self, split: float) -> float:
        classical = self.at("classical", split)
        least = classical.wait if classical.wait_bound is None else classical.wait_bound
        return least - self.at("entangled", split).wait

    def advantage(self, splits: Sequence[float]) -> Advantage | None:
        """Searched on `splits`, which run from 0 to 1, or on a finer grid; then refined."""
        if len(splits) < _MIN_SEARCH_POINTS:
            splits = np.linspace(0, 1, _MIN_SEARCH_POINTS + 1).tolist()

        def wins(split: float) -> bool:
            return 0 < split < 1 and self._certified_gain(split) > 0

        edges = [
            edge(wins, *((left, right) if wins(left) else (right, left)), _REGION_STEP)
            for left, right in itertools.pairwise(splits)
            if wins(left) != wins(right)
        ]
        if not edges:
            return None
        top = max(range(1, len(splits) - 1), key=lambda place: self._certified_gain(splits[place]))
        refined = optimize.minimize_scalar(
            lambda split: -self._certified_gain(float(split)),
            bounds=(splits[top - 1], splits[top + 1]),
            options={"xatol": _REGION_STEP},
        )
        best = max(splits[top], float(refined.x), key=self._certified_gain)
        classical = self.at("classical", best).wait
        gain = classical - self.at("entangled", best).wait
        regions = tuple(zip(edges[::2], edges[1::2], strict=True))
        certified = self.at("classical", best).wait_bound and self._certified_gain(best)
        return Advantage(regions, best, gain, certified, gain / classical)
