"""A distribution of sizes on few enough values to try every map from size to server."""

from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Floats
from bellroute.model.sizes import Sizes

# Cutting a unit of work off the top loosens the bound about as much as this much added variance.
_CUT_COST = 6.0
_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class Knots:
    """Each size is rounded at random to the knot on either side of it, keeping its mean.

    Attributes:
        variance: What that adds to the variance of a size.
        excess: The mean work in a job that lies above the last knot, and is cut off.
    """

    sizes: Floats
    weights: Floats
    variance: float = 0.0
    excess: float = 0.0

    @property
    def exact(self) -> bool:
        """Whether these are the true sizes."""
        return self.variance == self.excess == 0


def _thinned(sizes: Floats, weights: Floats, count: int) -> Floats:
    """`count` of the sizes, found by dropping the one that matters least, again and again."""
    while len(sizes) > count:
        gaps = np.diff(sizes)
        harm = weights[1:] * gaps * np.append(gaps[1:], _CUT_COST)
        gone = int(harm.argmin()) + 1
        upward = gaps[gone - 1] / (gaps[gone - 1] + gaps[gone]) if gone < len(gaps) else 0.0
        moved, weights = weights[gone], np.delete(weights, gone)
        weights[gone - 1] += moved * (1 - upward)
        weights[gone : gone + 1] += moved * upward
        sizes = np.delete(sizes, gone)
    return sizes


def knots_of(sizes: Sizes, count: int) -> Knots:
    """The distribution itself if it has at most `count` values, and else a rounding of it."""
    outer = sizes.cells().outer
    if len(outer.sizes) <= count:
        return Knots(outer.sizes, outer.weights)
    knots = _thinned(outer.sizes, outer.weights, count)
    for _ in range(_ROUNDS):
        # Between its neighbours, a knot adds least variance where the tail equals its mean there.
        beyond = sizes.above(knots, 1) - knots * sizes.above(knots, 0)
        tail = (beyond[:-2] - beyond[2:]) / (knots[2:] - knots[:-2])
        moved = np.concatenate([knots[:1], sizes.upper_quantile(tail, 0), knots[-1:]])
        if not (np.diff(moved) > 0).all():
            break
        knots = moved
    tails = [sizes.above(knots, order) for order in range(3)]
    mass, work, square = (-np.diff(tail) for tail in tails)
    low, high = knots[:-1], knots[1:]
    upward = (work - low * mass) / (high - low)
    weights = np.append(mass - upward, tails[0][-1]) + np.append(0.0, upward)
    variance = float(((low + high) * work - square - low * high * mass).sum())
    excess = float(tails[1][-1] - knots[-1] * tails[0][-1])
    return Knots(knots, weights, max(variance, 0.0), max(excess, 0.0))
