"""The best strategy of each class at a given split."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.figures import Figures
from bellroute.link import Demand, Link
from bellroute.policies.balanced import Angles, Classical, Entangled
from bellroute.policies.rivals import CUT_TOLERANCE, Oracle
from bellroute.solver.game import Game, Pole, thresholds
from bellroute.solver.hull import Hull, Mixture, Point
from bellroute.theory import Model

_Cuts = tuple[int, int, bool]
_Joint = tuple[Pole | None, _Cuts]

# A gain below this share of E[w] is within the error of cutting the sizes into cells.
_LEAST_GAIN = 2e-6


@dataclass(frozen=True)
class Best:
    """A class's best strategy at one split.

    Attributes:
        price: The fall in mean wait for each unit of extra split, here.
        reason: Why the entangled class settled for a classical rule, if it did.
    """

    rule: Classical | Entangled | Oracle
    figures: Figures
    price: float
    reason: str | None = None


class Solver:
    """Solves one model at any number of splits, reusing what it has found."""

    def __init__(self, model: Model, tolerance: float = 1e-12) -> None:
        cells = model.sizes.cells()
        self.model = model
        self._cuts = cells.cuts
        self._game = Game(model.load, cells.inner)
        self._outer = Game(model.load, cells.outer)
        self._tolerance = tolerance * model.mean_benefit
        self._classical_at = cache(self._game.classical)
        self._entangled_at = cache(self._game.entangled)
        whole, top = model.mean_benefit, len(cells.inner.sizes)
        self._ends = Point(0.0, 0.0, (top, top, False)), Point(1.0, whole, (top, top, True))
        self._classical = Hull(self._classical_at, self._ends, self._tolerance)
        ends = Point(0.0, 0.0, None), Point(1.0, whole, None)
        self._oracle = Hull(self._game.oracle, ends, self._tolerance)
        self._joint: dict[tuple[float, float, bool], Hull[_Joint]] = {}

    def _figures(self, split: float, saving: float, price: float, most_value: float) -> Figures:
        """Figures with the bound that follows from G(price) ≤ `most_value`."""
        most = (most_value + self.model.mean_benefit - price) / 2 + price * split
        # At either end there is only one strategy.
        return self.model.balanced(split, saving, saving if split in (0, 1) else most)

    def oracle(self, split: float) -> Best:
        """The best that routers who saw both sizes could do."""
        mixture = self._oracle.at(split)
        price = {0.0: 1e300, 1.0: -1.0}.get(split, mixture.price)
        above, down_to = (self._game.oracle(price * (1 + s * CUT_TOLERANCE)).split for s in (1, -1))
        share = (split - above) / (down_to - above) if down_to > above else 0.0
        rule = Oracle(self.model.load, price, min(max(share, 0.0), 1.0))
        return Best(rule, self.model.balanced(split, mixture.saving), mixture.price)

    def _rule(self, parts: list[tuple[float, _Cuts]]) -> Classical:
        return Classical(tuple(thresholds(plan, self._cuts, weight) for weight, plan in parts))

    def classical_rule(self, split: float) -> Classical:
        """The best rule with shared randomness alone."""
        return self._rule([(w, point.plan) for w, point in self._classical.at(split).parts])

    def _classical_bound(self, price: float) -> float:
        return self._outer.value(self._outer.classical(price), price)

    def classical(self, split: float) -> Best:
        """The best strategy with shared randomness alone."""
        mixture = self._classical.at(split)
        most = self._classical_bound(mixture.price)
        figures = self._figures(split, mixture.saving, mixture.price, most)
        return Best(self.classical_rule(split), figures, mixture.price)

    def break_even(self, price: float) -> float:
        """The visibility above which a pair beats the classical rule, at this price."""
        classical = self._game.value(self._classical_at(price), price)
        entangled = self._game.value(self._entangled_at(price), price)
        return classical / entangled if entangled > max(classical, 0.0) else 1.0

    def classical_price(self, split: float) -> float:
        """The slope of the classical hull at this split."""
        return self._classical.at(min(max(split, 0.0), 1.0)).price

    def _blend(
        self, pair: Point[Pole], cuts: Point[_Cuts], share: float, visibility: float
    ) -> Point[_Joint]:
        """Measure the `share` of indexes that have a pair, and use `cuts` on the rest."""
        split = 0.5 + visibility * (pair.split - 0.5)
        half = self.model.mean_benefit / 2
        saving = half + visibility * (pair.saving - half)
        return Point(
            share * split + (1 - share) * cuts.split,
            share * saving + (1 - share) * cuts.saving,
            (pair.plan, cuts.plan),
            cuts.price,
        )

    def _joint_at(
        self, split: float, share: float, visibility: float, force: bool
    ) -> Mixture[_Joint]:
        def best_at(price: float) -> Point[_Joint]:
            cuts = self._classical_at(price)
            if force or visibility > self.break_even(price):
                return self._blend(self._entangled_at(price), cuts, share, visibility)
            return Point(cuts.split, cuts.saving, (None, cuts.plan), price)

        ends = [Point[_Joint](end.split, end.saving, (None, end.plan)) for end in self._ends]
        if force:
            ends = [
                self._blend(
                    Point(end.split, end.saving, Pole(0j, 0j, sign)), end, share, visibility
                )
                for end, sign in zip(self._ends, (-1, 1), strict=True)
            ]
            if not ends[0].split <= split <= ends[1].split or ends[0].split == ends[1].split:
                raise InputError(
                    f"forced to use pairs this noisy, the routers cannot hold a split of {split}: "
                    f"they can reach {ends[0].split:.3f} to {ends[1].split:.3f}",
                    "split",
                )
        key = (share, visibility, force)
        if key not in self._joint:
            self._joint[key] = Hull(best_at, (ends[0], ends[1]), self._tolerance)
        return self._joint[key].at(split)

    def _entangled_bound(self, price: float, visibilities: Floats, shares: Floats) -> float:
        classical = self._classical_bound(price)
        inner = self._entangled_at(price).plan
        quantum = min(
            self._outer.entangled_bound(inner, price),
            self._outer.entangled_bound(self._outer.entangled(price, inner.b).plan, price),
            self._outer.value(self._outer.oracle(price), price),
        )
        return classical + float(shares @ np.maximum(visibilities * quantum - classical, 0.0))

    def entangled(
        self,
        split: float,
        link: Link | None = None,
        demand: Demand | None = None,
        force: bool = False,
    ) -> Best:
        """The best strategy on this link, with angles and fallback chosen together.

        Pairs too poor to help are left alone. If that is all of them the rule is classical,
        unless `force` insists on measuring every pair.
        """
        link = link or Link()
        quality = link.quality(demand or Demand(1.0))
        visibilities = link.visibility(quality.fidelities)
        classical = self.classical(split)
        used = quality.shares > 0
        if used.any() and not force:
            used &= visibilities >= min(self.break_even(classical.price), visibilities[used].max())
        share = min(float(quality.shares[used].sum()), 1.0)
        visibility = float(quality.shares[used] @ visibilities[used]) / share if share else 1.0

        mixture = self._joint_at(split, share, visibility, force)
        most = self._entangled_bound(mixture.price, visibilities, quality.shares)
        figures = self._figures(split, mixture.saving, mixture.price, most)
        gain = classical.figures.wait - figures.wait
        if not force and gain <= _LEAST_GAIN * self.model.mean_benefit:
            bound = min(figures.wait_bound or 0.0, classical.figures.wait)
            figures = replace(classical.figures, wait_bound=bound)
            return replace(
                classical, figures=figures, reason=self._why_not(split, share, visibility)
            )

        options = tuple(
            Angles("unused", weight=weight)
            if point.plan[0] is None
            else self._game.angles(point.plan[0], weight)
            for weight, point in mixture.parts
        )
        if share == 1 and all(option.form != "unused" for option in options):
            # The fallback then serves only in a fault, when it alone must hold the split.
            fallback = self.classical_rule(split)
        else:
            fallback = self._rule([(weight, point.plan[1]) for weight, point in mixture.parts])
        skipped = quality.fidelities[(quality.shares > 0) & ~used]
        least = (skipped.max() + quality.fidelities[used].min()) / 2 if skipped.size else 0.0
        return Best(Entangled(options, fallback, float(least)), figures, mixture.price)

    def critical_visibility(self, split: float) -> float | None:
        """The visibility above which pairs help at this split, or None if none does.

        Where the classical hull has a corner, pairs must win at every price that touches it.
        """
        if split in (0, 1):
            return None
        low, high = (self.classical_price(split + step) for step in (1e-7, -1e-7))
        prices = np.linspace(low, high, 9)
        critical = max(self.break_even(float(price)) for price in np.unique(prices))
        return critical if critical < 1 - _LEAST_GAIN else None

    def _why_not(self, split: float, share: float, visibility: float) -> str:
        critical = self.critical_visibility(split)
        if share == 0:
            cause = "the link delivers no pairs"
        elif critical is None:
            cause = f"even perfect pairs gain nothing for these sizes at split {split:g}"
        elif visibility > critical:
            cause = f"only {share:.2g} of requests get a useful pair, too few for a measurable gain"
        else:
            cause = (
                f"the pairs' effective fidelity is {fidelity_of(visibility):.3f}, and split "
                f"{split:g} needs more than {fidelity_of(critical):.3f}"
            )
        return f"entangled uses the classical strategy, because {cause}"


def fidelity_of(visibility: float) -> float:
    """The fidelity of the Werner pair that has this visibility."""
    return (3 * visibility + 1) / 4
