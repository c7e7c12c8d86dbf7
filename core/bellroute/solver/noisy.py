"""The routing game when pairs are noisy and some indexes have none.

Both routers learn from the herald whether an index has a pair and how good it is, so they
measure it or fall back together. Measuring wins at a price exactly when the pair's visibility is
above `break_even`, and the best angles do not depend on the visibility. For a state that is not
Werner, the visibility is its best correlation t₁, and the angles depend on the `ratio` t₂/t₁.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from bellroute.arrays import Bools, Floats
from bellroute.quantum.link import Link, Quality
from bellroute.quantum.planes import Planes
from bellroute.solver import anisotropic
from bellroute.solver.hull import Hull, Mixture, Point
from bellroute.solver.rank_two import Directions, RankTwoGame

Cuts = tuple[int, int, bool]
# The angles (None leaves the pair alone), and the thresholds for indexes with no usable pair.
WithFallback = tuple[Directions | None, Cuts]

_MAX_ROUNDS = 4
_HULLS_KEPT = 64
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
    ratio: float = 1.0
    planes: Planes | None = None


def strengths(correlations: Floats) -> tuple[Floats, Floats]:
    """The visibility t₁ and the ratio t₂/t₁ of each correlation matrix."""
    values = np.linalg.svd(correlations, compute_uv=False).astype(float)
    return values[..., 0], ((values[..., 1] + 1e-300) / (values[..., 0] + 1e-300)).round(12)


class NoisySolver:
    """A game's best responses at each price, cached, and their best mixtures."""

    def __init__(
        self, game: RankTwoGame, ends: tuple[Point[Cuts], Point[Cuts]], tolerance: float
    ) -> None:
        self.classical_at = cache(game.classical)
        self._isotropic_at = cache(game.entangled)
        self._anisotropic_at = lru_cache(maxsize=4096)(self._anisotropic)
        self._game = game
        self._ends = ends
        self._tolerance = tolerance
        self._hulls: dict[tuple[float, float, bool, float], Hull[WithFallback]] = {}

    def _anisotropic(self, price: float, ratio: float) -> Point[Directions]:
        starts = self._isotropic_at(price).strategy, self.classical_at(price).strategy[1]
        return anisotropic.best(self._game, price, ratio, *starts)

    def entangled_at(self, price: float, ratio: float = 1.0) -> Point[Directions]:
        """The best angles at this price, for pairs of visibility 1."""
        return self._isotropic_at(price) if ratio == 1 else self._anisotropic_at(price, ratio)

    def break_even(self, price: float, ratio: float = 1.0) -> float:
        """The visibility above which a pair beats the classical policy, at this price."""
        classical = self._game.value(self.classical_at(price), price)
        entangled = self._game.value(self.entangled_at(price, ratio), price)
        return classical / entangled if entangled > max(classical, 0.0) else 1.0

    def _with_fallback(
        self, pair: Point[Directions], cuts: Point[Cuts], share: float, visibility: float
    ) -> Point[WithFallback]:
        """Measure the `share` of indexes that have a pair, and use `cuts` on the rest."""
        split = 0.5 + visibility * (pair.split - 0.5)
        half = self._game.mean_benefit / 2
        saving = half + visibility * (pair.saving - half)
        return Point(
            share * split + (1 - share) * cuts.split,
            share * saving + (1 - share) * cuts.saving,
            (pair.strategy, cuts.strategy),
            cuts.price,
        )

    def _at(
        self, split: float, share: float, visibility: float, force: bool, ratio: float = 1.0
    ) -> Mixture[WithFallback]:
        def best_at(price: float) -> Point[WithFallback]:
            cuts = self.classical_at(price)
            if force or visibility > self.break_even(price, ratio):
                return self._with_fallback(self.entangled_at(price, ratio), cuts, share, visibility)
            return Point(cuts.split, cuts.saving, (None, cuts.strategy), price)

        low, high = (
            Point[WithFallback](end.split, end.saving, (None, end.strategy)) for end in self._ends
        )
        if force:
            never, always = low, high
            low, high = (
                self._with_fallback(
                    Point(end.split, end.saving, Directions(0j, 0j, sign)), end, share, visibility
                )
                for end, sign in zip(self._ends, (-1, 1), strict=True)
            )
            if split < low.split or split > high.split:
                # Noise alone would carry the split past its target, so some pairs must go unused.
                noisy, clean = (low, never) if split < low.split else (high, always)
                weight = (split - clean.split) / (noisy.split - clean.split)
                return Mixture(((weight, noisy), (1 - weight, clean)), self._game.mean_benefit)
            if low.split == high.split:
                return Mixture(((1.0, low),), self._game.mean_benefit)
        key = (share, visibility, force, ratio)
        if key not in self._hulls:
            if len(self._hulls) >= _HULLS_KEPT:
                del self._hulls[next(iter(self._hulls))]
            least = 0.0 if ratio == 1 else _ANISOTROPIC_TOLERANCE * self._game.mean_benefit
            self._hulls[key] = Hull(best_at, (low, high), max(self._tolerance, least))
        return self._hulls[key].at(split)

    def best(
        self, split: float, visibilities: Floats, shares: Floats, price: float, force: bool
    ) -> PairUse:
        """The best use of pairs of these visibilities, starting from a guess at the price.

        The price sets which pairs are worth measuring, and they in turn move the price a little.
        """
        present = shares > 0
        tried: list[PairUse] = []
        for _ in range(_MAX_ROUNDS):
            used = present
            if present.any() and not force:
                least = min(self.break_even(price), visibilities[present].max())
                used = present & (visibilities >= least)
            if any((used == use.used).all() for use in tried):
                break
            share = min(float(shares[used].sum()), 1.0)
            visibility = float(shares[used] @ visibilities[used]) / share if share else 1.0
            tried.append(
                PairUse(used, share, visibility, self._at(split, share, visibility, force))
            )
            price = tried[-1].mixture.price
        return max(tried, key=lambda use: use.mixture.saving)

    def best_axes(
        self, split: float, link: Link, quality: Quality, price: float, force: bool
    ) -> PairUse:
        """As `best`, for any states. The pairs that are measured share one set of axes.

        Those are the best for the pairs' mean state, and in turn set the fidelity above which a
        pair is worth measuring.
        """
        correlations, shares = link.correlations(quality), quality.shares
        present = shares > 0
        if not present.any():
            return self.best(split, np.ones(len(shares)), shares, price, force)
        falling = np.argsort(-np.where(present, quality.fidelities, -1))
        used = present & (force | (quality.fidelities >= quality.fidelities[falling[0]]))
        tried: list[PairUse] = []
        for round_ in range(_MAX_ROUNDS + 1):
            mean = np.average(correlations[used], axis=0, weights=shares[used])
            planes, (visibility, ratio) = (
                Planes.best(mean, link.bell_state),
                map(float, strengths(mean)),
            )
            # The best pairs alone are only a start, and seldom worth solving for.
            if round_ or (used == present).all():
                share = min(float(shares[used].sum()), 1.0)
                mixture = self._at(split, share, visibility, force, ratio)
                tried.append(PairUse(used, share, visibility, mixture, ratio, planes))
                price = mixture.price
            if not force:
                worth = shares * self._gains(planes.project(correlations), price, ratio)
                last = falling[np.argmax(np.cumsum(worth[falling]))]
                used = present & (quality.fidelities >= quality.fidelities[last] - 1e-12)
            if any((used == use.used).all() for use in tried):
                break
        return max(tried, key=lambda use: use.mixture.saving)

    def _gains(self, projected: Floats, price: float, ratio: float) -> Floats:
        """What measuring each state adds to the classical G, at the best angles for this ratio."""
        game, strategy = self._game, self.entangled_at(price, ratio).strategy
        first, both = (
            game.value(anisotropic.play(game, strategy, price, r), price) for r in (0, 1)
        )
        if ratio == 1:
            first = both / 2
        measured = first * projected[:, 0, 0] + (both - first) * projected[:, 1, 1]
        return measured - game.value(self.classical_at(price), price)
