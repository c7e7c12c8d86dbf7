"""The two routers' joint sizes, and finding them in a log that names the routers."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bellroute.arrays import Floats, Ints
from bellroute.model.sizes import Atoms, Sizes
from bellroute.model.workload import planned_ticks

# The classical value of any game with this many inputs takes some hundredths of a second.
BINS = 20
# Fewer pairs than this cannot show independence, unless it is exact.
_MIN_TESTED = 100
_LEVEL = 1e-3
_COARSE_BINS = 6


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
        a, b, chances = a[weights > 0], b[weights > 0], weights[weights > 0] / weights.sum()
        return cls((a, b), chances, (_cuts(a, chances, bins), _cuts(b, chances, bins)))

    @classmethod
    def independent(cls, sizes: Sizes, bins: int = BINS, mean: float = 1.0) -> Self:
        """Two independent draws from a distribution."""
        cells = sizes.cells()
        atoms = Atoms(mean * cells.inner.sizes, cells.inner.weights)
        return cls._squared(atoms, mean * cells.cuts[_ends(atoms, bins)])

    @classmethod
    def rounded(cls, sizes: Sizes, count: int) -> Self:
        """Two independent draws, each rounded at random to one of `count` knots, with no bias."""
        atoms = sizes.cells().outer
        knots = np.union1d(atoms.sizes[_ends(atoms, count - 1)], atoms.sizes[[0, -1]])
        shares = [np.interp(atoms.sizes, knots, each) for each in np.eye(len(knots))]
        return cls._squared(Atoms(knots, shares @ atoms.weights), knots[1:])

    @classmethod
    def _squared(cls, atoms: Atoms, cuts: Floats) -> Self:
        a, b = (each.ravel() for each in np.meshgrid(atoms.sizes, atoms.sizes, indexing="ij"))
        return cls((a, b), np.outer(atoms.weights, atoms.weights).ravel(), (cuts, cuts))

    @cached_property
    def mean(self) -> float:
        """The mean size over both routers, which is the unit of waits and payoffs."""
        return float(self.chances @ (self.sizes[0] + self.sizes[1]) / 2)

    @cached_property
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


def _ends(atoms: Atoms, bins: int) -> Ints:
    """The last atom of every bin but the last. Bins have equal shares of jobs plus work.

    More than `BINS` are finer towards both ends, where the thresholds of extreme splits lie.
    """
    sizes, jobs, ends = atoms.sizes, atoms.weights, np.arange(len(atoms.sizes) - 1)
    if len(sizes) <= bins:
        return ends
    shares, wanted = np.cumsum(jobs + jobs * sizes / (jobs @ sizes)) / 2, np.arange(1, bins) / bins
    wanted = np.sin(wanted * np.pi / 2) ** 2 if bins > BINS else wanted
    return np.intersect1d(ends, np.searchsorted(shares, wanted))


def _cuts(sizes: Floats, chances: Floats, bins: int) -> Floats:
    distinct, group = np.unique(sizes, return_inverse=True)
    ends = _ends(Atoms(distinct, np.bincount(group, chances).astype(float)), bins)
    return np.asarray((distinct[ends] + distinct[ends + 1]) / 2)


def _matched(a: Ints, b: Ints, keys_a: Floats | Ints, keys_b: Floats | Ints) -> tuple[Ints, Ints]:
    """The rows with equal keys, which rise. A's kth row with a key goes with B's kth."""
    place = np.arange(len(a)) - np.searchsorted(keys_a, keys_a) + np.searchsorted(keys_b, keys_a)
    found = place < np.searchsorted(keys_b, keys_a, side="right")
    return a[found], b[place[found]]


def paired_rows(routers: Ints, times: Floats | None, clock_ratio: float) -> Ints:
    """A's row and B's for each pair, in order: those with one time, and the rest by the clock."""
    times = np.zeros(len(routers)) if times is None else times - times[0]
    a, b = (np.flatnonzero(routers == side) for side in (0, 1))
    pairs = np.array(_matched(a, b, times[a], times[b]))
    if tick := 2 * times[-1] / len(times) / clock_ratio:
        a, b = (np.setdiff1d(rows, pairs, assume_unique=True) for rows in (a, b))
        pairs = np.c_[pairs, _matched(a, b, *(planned_ticks(times[r], tick) for r in (a, b)))]
    return np.asarray(pairs[:, pairs.max(axis=0).argsort()])


def joint_sizes(pairs: Floats) -> JointSizes:
    """These sizes, in bins that each hold enough pairs not to fit a strategy to noise."""
    bins = min(max(math.isqrt(pairs.shape[1] // 5), _COARSE_BINS), BINS)
    return JointSizes.of(pairs[0], pairs[1], bins=bins)


def independent(pairs: Floats) -> bool:
    """Whether both routers' sizes pass for independent draws from one distribution, by χ²."""
    count = pairs.shape[1]
    cuts = JointSizes.of(pairs.ravel(), pairs.ravel(), bins=_COARSE_BINS).cuts
    seen = JointSizes((pairs[0], pairs[1]), np.full(count, 1 / count), cuts).table(1.0)
    shares = (seen.sum(axis=0) + seen.sum(axis=1)) / 2
    expected = np.outer(shares, shares)
    statistic = count * ((seen - expected) ** 2 / expected).sum()
    freedom = len(shares) * (len(shares) - 1)
    return bool(
        statistic < 1e-9 or (count >= _MIN_TESTED and special.chdtrc(freedom, statistic) > _LEVEL)
    )
