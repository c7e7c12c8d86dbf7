"""The best two maps from size to server, in many states at once.

The `costs` are indexed by state, choice, A's size and B's size, and include the chance of the two
sizes. A choice is 2 · A's server + B's server, and server 0 is the one at the higher level.
"""

import math

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.compiled import lazy_kernel


@lazy_kernel
def _try_maps(now: Floats, turn: Floats) -> tuple[Floats, Ints]:
    """`best_maps` for some states, which lie along the last axis to fill the vector units.

    A's maps are tried in Gray-code order, so that each differs from the last in one size.
    """
    count, _, width = turn.shape
    total, best, chosen = np.empty(width), np.full(width, np.inf), np.zeros(width, np.int64)
    code, flipped, sign = 0, 0, 0.0
    for step in range(1, (1 << count) + 1):
        for s in range(width):
            now[count, s] += sign * turn[flipped, count, s]
            total[s] = now[count, s]
        for y in range(count):
            for s in range(width):
                now[y, s] += sign * turn[flipped, y, s]
                total[s] += min(now[y, s], 0.0)
        for s in range(width):
            chosen[s] = code if total[s] < best[s] else chosen[s]
            best[s] = min(best[s], total[s])
        flipped = int(math.log2(step & -step))
        code ^= 1 << flipped
        sign = 1.0 if code >> flipped & 1 else -1.0
    return best, chosen


def best_maps(costs: Floats) -> tuple[Floats, Ints]:
    """Each state's least cost, and A's map, with a bit for each size."""
    # By A's server and size: what B adds by picking server 1 for each size, and lastly the total
    # if B always picks 0. B's best reply is then size by size.
    zero, one = costs[:, ::2], costs[:, 1::2]
    parts = np.concatenate([one - zero, np.einsum("saxy->sax", zero)[..., None]], axis=3)
    blocks = (parts[s : s + 64].transpose(1, 2, 3, 0).copy() for s in range(0, len(costs), 64))
    least, maps = zip(*(_try_maps(a.sum(axis=0), b - a) for a, b in blocks), strict=True)
    return np.concatenate(least), np.concatenate(maps)


def best_classical(costs: Floats) -> Floats:
    """Each state's cost under the best two maps."""
    return best_maps(costs)[0]
