"""Values of the routing game's G that no classical, or no quantum, strategy exceeds.

Both kinds round each size at random to a neighbour, keeping its mean. docs/mathematics.md says why
that can only raise G.
"""

from functools import cache

import numpy as np

from bellroute.model.formulas import Model
from bellroute.model.joint_sizes import JointSizes
from bellroute.solver.npa import tsirelson_bound
from bellroute.solver.pair import Pair
from bellroute.solver.rank_two import RankTwoGame
from bellroute.solver.routing_table import TableGame

# Every classical strategy on this many sizes is tried in a few thousandths of a second.
_KNOTS = 18
# How tight a certified bound is, as a share of E[w].
_TOLERANCE = 1e-5


class RankTwoBounds:
    """For independent sizes in random order, from the ends of their cells."""

    def __init__(self, model: Model, inner: RankTwoGame) -> None:
        atoms = model.sizes.cells().outer
        self._inner, self._outer = inner, RankTwoGame(model.load, atoms, atoms.sizes[1:])
        self._certified = cache(self._outer.anisotropic_bound)

    def classical(self, price: float) -> float:
        return self._outer.value(self._outer.classical(price), price)

    def quantum(self, price: float) -> float:
        outer = self._outer
        found = (game.entangled(price, Pair()).strategy for game in (self._inner, outer))
        oracle = outer.value(outer.oracle(price), price)
        return min(oracle, *(outer.entangled_bound(lines, price) for lines in found))

    def at_ratio(self, price: float, ratio: float) -> float:
        """For pairs of visibility 1 and this ratio. It takes about a second."""
        return self._certified(price, ratio, _TOLERANCE * self._outer.mean_benefit)


class TableBounds:
    """For any order of service, from a table on a few knots, or on joint sizes with no bins.

    Rounding keeps xy and can only lower min(x, y). What it takes off E[w] is added to each bound.
    """

    def __init__(self, model: Model) -> None:
        sizes = model.joint or JointSizes.rounded(model.sizes, _KNOTS)
        self._table = TableGame(model.load, sizes, model.turns)
        self._allowance = max(model.mean_benefit - self._table.mean_benefit, 0.0)

    def classical(self, price: float) -> float:
        return self._table.value(self._table.classical(price), price) + self._allowance

    def quantum(self, price: float) -> float:
        matrix = self._table.matrix(price)
        return min(tsirelson_bound(matrix), float(np.abs(matrix).sum())) + self._allowance
