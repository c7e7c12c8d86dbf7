"""A game's exact classical value. Shared coins add nothing, so each side plays a fixed map.

Here and in `seesaw` and `npa`, a game is its `weights`: each payoff times the chance of its inputs.
"""

import math

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.compiled import lazy_kernel
from bellroute.errors import InputError

# Maps of one side, times the inputs and spare actions of the other: 30 inputs with two actions.
MAX_STEPS = 30 * 2**30
# Up to this many numbers, NumPy tries every map at once, and Numba need not be loaded.
_MAX_TABLE = 2**18
_BLOCK = 1024


def _totals(weights: Floats) -> Floats:
    """For every map of these inputs of A's, what each action earns on each input of B's."""
    totals = np.zeros((1, weights.shape[1], weights.shape[3]))
    for row in weights:
        totals = (totals[:, None] + row.swapaxes(0, 1)).reshape(-1, *totals.shape[1:])
    return totals


@lazy_kernel
def _best_pair(outer: Floats, inner: Floats, base: Floats) -> tuple[int, int]:
    """The maps of the two halves of A's inputs that earn most together, with B's best response.

    Both arrays are indexed by map, input and action, but `inner` has its maps last, where they
    fill the vector units. Action 0 holds its own earnings, and the others what they add to that.
    `base` sums `inner`'s action 0 over the inputs.
    """
    inputs, actions, count = inner.shape
    extra = np.zeros(count)
    best, found = -np.inf, (0, 0)
    for i in range(len(outer)):
        total = base.copy()
        for y in range(inputs):
            for b in range(1, actions - 1):
                row, shift = inner[y, b], outer[i, y, b]
                for j in range(count):
                    extra[j] = max(extra[j] if b > 1 else 0.0, row[j] + shift)
            row, shift, own = inner[y, -1], outer[i, y, -1], outer[i, y, 0]
            for j in range(count):
                total[j] += own + max(extra[j], row[j] + shift)
        for j in range(count):
            if total[j] > best:
                best, found = total[j], (i, j)
    return found


def _search(weights: Floats) -> Ints:
    """A's best map, from among all of them."""
    inputs, actions = weights.shape[0], weights.shape[2]
    if actions == 1:
        return np.zeros(inputs, int)
    if actions**inputs * weights[0, :, 0].size <= _MAX_TABLE:
        number = _totals(weights).max(axis=2).sum(axis=1).argmax()
        return np.array(np.unravel_index(number, (actions,) * inputs))
    relative = np.concatenate([weights[..., :1], weights[..., 1:] - weights[..., :1]], axis=3)
    cut = inputs - min(inputs, int(math.log(_BLOCK, actions)))
    inner = np.ascontiguousarray(_totals(relative[cut:]).transpose(1, 2, 0))
    # The first inputs are fixed in turn, so that the table of the rest stays small.
    head = max(cut - (inputs - cut), 0)
    middle, best = _totals(relative[head:cut]), []
    for h, fixed in enumerate(_totals(relative[:head])):
        i, j = _best_pair(middle + fixed, inner, inner[:, 0].sum(axis=0))
        number = (h * len(middle) + i) * inner.shape[2] + j
        best.append(np.array(np.unravel_index(number, (actions,) * inputs)))
    return max(best, key=lambda map_a: _respond(weights, map_a)[0])


def _respond(weights: Floats, map_a: Ints) -> tuple[float, Ints]:
    """The value of B's best response to this map, and that response."""
    earned = weights[np.arange(len(map_a)), :, map_a].sum(axis=0)
    return float(earned.max(axis=1).sum()), earned.argmax(axis=1)


def best_classical(weights: Floats) -> tuple[float, Ints, Ints]:
    """The classical value, and the action on each input of A's and of B's that reaches it."""
    x, y, a, b = weights.shape
    # A side with one action has one map, and no step to take.
    steps, other_way = (a > 1) * a**x * y * max(b - 1, 1), (b > 1) * b**y * x * max(a - 1, 1)
    if other_way < steps:
        value, map_b, map_a = best_classical(weights.transpose(1, 0, 3, 2))
        return value, map_a, map_b
    if steps > MAX_STEPS:
        raise InputError(
            f"the game is too large to solve exactly: the simpler side has {a}^{x} maps from input "
            "to action. The limit is 30 inputs with two actions a side, 18 with three and 14 with "
            "four, so merge inputs that are alike",
            "game",
        )
    value, response = _respond(weights, found := _search(weights))
    return value, found, response
