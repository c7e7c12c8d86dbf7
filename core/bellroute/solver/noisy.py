"""The routing game when pairs are noisy and some indexes have none.

Both routers learn from the herald whether an index has a pair and how good it is, so they
measure it or fall back together. Measuring wins at a price exactly when the pair's visibility, its
best correlation t₁, is above `break_even`. The best angles depend only on the `ratio` t₂/t₁.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from bellroute.arrays import Bools, Floats
from bellroute.quantum.link import Link, Quality
from bellroute.quantum.planes import Planes
from bellroute.solver.hull import Hull, Mixture, Point
from bellroute.solver.rank_two import Cuts, RankTwoGame
from bellroute.solver.routing_table import TableGame

# The angles (None leaves the pair alone), and the thresholds for indexes with no usable pair.
WithFallback = tuple[Floats | None, Cuts]

_MAX_ROUNDS = 4
# Unequal correlations are solved to fewer figures, which a hull must not mistake for corners.
_ANISOTROPIC_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class PairUse:
    """The fidelities at which a pair is worth measuring, and the best strategy that does so.

    Attributes:
        share: The share of indexes that have such a pair.
        visibility: Those pairs' mean visibility.
        planes: Where to measure them, unless they are Werner pairs.
    """

    used: Bools
    share: float
    visibility: float
    mixture: Mixture[WithFallback]
    ratio: float
    planes: Planes | None


def strengths(correlations: Floats) -> tuple[Floats, Floats]:
    """The visibility t₁ and the ratio t₂/t₁ of each correlation matrix."""
    values = np.linalg.svd(correlations, compute_uv=False).astype(float)
    return values[..., 0], ((values[..., 1] + 1e-300) / (values[..., 0] + 1e-300)).round(12)


def _unused(cuts: Point[Cuts]) -> Point[WithFallback]:
    return Point(cuts.split, cuts.saving, (None, cuts.strategy), cuts.price)


class NoisySolver:
    """A game's best responses at each price, cached, and their best mixtures."""

    def __init__(
        self, game: RankTwoGame | TableGame, ends: tuple[Point[Cuts], Point[Cuts]], tolerance: float
    ) -> None:
        self.classical_at = cache(game.classical)
        self._isotropic_at = cache(game.entangled)
        self.entangled_at = lru_cache(maxsize=4096)(self._entangled_at)
        self._hull = lru_cache(maxsize=64)(self._new_hull)
        self._game, self._ends, self._tolerance = game, ends, tolerance

    def _entangled_at(self, price: float, ratio: float) -> Point[Floats]:
        """The best angles at this price, for pairs of visibility 1."""
        if isinstance(self._game, TableGame):
            return self._game.entangled(price, ratio)
        isotropic, cut = self._isotropic_at(price), self.classical_at(price).strategy[1]
        if ratio == 1:
            return isotropic
        return self._game.anisotropic(price, ratio, isotropic.strategy, cut)

    def break_even(self, price: float, ratio: float = 1.0) -> float:
        """The visibility above which a pair beats the classical policy, at this price."""
        classical = self._game.value(self.classical_at(price), price)
        entangled = self._game.value(self.entangled_at(price, ratio), price)
        return classical / entangled if entangled > max(classical, 0.0) else 1.0

    def _new_hull(
        self, share: float, visibility: float, ratio: float, force: bool
    ) -> Hull[WithFallback]:
        """The hull when this share of indexes have a pair that may be measured, or must be."""
        half = self._game.mean_benefit / 2

        def measuring(pair: Point[Floats], cuts: Point[Cuts]) -> Point[WithFallback]:
            return Point(
                share * (0.5 + visibility * (pair.split - 0.5)) + (1 - share) * cuts.split,
                share * (half + visibility * (pair.saving - half)) + (1 - share) * cuts.saving,
                (pair.strategy, cuts.strategy),
                cuts.price,
            )

        def best_at(price: float) -> Point[WithFallback]:
            if force or visibility > self.break_even(price, ratio):
                return measuring(self.entangled_at(price, ratio), self.classical_at(price))
            return _unused(self.classical_at(price))

        def end(cuts: Point[Cuts]) -> Point[WithFallback]:
            pair = Point(cuts.split, cuts.saving, self._game.constant(cuts.split))
            return measuring(pair, cuts) if force else _unused(cuts)

        tolerance = max(self._tolerance, (ratio != 1) * _ANISOTROPIC_TOLERANCE * 2 * half)
        return Hull(best_at, (end(self._ends[0]), end(self._ends[1])), tolerance)

    def _at(self, split: float, hull: Hull[WithFallback]) -> Mixture[WithFallback]:
        low, high = hull.ends
        if low.split <= split <= high.split and low.split < high.split:
            return hull.at(split)
        # Noise alone would carry the split past its target, so some pairs must go unused.
        noisy, clean = (low, self._ends[0]) if split < low.split else (high, self._ends[1])
        weight = (
            1.0 if split == noisy.split else (split - clean.split) / (noisy.split - clean.split)
        )
        return Mixture(((weight, noisy), (1 - weight, _unused(clean))), self._game.mean_benefit)

    def best(
        self, split: float, link: Link, quality: Quality, price: float, force: bool
    ) -> PairUse:
        """The best use of these pairs, starting from a guess at the price.

        The pairs that are measured share the best axes for their mean state. Those axes and the
        price set the fidelity above which a pair is worth measuring, which moves both a little.
        """
        correlations, shares = link.correlations(quality), quality.shares
        present = shares > 0
        if not present.any():
            return PairUse(present, 0, 1, self._at(split, self._hull(0, 1, 1, force)), 1, None)
        falling = np.argsort(-np.where(present, quality.fidelities, -1))
        used = present & (force | (quality.fidelities >= quality.fidelities[falling[0]]))
        tried: list[PairUse] = []
        for round_ in range(_MAX_ROUNDS + 1):
            mean = np.average(correlations[used], axis=0, weights=shares[used])
            planes = link.planes if link.werner else Planes.best(mean, link.bell_state)
            visibility, ratio = map(float, strengths(mean))
            # The best pairs alone are only a start, and seldom worth solving for.
            if round_ or (used == present).all():
                share = min(float(shares[used].sum()), 1.0)
                mixture = self._at(split, self._hull(share, visibility, ratio, force))
                own = None if link.werner else planes
                tried.append(PairUse(used, share, visibility, mixture, ratio, own))
                price = mixture.price
            if not force and present.sum() > 1:
                worth = shares * self._gains(planes.project(correlations), price, ratio)
                last = falling[np.argmax(np.cumsum(worth[falling]))]
                used = present & (quality.fidelities >= quality.fidelities[last] - 1e-12)
            if any((used == use.used).all() for use in tried):
                break
        return max(tried, key=lambda use: use.mixture.saving)

    def _gains(self, projected: Floats, price: float, ratio: float) -> Floats:
        """What measuring each state adds to the classical G, at the best angles for this ratio."""
        game, strategy = self._game, self.entangled_at(price, ratio).strategy
        first, both = (game.value(game.play(strategy, price, r), price) for r in (0, 1))
        first = both / 2 if ratio == 1 else first
        measured = first * projected[:, 0, 0] + (both - first) * projected[:, 1, 1]
        return measured - game.value(self.classical_at(price), price)
