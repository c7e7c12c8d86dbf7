"""The routing game when pairs are noisy and some indexes have none.

Both routers learn from the herald whether an index has a pair and how good it is, so they
measure it or fall back together. They do not learn whether the other detected its half.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from bellroute.arrays import Bools
from bellroute.policies.classical import Thresholds
from bellroute.policies.entangled import Angles
from bellroute.quantum.link import Link, Quality
from bellroute.quantum.planes import Planes
from bellroute.quantum.state import PHI_PLUS, State
from bellroute.solver.hull import Hull, Mixture, Point
from bellroute.solver.pair import Pair, best_planes, forms
from bellroute.solver.rank_two import RankTwoGame
from bellroute.solver.routing_table import Outputs, TableGame

# The angles, as such or in the game's own form, and the thresholds for indexes with no usable pair.
WithFallback = tuple[Any, Thresholds]

_UNUSED = Angles("unused")
_MAX_ROUNDS = 4
# Other pairs than Werner's are solved to fewer figures, which a hull must not mistake for corners.
_ROUGH_TOLERANCE, _LOSSY_TOLERANCE = 1e-9, 1e-7


@dataclass(frozen=True, eq=False)
class PairUse:
    """The fidelities at which a pair is worth measuring, and the best strategy that does so.

    Attributes:
        share: The share of indexes that have such a pair.
        pair: Their mean.
        planes: Where to measure them, unless they are Werner pairs and none is lost.
    """

    used: Bools
    share: float
    pair: Pair
    mixture: Mixture[WithFallback]
    planes: Planes | None = None


def _unused(cuts: Point[Thresholds]) -> Point[WithFallback]:
    return Point(cuts.split, cuts.saving, (_UNUSED, cuts.strategy), cuts.price)


def _mixed(share: float, found: Point[Any], cuts: Point[Thresholds]) -> Point[WithFallback]:
    split = share * found.split + (1 - share) * cuts.split
    saving = share * found.saving + (1 - share) * cuts.saving
    return Point(split, saving, (found.strategy, cuts.strategy), cuts.price)


class NoisySolver:
    """The best mixtures of measuring and falling back. Loss needs the game as a `table`."""

    def __init__(
        self, game: RankTwoGame | TableGame, table: Callable[[], TableGame], tolerance: float
    ) -> None:
        self.classical_at = cache(game.classical)
        self._hull = lru_cache(maxsize=64)(self._new_hull)
        self._game, self._table, self._tolerance = game, table, tolerance

    def game_for(self, pair: Pair) -> RankTwoGame | TableGame:
        return self._table() if pair.lossy else self._game

    def margin(self, price: float, pair: Pair) -> float:
        """What measuring this pair adds to the classical G, which may be below 0."""
        found: Point[Any] = self.game_for(pair).entangled(price, pair)
        return self._game.value(found, price) - self._game.value(self.classical_at(price), price)

    def break_even(self, price: float, ratio: float = 1.0) -> float:
        """The visibility above which a pair beats the classical policy, if no half is lost."""
        classical = self._game.value(self.classical_at(price), price)
        entangled = classical + self.margin(price, Pair(ratio=ratio))
        return classical / entangled if entangled > max(classical, 0.0) else 1.0

    def measuring(self, price: float, share: float, pair: Pair) -> Point[WithFallback]:
        """The best strategy that measures this pair on this share of indexes."""
        return _mixed(share, self.game_for(pair).entangled(price, pair), self.classical_at(price))

    def _new_hull(self, share: float, pair: Pair, force: bool) -> Hull[WithFallback]:
        """The hull when this share of indexes have a pair that may be measured, or must be."""
        whole, (never, always) = self._game.mean_benefit, self._game.ends

        def best_at(price: float) -> Point[WithFallback]:
            if force or self.margin(price, pair) > 1e-14 * whole:
                return self.measuring(price, share, pair)
            return _unused(self.classical_at(price))

        def end(cuts: Point[Thresholds]) -> Point[WithFallback]:
            if not force or pair.lossy:
                return _unused(cuts)
            # Equal angles never split, and opposite ones always do, but for the noise.
            split = 0.5 + pair.visibility * (cuts.split - 0.5)
            angles = Angles("polynomial", ((cuts.split * math.pi / 2,), (0.0,)))
            return _mixed(share, Point(split, split * whole, angles), cuts)

        rough = _LOSSY_TOLERANCE if pair.lossy else (pair.ratio != 1) * _ROUGH_TOLERANCE
        return Hull(best_at, (end(never), end(always)), max(self._tolerance, rough * whole))

    def _at(self, split: float, share: float, pair: Pair, force: bool) -> Mixture[WithFallback]:
        hull, (never, always) = self._hull(share, pair, force), self._game.ends
        low, high = hull.ends
        if low.split <= split <= high.split and low.split < high.split:
            return hull.at(split)
        # Noise alone would carry the split past its target, so some pairs must go unused.
        noisy, clean = (low, never) if split < low.split else (high, always)
        weight = (
            1.0 if split == noisy.split else (split - clean.split) / (noisy.split - clean.split)
        )
        return Mixture(((weight, noisy), (1 - weight, _unused(clean))), self._game.mean_benefit)

    def _own_planes(self, split: float, link: Link, share: float, force: bool) -> Planes:
        """Planes with the best state. A source makes only one, so it is the options' mean."""
        total = weights = 0.0
        for weight, point in self._at(split, share, Pair.of(link, PHI_PLUS), force).parts:
            if isinstance(found := point.strategy[0], Outputs):
                # The routers' axes can undo a sign, or an exchange of |0⟩ and |1⟩.
                total += weight * math.asin(abs(math.sin(2 * found.tilt))) / 2
                weights += weight
        tilt = round(total / weights, 4) if weights else math.pi / 4
        return Planes(state=State.of([math.cos(tilt), 0, 0, math.sin(tilt)]))

    def best(
        self, split: float, link: Link, quality: Quality, price: float, force: bool
    ) -> PairUse:
        """The best use of these pairs, starting from a guess at the price.

        The pairs that are measured share the best axes for their mean state. Those axes and the
        price set the fidelity above which a pair is worth measuring, which moves both a little.
        """
        states, shares, own = quality.states, quality.shares, None
        present = shares > 0
        if not present.any():
            return PairUse(present, 0, Pair(), self._at(split, 0, Pair(), force))
        if link.best_state and link.lossy:
            own = self._own_planes(split, link, min(float(shares.sum()), 1.0), force)
        falling = np.argsort(-np.where(present, quality.fidelities, -1))
        used = present & (force | (quality.fidelities >= quality.fidelities[falling[0]]))
        tried: list[PairUse] = []
        for round_ in range(_MAX_ROUNDS + 1):
            mean = np.average(states[used], axis=0, weights=shares[used])
            planes = own or best_planes(link, mean)
            pair = Pair.of(link, mean, planes)
            # The best pairs alone are only a start, and seldom worth solving for.
            if round_ or (used == present).all():
                share = min(float(shares[used].sum()), 1.0)
                mixture, plain = self._at(split, share, pair, force), link.werner and not link.lossy
                tried.append(PairUse(used, share, pair, mixture, None if plain else planes))
                price = mixture.price
            if not force and present.sum() > 1:
                game: Any = self.game_for(pair)
                operator = game.operator(game.entangled(price, pair).strategy, price, pair)
                values = np.tensordot(forms(link, states, planes), operator)
                worth = shares * (values - self._game.value(self.classical_at(price), price))
                last = falling[np.argmax(np.cumsum(worth[falling]))]
                used = present & (quality.fidelities >= quality.fidelities[last] - 1e-12)
            if any((used == use.used).all() for use in tried):
                break
        return max(tried, key=lambda use: use.mixture.saving)
