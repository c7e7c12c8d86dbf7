"""Finding the best strategy at a split from the best strategies at prices.

Each strategy is a point (split, saving), with saving = E[split · w]. A shared coin mixes
strategies, so a class reaches the concave hull of its points. The strategy that is best when
splitting costs ν touches that hull where its slope is ν.
"""

import bisect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import optimize

from bellroute.arrays import Floats, Ints

AnyStrategy = TypeVar("AnyStrategy")

_SPLIT_TOLERANCE = 1e-10
_MAX_STEPS = 200


@dataclass(frozen=True)
class Point(Generic[AnyStrategy]):
    """A strategy, what it achieves, and a price at which it is best (None at the two ends)."""

    split: float
    saving: float
    strategy: AnyStrategy
    price: float | None = None


@dataclass(frozen=True)
class Mixture(Generic[AnyStrategy]):
    """One or two weighted points, and the hull's slope there."""

    parts: tuple[tuple[float, Point[AnyStrategy]], ...]
    price: float

    @property
    def saving(self) -> float:
        """E[split · w] of the mixture."""
        return sum(weight * point.saving for weight, point in self.parts)


class Hull(Generic[AnyStrategy]):
    """A class's hull, computed only where it is needed, and cached."""

    def __init__(
        self,
        best_at: Callable[[float], Point[AnyStrategy]],
        ends: tuple[Point[AnyStrategy], Point[AnyStrategy]],
        tolerance: float,
    ) -> None:
        self._best_at, self.ends, self._tolerance = best_at, ends, tolerance
        self._points = list(ends)

    def at(self, split: float) -> Mixture[AnyStrategy]:
        """The best mixture with this split, which must lie between the two ends."""
        for step in range(_MAX_STEPS):
            place = bisect.bisect_right(self._points, split, key=lambda point: point.split)
            place = min(max(place, 1), len(self._points) - 1)
            low, high = self._points[place - 1 : place + 1]
            share = (split - low.split) / (high.split - low.split)
            chord = (high.saving - low.saving) / (high.split - low.split)
            for point in (low, high):
                # An end has no price of its own, so it cannot stand in for a split beside it.
                if abs(point.split - split) <= (0 if point.price is None else _SPLIT_TOLERANCE):
                    return Mixture(((1.0, point),), chord if point.price is None else point.price)
            # The hull lies under each point's tangent, which may leave no room above the chord.
            for point in (low, high):
                if point.price is not None:
                    room = (point.price - chord) * (split - point.split)
                    if room <= self._tolerance:
                        return Mixture(((1 - share, low), (share, high)), point.price)
            # Interpolating prices is fast where the hull is smooth. Only the chord's own slope
            # can prove that nothing lies above the chord, so every other step tries that.
            prices = [chord]
            if step % 3 != 2 and low.price is not None and high.price is not None:
                prices.insert(0, low.price + share * (high.price - low.price))
            for price in prices:
                point = self._best_at(price)
                lift = point.saving - low.saving - chord * (point.split - low.split)
                if low.split < point.split < high.split and lift > self._tolerance:
                    self._points.insert(place, point)
                    break
            else:
                break
        return Mixture(((1 - share, low), (share, high)), chord)


def corners(xs: Floats, ys: Floats) -> Ints:
    """Which of these points, at rising `xs`, are corners of their concave hull."""
    # Its slopes are the isotonic regression of the points' slopes, and its corners end the blocks.
    steps = np.diff(xs)
    fit = optimize.isotonic_regression(np.diff(ys) / steps, weights=steps, increasing=False)
    return np.asarray(fit.blocks)
