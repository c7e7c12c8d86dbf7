"""The routing game of a workload: inputs are sizes, and actions are servers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from bellroute.arrays import Floats
from bellroute.errors import InputError, require
from bellroute.games.game import Game
from bellroute.model.formulas import product_weight

if TYPE_CHECKING:
    from bellroute.model.sizes import Sizes

# The classical value of any game with this many inputs takes some hundredths of a second.
BINS = 20
SPLIT: Floats = 1 - np.eye(2)


def random_order(x: Floats, y: Floats) -> Floats:
    """What bunching adds to a pair's mean wait, if a fair coin says which job goes first."""
    return (x + y) / 4


@dataclass(frozen=True, eq=False)
class JointSizes:
    """Pairs of sizes at routers A and B, in any one unit, with the chance of each pair.

    Attributes:
        cuts: For each router, the sizes at which one of its inputs ends and the next begins.
    """

    sizes: tuple[Floats, Floats]
    chances: Floats
    cuts: tuple[Floats, Floats]

    @classmethod
    def of(
        cls, a: ArrayLike, b: ArrayLike, weights: ArrayLike | None = None, bins: int = BINS
    ) -> Self:
        """These pairs, such as a log's. A router with more than `bins` sizes has them binned."""
        a, b = np.asarray(a, float), np.asarray(b, float)
        weights = np.ones(a.shape) if weights is None else np.asarray(weights, float)
        if a.ndim != 1 or not a.shape == b.shape == weights.shape:
            raise InputError("both routers need one size for each pair", "sizes")
        given = np.array([a, b, weights])
        if not (np.isfinite(given).all() and (given >= 0).all() and weights @ (a + b) > 0):
            raise InputError("sizes must be finite, at least 0 and not all 0", "sizes")
        require(bins >= 1, "bins", "at least 1", bins)
        a, b, chances = a[weights > 0], b[weights > 0], weights[weights > 0] / weights.sum()
        return cls((a, b), chances, (_cuts(a, chances, bins), _cuts(b, chances, bins)))

    @classmethod
    def independent(cls, sizes: "Sizes", mean: float = 1.0, bins: int = BINS) -> Self:
        """Two independent draws from a distribution, labelled as if it had this mean."""
        atoms = sizes.cells().inner
        a, b = np.meshgrid(mean * atoms.sizes, mean * atoms.sizes, indexing="ij")
        return cls.of(a.ravel(), b.ravel(), np.outer(atoms.weights, atoms.weights).ravel(), bins)

    @property
    def mean(self) -> float:
        """The mean size over both routers, which is the unit of waits and payoffs."""
        return float(self.chances @ (self.sizes[0] + self.sizes[1]) / 2)

    @property
    def binned(self) -> bool:
        """Whether some input stands for several sizes."""
        return any(
            len(np.unique(s)) > len(c) + 1 for s, c in zip(self.sizes, self.cuts, strict=True)
        )

    def table(self, values: Floats | float) -> Floats:
        """For each two inputs, the sum over their pairs of chance times value."""
        a, b = (np.searchsorted(c, s, "right") for c, s in zip(self.cuts, self.sizes, strict=True))
        rows, columns = (len(each) + 1 for each in self.cuts)
        sums = np.bincount(a * columns + b, self.chances * values, rows * columns)
        return np.asarray(sums.reshape(rows, columns), float)

    def labels(self, side: int) -> list[str]:
        """The label of each input at this router: its size or its range."""
        distinct, cuts = np.unique(self.sizes[side]), self.cuts[side]
        groups = np.split(distinct, np.searchsorted(distinct, cuts))
        return [" to ".join(dict.fromkeys(f"{s:.12g}" for s in (g[0], g[-1]))) for g in groups]


def _cuts(sizes: Floats, chances: Floats, bins: int) -> Floats:
    """Cuts between all distinct sizes, or into bins with equal shares of jobs plus work."""
    distinct, group = np.unique(sizes, return_inverse=True)
    ends = np.arange(len(distinct) - 1)
    if len(distinct) > bins:
        jobs = np.bincount(group, chances)
        shares = np.cumsum(jobs + jobs * distinct / (jobs @ distinct)) / 2
        ends = np.intersect1d(ends, np.searchsorted(shares, np.arange(1, bins) / bins))
    return np.asarray((distinct[ends] + distinct[ends + 1]) / 2)


def routing_game(
    load: float,
    price: float,
    sizes: JointSizes,
    behind: Callable[[Floats, Floats], Floats] = random_order,
) -> Game:
    """The game that pays w(x, y) − `price` for a split and 0 for a bunch.

    Here w = c·xy + behind(x, y), in mean sizes. A bin pays the mean of w over its pairs, so a
    strategy's value is its true one: binning only limits what a router can tell apart.
    """
    require(0 < load < 1, "load", "between 0 and 1", load)
    x, y = (each / sizes.mean for each in sizes.sizes)
    chances, worth = sizes.table(1.0), sizes.table(product_weight(load) * x * y + behind(x, y))
    labels = sizes.labels(0), sizes.labels(1)
    worth = np.divide(worth, chances, out=worth, where=chances > 0)
    return Game((worth - price)[:, :, None, None] * SPLIT + 0.0, chances, labels)
