"""The best strategy of each class at a given split."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import optimize

from bellroute.games.game import Game
from bellroute.model.formulas import CUT_TOLERANCE, Figures, Model
from bellroute.model.joint_sizes import BINS, JointSizes
from bellroute.policies.classical import Classical
from bellroute.policies.entangled import Angles, Entangled
from bellroute.policies.oracle import Oracle
from bellroute.quantum.link import Demand, Link, Quality
from bellroute.solver.hull import Hull, Point
from bellroute.solver.noisy import NoisySolver, PairUse, strengths
from bellroute.solver.rank_two import Cuts, RankTwoGame, thresholds
from bellroute.solver.routing_table import TableGame

# A gain below this share of E[w] is within the error of cutting the sizes into cells.
_MIN_GAIN = 2e-6
# The same for joint sizes in bins, which hold the classical strategy back by about this much.
_MIN_BINNED_GAIN = 1e-3
# How tight a certified bound is, as a share of E[w].
_BOUND_TOLERANCE = 1e-5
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


class Solver:
    """Solves one model at any number of splits, reusing what it has found.

    For a state that is not Werner, the bound is made tight only at the split `certify`, since
    that takes about a second. For joint sizes the only bound is the classical one, where no size
    is binned.
    """

    def __init__(
        self, model: Model, tolerance: float = 1e-12, certify: float | None = None
    ) -> None:
        cells = model.sizes.cells()
        self.model = model
        self._certify = certify
        self._cuts = cells.cuts
        self._game: RankTwoGame | TableGame = RankTwoGame(model.load, cells.inner)
        self._outer = RankTwoGame(model.load, cells.outer)
        self._certified = cache(self._outer.anisotropic_bound)
        whole, top = model.mean_benefit, len(cells.inner.sizes)
        self._binned = bool(model.joint and model.joint.binned)
        if model.joint:
            self._game, top = TableGame(model.load, model.joint), 0
            whole, tolerance = self._game.mean_benefit, max(tolerance, _TABLE_TOLERANCE)
        tolerance *= whole
        ends = Point(0.0, 0.0, (top, top, False)), Point(1.0, whole, (top, top, True))
        self._noisy = NoisySolver(self._game, ends, tolerance)
        self.break_even, self.classical_at = self._noisy.break_even, self._noisy.classical_at
        self._classical = Hull(self.classical_at, ends, tolerance)
        bare_ends = Point(0.0, 0.0, None), Point(1.0, whole, None)
        self._oracle = Hull(self._game.oracle, bare_ends, tolerance)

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

    def _rule(self, parts: list[tuple[float, Cuts]]) -> Classical:
        if isinstance(self._game, TableGame):
            return Classical(tuple(self._game.thresholds(cuts, weight) for weight, cuts in parts))
        # Either order of the roles is as good. With one fixed order, rules at nearby prices decide
        # most pairs alike, which keeps the noise out of a comparison on common coins.
        return Classical(
            tuple(
                thresholds((min(a, b), max(a, b), opposite), self._cuts, weight)
                for weight, (a, b, opposite) in parts
            )
        )

    def classical_rule(self, split: float) -> Classical:
        """The best policy with shared randomness alone."""
        return self._rule([(w, point.strategy) for w, point in self._classical.at(split).parts])

    def _classical_bound(self, price: float) -> float:
        return self._outer.value(self._outer.classical(price), price)

    def classical(self, split: float) -> Best:
        """The best strategy with shared randomness alone."""
        mixture = self._classical.at(split)
        if self.model.joint:
            saving = mixture.saving
            figures = self.model.balanced(split, saving, None if self._binned else saving)
        else:
            most = self._classical_bound(mixture.price)
            figures = self._figures(split, mixture.saving, mixture.price, most)
        return Best(self.classical_rule(split), figures, mixture.price)

    def classical_price(self, split: float) -> float:
        """The slope of the classical hull at this split."""
        return self._classical.at(min(max(split, 0.0), 1.0)).price

    def game(self, split: float, mean: float = 1.0, bins: int = BINS) -> Game:
        """The routing game at this split's price, as a table. Its labels' sizes have this mean."""
        joint = self.model.joint or JointSizes.independent(self.model.sizes)
        sizes = JointSizes.of(mean * joint.sizes[0], mean * joint.sizes[1], joint.chances, bins)
        return TableGame(self.model.load, sizes).game(self.classical_price(split))

    def _use(self, split: float, link: Link, quality: Quality, force: bool) -> PairUse:
        return self._noisy.best(split, link, quality, self.classical_price(split), force)

    def _gain(self, split: float, use: PairUse) -> float:
        gain = use.mixture.saving - self._classical.at(split).saving
        least = _MIN_BINNED_GAIN if self._binned else _MIN_GAIN
        return gain if gain > least * self.model.mean_benefit else 0.0

    def gain(self, split: float, link: Link, quality: Quality) -> float:
        """The classical wait less the entangled wait, without the cost of rules and bounds."""
        return self._gain(split, self._use(split, link, quality, force=False))

    def _entangled_bound(
        self, price: float, link: Link, quality: Quality, use: PairUse, tight: bool
    ) -> float:
        classical = self._classical_bound(price)
        inner, outer = self._noisy.entangled_at(price, 1.0), self._outer.entangled(price)
        quantum = min(
            *(self._outer.entangled_bound(each.strategy, price) for each in (inner, outer)),
            self._outer.value(self._outer.oracle(price), price),
        )
        # The best value is convex in the ratio, so chords between bounds on it are bounds too.
        visibilities, ratios = strengths(link.correlations(quality))
        knots = {0.0: classical, 1.0: quantum}
        if tight and use.share:
            for ratio in (use.ratio, ratios[use.used].min(), ratios[use.used].max()):
                if min(abs(ratio - known) for known in knots) > 1e-4:
                    close = _BOUND_TOLERANCE * self.model.mean_benefit
                    certified = self._certified(price, float(ratio), close)
                    knots[ratio] = min(certified, classical + ratio * (quantum - classical))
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
        """
        link = link or Link()
        quality = link.quality(demand or Demand(1.0))
        use = self._use(split, link, quality, force)
        mixture = use.mixture
        figures = self.model.balanced(split, mixture.saving)
        if not self.model.joint:
            # Any price gives a bound, and that of the unforced optimum gives the tightest.
            price = (self._use(split, link, quality, force=False) if force else use).mixture.price
            most = self._entangled_bound(price, link, quality, use, split == self._certify)
            figures = self._figures(split, mixture.saving, price, most)
        if not force and not self._gain(split, use):
            classical = self.classical(split)
            bound = figures.wait_bound and min(figures.wait_bound, classical.figures.wait)
            figures = replace(classical.figures, wait_bound=bound)
            why = f"entangled uses the classical strategy, because {self._cause(split, link, use)}"
            return replace(classical, figures=figures, reason=why)

        options = tuple(
            Angles("unused", weight=weight)
            if point.strategy[0] is None
            else self._game.angles(point.strategy[0], weight)
            for weight, point in mixture.parts
        )
        if use.share > 1 - 1e-12 and all(option.form != "unused" for option in options):
            # The fallback then serves only in a fault, when it alone must hold the split.
            fallback = self.classical_rule(split)
        else:
            fallback = self._rule([(weight, point.strategy[1]) for weight, point in mixture.parts])
        kept = quality.fidelities[use.used]
        skipped = quality.fidelities[(quality.shares > 0) & ~use.used]
        least = (skipped.max() + kept.min()) / 2 if skipped.size else 0.0
        rule = Entangled(options, fallback, float(least), planes=use.planes)
        return Best(rule, figures, mixture.price)

    def least_fidelity(self, link: Link, price: float, below: float = 1.0) -> float | None:
        """The fresh fidelity, if one is `below` this, from which the link helps at this price."""
        classical = self._game.value(self.classical_at(price), price)
        # With unequal correlations a gain can fade without ending, so it must be measurable.
        enough = classical + _MIN_GAIN * (1e-4 if link.werner else 2) * self.model.mean_benefit
        enough += 2 * _MIN_BINNED_GAIN * self.model.mean_benefit * self._binned

        def margin(fidelity: float) -> float:
            youngest = link.states(np.array(fidelity), np.array(link.first_age_s))
            visibility, ratio = map(float, strengths(link.contrast * youngest[1:, 1:]))
            pair = self._noisy.entangled_at(price, ratio)
            return visibility * self._game.value(pair, price) - enough

        if margin(below * (1 - _MIN_GAIN)) <= 0:
            return None
        return 0.5 if margin(0.5) > 0 else optimize.brentq(margin, 0.5, below, xtol=1e-6)

    def fidelity_needed(self, split: float, link: Link) -> float | None:
        """The fresh fidelity above which this link helps at this split, or None if none does.

        Where the classical hull has a corner, pairs must win at every price that touches it.
        """
        low, high = (self.classical_price(split + step) for step in (1e-7, -1e-7))
        prices = np.linspace(low, high, 9)
        needed = max(self.least_fidelity(link, p) or 1.0 for p in np.unique(prices).tolist())
        return needed if needed < 1 and 0 < split < 1 else None

    def _cause(self, split: float, link: Link, use: PairUse) -> str:
        """Why pairs gain nothing."""
        needed, has = self.fidelity_needed(split, Link()), fidelity_of(use.visibility)
        if use.share == 0:
            return "the link delivers no pairs"
        if needed is None:
            return f"even perfect pairs gain nothing for these sizes at split {split:g}"
        if use.share < use.visibility - self.break_even(use.mixture.price, use.ratio):
            return f"a share of only {use.share:.2g} of the requests get a useful pair"
        if not link.werner:
            return (
                f"the best pairs' correlations, {use.visibility:.4f} along one axis and "
                f"{use.visibility * use.ratio:.4f} across it, are too weak for split {split:g}"
            )
        return (
            f"the pairs' effective fidelity is at best {has:.4f}, and split {split:g} needs "
            f"{'clearly ' * (has > needed)}more than {needed:.4f}"
        )


def fidelity_of(visibility: float) -> float:
    """The fidelity of the Werner pair that has this visibility."""
    return (3 * visibility + 1) / 4
