"""The paper's classical side: equal thresholds, and its grid bound with the concave envelope."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bellroute.arrays import Floats
from bellroute.model.formulas import CUT_TOLERANCE, Figures, Model, product_weight
from bellroute.policies.classical import Classical, Thresholds
from bellroute.solver.hull import Point, corners

GRID_POINTS = 500
MAX_THRESHOLD = 12.0
# The paper does not state how far its grid starts from the least feasible threshold.
MARGIN = 1e-3

_FINER = 10
_HELD = 1e-6


def _equal(model: Model, cut: float | None, opposite: bool) -> Point[Thresholds]:
    jobs, work = (0.0 if cut is None else float(model.sizes.above(cut, order)) for order in (0, 1))
    split = saving = 0.0
    if 0 < jobs < 1:
        # Between a small job and a large one, w is linear in each size.
        split = 2 * jobs * (1 - jobs)
        saving = split * float(model.benefit((1 - work) / (1 - jobs), work / jobs))
    if opposite:
        split, saving = 1 - split, model.mean_benefit - saving
    return Point(split, saving, Thresholds((cut, cut), opposite))


def _tuned(model: Model, split: float, tail: float) -> list[tuple[float, Point[Thresholds]]]:
    """The threshold with this share of jobs above it, or a mixture of the two nearest."""
    cuts: list[float | None] = [None]
    if 0 < tail < 1:
        cut = float(model.sizes.upper_quantile(tail, 0))
        # Off the quantile itself, where a trace has requests that rounding could send either way.
        cuts += [cut * (1 - CUT_TOLERANCE), cut * (1 + CUT_TOLERANCE) + 1e-300]
    points = [_equal(model, cut, opposite) for opposite in (False, True) for cut in cuts]
    nearest = min(points, key=lambda point: abs(point.split - split))
    if abs(nearest.split - split) <= _HELD:
        return [(1.0, nearest)]
    low = max((p for p in points if p.split < split), key=lambda point: point.split)
    high = min((p for p in points if p.split > split), key=lambda point: point.split)
    share = (split - low.split) / (high.split - low.split)
    return [(1 - share, low), (share, high)]


def equal_thresholds(model: Model, split: float) -> tuple[Classical, Figures]:
    """One threshold for both routers, tuned to this split.

    With a share q of jobs above the threshold, 2q(1 − q) of pairs are split. Beyond ½ one router's
    servers are exchanged. Where sizes are too few for any q to fit, a shared coin mixes two.
    """
    root = math.sqrt(abs(1 - 2 * split))
    tuned = (_tuned(model, split, tail) for tail in ((1 - root) / 2, (1 + root) / 2))
    parts = max(tuned, key=lambda parts: sum(weight * point.saving for weight, point in parts))
    rule = Classical(tuple(replace(point.strategy, weight=weight) for weight, point in parts))
    reached = sum(weight * point.split for weight, point in parts)
    saving = sum(weight * point.saving for weight, point in parts)
    return rule, model.balanced(reached, saving)


@dataclass(frozen=True)
class GridBound:
    """The paper's search at one split below ½, for exponential sizes, in savings E[split · w].

    Attributes:
        best: The most that a point of the grid saves.
        slack: The most that the search can have missed between two points, Lδ/2.
        boundary: What is saved in the limit where one threshold is infinite.
    """

    best: float
    slack: float
    boundary: float

    @property
    def interior(self) -> bool:
        """Whether the maximum lies inside the grid, as the paper's certificate assumes."""
        return self.best > self.boundary

    @property
    def bound(self) -> float:
        """The paper's bound, raised to the boundary's value where that is higher."""
        return max(self.best + self.slack, self.boundary)


def _along_constraint(load: float, split: float, first: Floats) -> tuple[Floats, Floats]:
    """The saving, and its derivative in A's threshold, when B's threshold holds the split."""
    c = product_weight(load)
    tail_a = np.exp(-first)
    a0, a1 = 1 - 2 * tail_a, 1 - 2 * tail_a * (1 + first)
    b0 = (1 - 2 * split) / a0
    second = -np.log((1 - b0) / 2)
    b1 = b0 - (1 - b0) * second
    pull_a, pull_b = c * b1 + b0 / 4, c * a1 + a0 / 4
    # A threshold θ moves E[a·X] by θ for each unit that it moves E[a].
    slope = -tail_a * (first * pull_a + b1 / 4 - b0 / a0 * (second * pull_b + a1 / 4))
    return (c + 0.5 - a1 * pull_a - a0 * b1 / 4) / 2, slope


def grid_bound(load: float, split: float, margin: float = MARGIN) -> GridBound:
    """The paper's Lipschitz bound on deterministic strategies, with its boundary evaluated too."""
    least = -math.log(split)
    grid, step = np.linspace(least + margin, MAX_THRESHOLD, GRID_POINTS, retstep=True)
    finer = np.linspace(grid[0], grid[-1], _FINER * GRID_POINTS)
    lipschitz = np.abs(_along_constraint(load, split, finer)[1]).max()
    # With B's threshold infinite, a pair is split exactly when A's size is above `least`.
    boundary = split * ((product_weight(load) + 0.25) * (1 + least) + 0.25)
    best = _along_constraint(load, split, grid)[0].max()
    return GridBound(float(best), float(lipschitz * step / 2), boundary)


def shared_randomness_bound(splits: Sequence[float], grids: Sequence[GridBound]) -> list[float]:
    """The most that a mixture saves at each of these rising splits, by the paper's method.

    The envelope is of the values reached, and each split then keeps its own slack. The slack grows
    without limit towards ½, so an envelope of the bounds themselves would certify far less.
    """
    reached = np.array([0.0, *(max(grid.best, grid.boundary) for grid in grids)])
    kept = corners(xs := np.array([0.0, *splits]), reached)
    envelope = np.interp(splits, xs[kept], reached[kept]).tolist()
    return [max(mixed, grid.bound) for mixed, grid in zip(envelope, grids, strict=True)]
