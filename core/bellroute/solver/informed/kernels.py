"""The inner loops of the decision process.

A server's level is its remaining work if it is busy. If it is idle, the level is minus the share
of a long spell's lost output that this spell has lost already: 0 when cold and −1 when warm.
"""

import math

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.compiled import kernel

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# After this many time constants, what is left of an exponential is below rounding error.
_TIME_CONSTANTS = 30


@kernel
def _level(position: float, warmup: bool, warm_time: float) -> float:
    """The level at a position, which is remaining work or minus the idle age."""
    if position >= 0:
        return position
    return math.expm1(position / warm_time) if warmup else max(position / warm_time, -1.0)


def break_times(positions: Floats, start: float, rate: float, warm: float) -> Floats:
    """Times between which a server's rounded level is smooth and slow, for `drift`."""
    steps = np.arange(_TIME_CONSTANTS + 1.0)
    times = np.concatenate([start - positions, steps / rate, max(start, 0) + steps * warm])
    return times.clip(0.0, _TIME_CONSTANTS / rate)


@kernel
def drift(
    levels: Floats, a: float, b: float, times: Floats, rate: float, warmup: bool, warm: float
) -> Floats:
    """The chance of each two nodes when the next pair arrives, from positions `a` and `b`."""
    chance = np.zeros((len(levels), len(levels)))
    i = j = len(levels) - 2
    for place in range(len(times) - 1):
        middle, half = (times[place + 1] + times[place]) / 2, (times[place + 1] - times[place]) / 2
        while levels[i] > _level(a - middle, warmup, warm):
            i -= 1
        while levels[j] > _level(b - middle, warmup, warm):
            j -= 1
        for point in range(len(_POINTS)):
            time = middle + half * _POINTS[point]
            weight = half * _WEIGHTS[point] * rate * math.exp(-rate * time)
            u = (_level(a - time, warmup, warm) - levels[i]) / (levels[i + 1] - levels[i])
            v = (_level(b - time, warmup, warm) - levels[j]) / (levels[j + 1] - levels[j])
            chance[i, j] += weight * (1 - u) * (1 - v)
            chance[i + 1, j] += weight * u * (1 - v)
            chance[i, j + 1] += weight * (1 - u) * v
            chance[i + 1, j + 1] += weight * u * v
    return chance


@kernel
def outcomes(after: Floats, cell: Ints, share: Floats, cost: Floats, weights: Floats) -> Floats:
    """What each choice costs from here on, times the chance of the two sizes.

    The result is indexed by state, choice, A's size and B's size. A choice is 2 · A's server +
    B's server, and server 0 is the one at the higher level. `after` is the value just after a
    decision. The other arrays say where a server at each node lands, and at what cost, if it gets
    two jobs of the given sizes or, at the last place of the last axis, only the first.
    """
    nodes, count = len(after), len(weights)
    result = np.empty((nodes * (nodes + 1) // 2, 4, count, count))
    state = 0
    for i in range(nodes):
        for j in range(i + 1):
            for x in range(count):
                p, u = cell[i, x, count], share[i, x, count]
                for y in range(count):
                    both = weights[x] * weights[y]
                    q, v = cell[j, y, count], share[j, y, count]
                    split = (1 - u) * ((1 - v) * after[p, q] + v * after[p, q + 1])
                    split += u * ((1 - v) * after[p + 1, q] + v * after[p + 1, q + 1])
                    split = both * (split + cost[i, x, count] + cost[j, y, count])
                    result[state, 1, x, y] = result[state, 2, y, x] = split
                    for choice, used, spared in ((0, i, j), (3, j, i)):
                        q, v = cell[used, x, y], share[used, x, y]
                        bunched = (1 - v) * after[spared, q] + v * after[spared, q + 1]
                        result[state, choice, x, y] = both * (bunched + cost[used, x, y])
            state += 1
    return result


@kernel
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
    """Each state's least cost over `outcomes`, and A's map, with a bit for each size."""
    # By A's server and size: what B adds by picking server 1 for each size, and lastly the total
    # if B always picks 0. B's best reply is then size by size.
    zero, one = costs[:, ::2], costs[:, 1::2]
    parts = np.concatenate([one - zero, np.einsum("saxy->sax", zero)[..., None]], axis=3)
    blocks = (parts[s : s + 64].transpose(1, 2, 3, 0).copy() for s in range(0, len(costs), 64))
    least, maps = zip(*(_try_maps(a.sum(axis=0), b - a) for a, b in blocks), strict=True)
    return np.concatenate(least), np.concatenate(maps)
