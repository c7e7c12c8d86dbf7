"""The best strategy of each class at a given split."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import optimize

from bellroute.games.game import Game
from bellroute.model.formulas import CUT_TOLERANCE, Figures, Model
from bellroute.model.joint_sizes import BINS, JointSizes
from bellroute.policies.classical import Classical, Thresholds
from bellroute.policies.entangled import Angles, Entangled
from bellroute.policies.oracle import Oracle
from bellroute.quantum.link import Demand, Link, Quality
from bellroute.solver.bounds import RankTwoBounds, TableBounds
from bellroute.solver.hull import Hull
from bellroute.solver.noisy import NoisySolver, PairUse
from bellroute.solver.pair import Pair
from bellroute.solver.rank_two import RankTwoGame
from bellroute.solver.routing_table import TableGame

# The bins of independent sizes, where the fast path does not apply.
_FINE_BINS = 100
# A gain below this share of E[w] is within the error of cutting the sizes into cells.
_MIN_GAIN = 2e-6
# The same for fine bins and for joint sizes, which hold the classical strategy back by about this.
_MIN_FINE_GAIN, _MIN_JOINT_GAIN = 5e-5, 1e-3
_TABLE_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Best:
    """A class's best strategy at one split.

    Attributes:
        price: The fall in mean wait for each unit of extra split, here.
        reason: Why the entangled class settled for a classical policy, if it did.
    """

    rule: Classical | Entangled | Oracle
    figures: Figures
    price: float
    reason: str | None = None


def _rule(parts: Iterable[tuple[float, Thresholds]]) -> Classical:
    return Classical(tuple(replace(option, weight=weight) for weight, option in parts))


class Solver:
    """Solves one model at any number of splits, reusing what it has found.

    For a state that is not Werner, the bound is made tight only at the split `certify`, since
    that takes about a second. Joint sizes have bounds only where no size is binned.
    """

    def __init__(
        self, model: Model, tolerance: float = 1e-12, certify: float | None = None
    ) -> None:
        self.model, self._certify = model, certify
        cells, joint, least = model.sizes.cells(), model.joint, _MIN_GAIN
        table = cache(
            lambda: TableGame(model.load, joint or self.inputs(1, _FINE_BINS), model.turns)
        )
        self._game: RankTwoGame | TableGame
        if joint or model.turns != "random":
            self._game, tolerance = table(), max(tolerance, _TABLE_TOLERANCE)
            if joint.binned if joint else len(cells.cuts) >= _FINE_BINS:
                least = _MIN_JOINT_GAIN if joint else _MIN_FINE_GAIN
        else:
            self._game = RankTwoGame(model.load, cells.inner, cells.cuts)
        self._least_gain = least * model.mean_benefit
        tolerance *= self._game.mean_benefit
        self.noisy = NoisySolver(self._game, table, tolerance)
        self._classical = Hull(self.noisy.classical_at, self._game.ends, tolerance)
        self._oracle: Hull[Any] = Hull(self._game.oracle, self._game.ends, tolerance)

    @cached_property
    def _bounds(self) -> RankTwoBounds | TableBounds | None:
        if isinstance(self._game, RankTwoGame):
            return RankTwoBounds(self.model, self._game)
        unknown = self.model.fleet.shared or (self.model.joint and self.model.joint.binned)
        return None if unknown else TableBounds(self.model)

    def _figures(self, split: float, saving: float, price: float, bound: float | None) -> Figures:
        """Figures, with the least wait that follows from G(price) ≤ `bound`."""
        if bound is None:
            return self.model.balanced(split, saving)
        most = (bound + self.model.mean_benefit - price) / 2 + price * split
        # At either end there is only one strategy.
        return self.model.balanced(split, saving, saving if split in (0, 1) else most)

    def oracle(self, split: float) -> Best:
        """The best that routers who saw both sizes could do."""
        mixture = self._oracle.at(split)
        price = {0.0: 1e300, 1.0: -1.0}.get(split, mixture.price)
        above, down_to = (self._game.oracle(price * (1 + s * CUT_TOLERANCE)).split for s in (1, -1))
        share = (split - above) / (down_to - above) if down_to > above else 0.0
        rule = Oracle(self.model.load, price, min(max(share, 0.0), 1.0), turns=self.model.turns)
        return Best(rule, self.model.balanced(split, mixture.saving), mixture.price)

    def classical_rule(self, split: float) -> Classical:
        """The best policy with shared randomness alone."""
        return _rule((weight, point.strategy) for weight, point in self._classical.at(split).parts)

    def classical(self, split: float) -> Best:
        """The best strategy with shared randomness alone."""
        mixture = self._classical.at(split)
        bound = self._bounds.classical(mixture.price) if self._bounds else None
        figures = self._figures(split, mixture.saving, mixture.price, bound)
        return Best(self.classical_rule(split), figures, mixture.price)

    def classical_price(self, split: float) -> float:
        """The slope of the classical hull at this split."""
        return self._classical.at(min(max(split, 0.0), 1.0)).price

    def inputs(self, mean: float = 1.0, bins: int = BINS) -> JointSizes:
        """The two routers' sizes, with this mean and in at most this many bins each."""
        if joint := self.model.joint:
            return JointSizes.of(mean * joint.sizes[0], mean * joint.sizes[1], joint.chances, bins)
        return JointSizes.independent(self.model.sizes, bins, mean)

    def game(self, split: float, mean: float = 1.0, bins: int = BINS) -> Game:
        """The routing game at this split's price, as a table on those `inputs`."""
        table = TableGame(self.model.load, self.inputs(mean, bins), self.model.turns)
        return table.game(self.classical_price(split))

    def use(self, split: float, link: Link, quality: Quality, force: bool = False) -> PairUse:
        """Which of these pairs to measure, and how."""
        return self.noisy.best(split, link, quality, self.classical_price(split), force)

    def _gain(self, split: float, use: PairUse) -> float:
        gain = use.mixture.saving - self._classical.at(split).saving
        return gain if gain > self._least_gain else 0.0

    def gain(self, split: float, link: Link, quality: Quality) -> float:
        """The classical wait less the entangled wait, without the cost of rules and bounds."""
        return self._gain(split, self.use(split, link, quality))

    def _entangled_bound(
        self, price: float, link: Link, quality: Quality, use: PairUse, tight: bool
    ) -> float | None:
        if (bounds := self._bounds) is None:
            return None
        classical, quantum = bounds.classical(price), bounds.quantum(price)
        if link.lossy:
            return classical + float(quality.shares.sum()) * max(quantum - classical, 0.0)
        # The best value is convex in the ratio, so chords between bounds on it are bounds too.
        visibilities, second, _ = np.linalg.svd(link.correlations(quality), compute_uv=False).T
        ratios = ((second + 1e-300) / (visibilities + 1e-300)).round(12)
        knots = {0.0: classical, 1.0: quantum}
        if tight and use.share and isinstance(bounds, RankTwoBounds):
            for ratio in (use.pair.ratio, ratios[use.used].min(), ratios[use.used].max()):
                if min(abs(ratio - known) for known in knots) > 1e-4:
                    chord = classical + ratio * (quantum - classical)
                    knots[ratio] = min(bounds.at_ratio(price, float(ratio)), chord)
        values = visibilities * np.interp(ratios, *np.transpose(sorted(knots.items())))
        return classical + float(quality.shares @ np.maximum(values - classical, 0.0))

    def entangled(
        self,
        split: float,
        link: Link | None = None,
        demand: Demand | None = None,
        force: bool = False,
    ) -> Best:
        """The best strategy on this link, with angles and fallback chosen together.

        Pairs too poor to help are left alone. If that is all of them the rule is classical,
        unless `force` insists on measuring as many pairs as the split allows. On a noisy link,
        `wait_bound` is for strategies in which both routers measure a pair or both ignore it.
        Under loss it is the bound for perfect pairs at the same indexes.
        """
        link = link or Link()
        quality = link.quality(demand or Demand(1.0))
        use = self.use(split, link, quality, force)
        mixture = use.mixture
        # Any price gives a bound, and that of the unforced optimum gives the tightest.
        price = (self.use(split, link, quality) if force else use).mixture.price
        most = self._entangled_bound(price, link, quality, use, split == self._certify)
        figures = self._figures(split, mixture.saving, price, most)
        if not force and not self._gain(split, use):
            classical = self.classical(split)
            bound = figures.wait_bound and min(figures.wait_bound, classical.figures.wait)
            figures = replace(classical.figures, wait_bound=bound)
            why = f"entangled uses the classical strategy, because {self._cause(split, link, use)}"
            return replace(classical, figures=figures, reason=why)

        game: Any = self.noisy.game_for(use.pair)
        parts = ((weight, point.strategy[0]) for weight, point in mixture.parts)
        options = tuple(
            replace(each if isinstance(each, Angles) else game.angles(each, use.pair), weight=w)
            for w, each in parts
        )
        if use.share > 1 - 1e-12 and all(option.form != "unused" for option in options):
            # The fallback then serves only in a fault, when it alone must hold the split.
            fallback = self.classical_rule(split)
        else:
            fallback = _rule((weight, point.strategy[1]) for weight, point in mixture.parts)
        kept = quality.fidelities[use.used]
        skipped = quality.fidelities[(quality.shares > 0) & ~use.used]
        least = (skipped.max() + kept.min()) / 2 if skipped.size else 0.0
        rule = Entangled(options, fallback, float(least), planes=use.planes)
        return Best(rule, figures, mixture.price)

    def _least(self, price: float, pair_at: Callable[[float], Pair], below: float) -> float | None:
        """The value, if one is from 0.5 to `below`, above which its pair gains at this price."""

        def margin(value: float) -> float:
            pair = pair_at(value)
            # Except on Werner pairs and exact sizes a gain can fade without ending.
            ends = pair.ratio == 1 and not pair.lossy and self._least_gain <= exact
            return self.noisy.margin(price, pair) - self._least_gain * (1e-4 if ends else 2)

        exact, top = _MIN_GAIN * self.model.mean_benefit, below * (1 - _MIN_GAIN)
        if margin(top) <= 0:
            return None
        close = 1e-4 if pair_at(top).lossy else 1e-6
        return 0.5 if margin(0.5) > 0 else optimize.brentq(margin, 0.5, top, xtol=close)

    def _needed(self, split: float, pair_at: Callable[[float], Pair]) -> float | None:
        """`_least` at a split. At a corner of the classical hull, pairs must win at every price."""
        low, high = (self.classical_price(split + step) for step in (1e-7, -1e-7))
        prices = np.unique(np.linspace(low, high, 9)).tolist()
        needed = max(self._least(price, pair_at, 1.0) or 1.0 for price in prices)
        return needed if needed < 1 and 0 < split < 1 else None

    def least_fidelity(self, link: Link, price: float, below: float = 1.0) -> float | None:
        """The fresh fidelity, if one is `below` this, from which the link helps at this price."""
        return self._least(price, lambda fidelity: _youngest(link, fidelity), below)

    def fidelity_needed(self, split: float, link: Link) -> float | None:
        """The fresh fidelity above which this link helps at this split, or None if none does."""
        return self._needed(split, lambda fidelity: _youngest(link, fidelity))

    def efficiency_needed(self, split: float, link: Link) -> float | None:
        """The efficiency at both sides above which this link helps, or None if none does."""
        best = link.pair_log.fidelities.max() if link.pair_log else link.fidelity
        pair = _youngest(link.changed(efficiency=0.5), best)
        return self._needed(split, lambda each: pair._replace(efficiencies=(each, each)))

    def _cause(self, split: float, link: Link, use: PairUse) -> str:
        """Why pairs gain nothing."""
        pair = use.pair
        needed, has = self.fidelity_needed(split, Link()), fidelity_of(pair.visibility)
        if use.share == 0:
            return "the link delivers no pairs"
        if needed is None:
            return f"even perfect pairs gain nothing for these sizes at split {split:g}"
        if link.lossy and (least := self.efficiency_needed(split, link)):
            both = " and ".join(dict.fromkeys(f"{each:g}" for each in link.efficiencies))
            return (
                f"too many photons are lost: the efficiency is {both}, and split {split:g} needs "
                f"{'clearly ' * (min(link.efficiencies) > least)}more than {least:.3f} "
                "at both sides"
            )
        if use.share < pair.visibility - self.noisy.break_even(use.mixture.price, pair.ratio):
            return f"a share of only {use.share:.2g} of the requests get a useful pair"
        if not link.werner:
            return (
                f"the best pairs' correlations, {pair.visibility:.4f} along one axis and "
                f"{pair.visibility * pair.ratio:.4f} across it, are too weak for split {split:g}"
            )
        return (
            f"the pairs' effective fidelity is at best {has:.4f}, and split {split:g} needs "
            f"{'clearly ' * (has > needed)}more than {needed:.4f}"
        )


def _youngest(link: Link, fidelity: float) -> Pair:
    """The link's pair at its earliest use, were it of this fidelity when fresh."""
    return Pair.of(link, link.states(np.array(fidelity), np.array(link.first_age_s)))


def fidelity_of(visibility: float) -> float:
    """The fidelity of the Werner pair that has this visibility."""
    return (3 * visibility + 1) / 4
