"""The pairs in a log that names the routers, and whether their sizes are independent."""

import math

import numpy as np
from scipy import special

from bellroute.arrays import Floats, Ints
from bellroute.games.routing import BINS, JointSizes
from bellroute.model.workload import planned_ticks

# Fewer pairs than this cannot show independence, unless it is exact.
_MIN_TESTED = 100
_LEVEL = 1e-3
_COARSE_BINS = 6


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
