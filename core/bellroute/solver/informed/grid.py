"""Two servers' levels on a grid, and how they drift until the next pair arrives.

A server's level is its remaining work if it is busy. If it is idle, the level is minus the share
of a long spell's lost output that this spell has lost already: 0 when cold and −1 when warm.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from bellroute.arrays import Floats
from bellroute.model.formulas import Model, product_weight

# The search for a price covers this many powers of e on either side of the typical one.
_PRICE_RANGE = 5.0
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# After this many time constants, what is left of an exponential is below rounding error.
_TIME_CONSTANTS = 30


class Grid:
    """A state is two nodes, the higher first, since the servers are alike.

    Attributes:
        levels: `idle` steps go from warm to cold, and `nodes` steps of work up to `top`.
        positions: Each node's remaining work, or minus its idle age.
        high: Each state's higher node, and `low` its lower.
    """

    def __init__(self, model: Model, top: float, nodes: int, idle: int) -> None:
        task, load = model.baseline, model.load
        self._load, self._warmup = load, task.kind == "warmup"
        self._warm = warm = warm_time(model)
        busy = np.expm1(np.linspace(0, math.log1p(top), nodes + 1))
        self.levels = np.concatenate([np.linspace(-1, 0, idle + 1)[:-1], busy])
        self.positions = self.position(self.levels)
        self.high, self.low = np.tril_indices(len(self.levels))
        self._states = np.empty((len(self.levels),) * 2, int)
        self._states[self.high, self.low] = self._states[self.low, self.high] = range(len(self.low))
        self._drift = sparse.vstack([*map(self._drifts, range(len(self.levels)))], "csr")
        # The output that a server at each node loses before the next pair arrives.
        cold = np.minimum(1 + self.levels, 1.0) * warm
        lost = cold / (1 + load * warm) if self._warmup else -np.expm1(-load * cold) / load
        lost *= np.exp(-load * np.maximum(self.levels, 0.0))
        self._lost = lost[self.high] + lost[self.low]

    def position(self, levels: Floats) -> Floats:
        """The remaining work, or minus the idle age, at these levels."""
        ages = np.log(np.maximum(1 + levels, 1e-300)) if self._warmup else levels
        return np.where(levels < 0, ages * self._warm, levels)

    def place(self, positions: Floats) -> Floats:
        """Where these positions lie among the nodes, as fractional indexes."""
        ages = np.minimum(positions, 0.0) / self._warm
        levels = np.maximum(positions, 0.0) + (np.expm1(ages) if self._warmup else ages)
        return np.asarray(np.interp(levels, self.levels, np.arange(len(self.levels))))

    def rounding(self, positions: Floats) -> sparse.csr_array:
        """For each of these positions, the chances of the nodes on either side of it."""
        distances = np.abs(self.place(positions).reshape(-1, 1) - np.arange(len(self.levels)))
        return sparse.csr_array(np.maximum(1 - distances, 0.0))

    def _drifts(self, high: int) -> sparse.csr_array:
        """From each state with this higher node, the chance of each when the next pair arrives."""
        at, load, steps = self.positions[:, None], self._load, np.arange(_TIME_CONSTANTS + 1)
        # Between these times a server stays between two nodes, and its level is smooth and slow.
        breaks = np.hstack([at - at.T, 0 * at + steps / load, at.clip(0) + steps * self._warm])
        breaks = np.hstack(np.broadcast_arrays(breaks[high], breaks[: high + 1]))
        spans = np.diff(breaks := np.sort(breaks).clip(0, _TIME_CONSTANTS / load))
        low, _ = kept = np.nonzero(spans)
        times = breaks[kept] + np.outer(1 + _POINTS, spans[kept] / 2)
        chances = np.outer(_WEIGHTS, spans[kept] / 2) * load * np.exp(-load * times)
        one, other = (self.place(self.positions[node] - times) for node in (high, low))
        first, second = (np.minimum(p.mean(axis=0), len(at) - 2).astype(int) for p in (one, other))
        drift = np.zeros((high + 1, len(self.high)))
        for i, j in itertools.product((first, first + 1), (second, second + 1)):
            shares = chances * (1 - np.abs(one - i)) * (1 - np.abs(other - j))
            np.add.at(drift, (low, self._states[i, j]), shares.sum(axis=0))
        return sparse.csr_array(drift / drift.sum(axis=1, keepdims=True))

    def square(self, by_state: Floats) -> Floats:
        """The states' values, indexed by two nodes in either order."""
        return by_state[self._states]

    def after(self, values: Floats, price: float) -> Floats:
        """The `square` of the cost of output lost until the next pair, plus the value then."""
        return self.square(price * product_weight(self._load) * self._lost + self._drift @ values)


def warm_time(model: Model) -> float:
    """The output that a long idle spell loses."""
    task = model.baseline
    return 1 / task.parameter if task.kind == "warmup" else max(task.parameter, 1e-12)


def best_price(model: Model, bound: Callable[[float], float], close: float) -> float:
    """The price of throughput, to within this share, at which a bound with one peak is greatest."""
    if not (typical := model.typical_price):
        return 0.0
    found = minimize_scalar(
        lambda exponent: -bound(typical * math.exp(exponent)),
        bounds=(-_PRICE_RANGE, _PRICE_RANGE),
        options={"xatol": close},
    )
    return typical * math.exp(found.x) if found.x > 0.1 - _PRICE_RANGE else 0.0
