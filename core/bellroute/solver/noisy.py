"""The routing game when pairs are noisy and some indexes have none.

Both routers learn from the herald whether an index has a pair and how good it is, so they
measure it or fall back together. Measuring wins at a price exactly when the pair's visibility is
above `break_even`, and the best angles do not depend on the visibility.
"""

from dataclasses import dataclass
from functools import cache

from bellroute.arrays import Bools, Floats
from bellroute.solver.game import Game, Pole
from bellroute.solver.hull import Hull, Mixture, Point

Cuts = tuple[int, int, bool]
# The angles (None leaves the pair alone), and the thresholds for indexes with no usable pair.
Joint = tuple[Pole | None, Cuts]

_MAX_ROUNDS = 4
_HULLS_KEPT = 64


@dataclass(frozen=True, eq=False)
class Use:
    """Which grades of pair are worth measuring, and the best strategy that measures them.

    Attributes:
        share: The share of indexes that have such a pair.
        visibility: Those pairs' mean visibility.
    """

    used: Bools
    share: float
    visibility: float
    mixture: Mixture[Joint]


class NoisyGame:
    """A game's best responses at each price, remembered, and their best blends."""

    def __init__(self, game: Game, ends: tuple[Point[Cuts], Point[Cuts]], tolerance: float) -> None:
        self.classical_at = cache(game.classical)
        self.entangled_at = cache(game.entangled)
        self._game = game
        self._ends = ends
        self._tolerance = tolerance
        self._hulls: dict[tuple[float, float, bool], Hull[Joint]] = {}

    def break_even(self, price: float) -> float:
        """The visibility above which a pair beats the classical rule, at this price."""
        classical = self._game.value(self.classical_at(price), price)
        entangled = self._game.value(self.entangled_at(price), price)
        return classical / entangled if entangled > max(classical, 0.0) else 1.0

    def _blend(
        self, pair: Point[Pole], cuts: Point[Cuts], share: float, visibility: float
    ) -> Point[Joint]:
        """Measure the `share` of indexes that have a pair, and use `cuts` on the rest."""
        split = 0.5 + visibility * (pair.split - 0.5)
        half = self._game.mean_benefit / 2
        saving = half + visibility * (pair.saving - half)
        return Point(
            share * split + (1 - share) * cuts.split,
            share * saving + (1 - share) * cuts.saving,
            (pair.plan, cuts.plan),
            cuts.price,
        )

    def _at(self, split: float, share: float, visibility: float, force: bool) -> Mixture[Joint]:
        def best_at(price: float) -> Point[Joint]:
            cuts = self.classical_at(price)
            if force or visibility > self.break_even(price):
                return self._blend(self.entangled_at(price), cuts, share, visibility)
            return Point(cuts.split, cuts.saving, (None, cuts.plan), price)

        low, high = (Point[Joint](end.split, end.saving, (None, end.plan)) for end in self._ends)
        if force:
            never, always = low, high
            low, high = (
                self._blend(
                    Point(end.split, end.saving, Pole(0j, 0j, sign)), end, share, visibility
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
        key = (share, visibility, force)
        if key not in self._hulls:
            if len(self._hulls) >= _HULLS_KEPT:
                del self._hulls[next(iter(self._hulls))]
            self._hulls[key] = Hull(best_at, (low, high), self._tolerance)
        return self._hulls[key].at(split)

    def best(
        self, split: float, visibilities: Floats, shares: Floats, price: float, force: bool
    ) -> Use:
        """The best use of pairs of these grades, starting from a guess at the price.

        The price sets which grades are worth measuring, and they in turn move the price a little.
        """
        present = shares > 0
        tried: list[Use] = []
        for _ in range(_MAX_ROUNDS):
            used = present
            if present.any() and not force:
                least = min(self.break_even(price), visibilities[present].max())
                used = present & (visibilities >= least)
            if any((used == use.used).all() for use in tried):
                break
            share = min(float(shares[used].sum()), 1.0)
            visibility = float(shares[used] @ visibilities[used]) / share if share else 1.0
            tried.append(Use(used, share, visibility, self._at(split, share, visibility, force)))
            price = tried[-1].mixture.price
        return max(tried, key=lambda use: use.mixture.saving)
