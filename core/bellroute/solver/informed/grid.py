"""Two servers' levels on a grid, and how they drift until the next pair arrives."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar

from bellroute.arrays import Floats
from bellroute.model.formulas import Model, product_weight
from bellroute.solver.informed import kernels

# The search for a price covers this many powers of e on either side of the typical one.
_PRICE_RANGE = 5.0


class Grid:
    """A state is two nodes, the higher first, since the servers are alike.

    Attributes:
        levels: Each node's level, as in `kernels`. `nodes` steps of work go up to `top`, and
            `idle` steps go from warm to cold.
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
        self._drift = self._drifts()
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

    def _drifts(self) -> sparse.csr_array:
        at, high, low, columns, chances = self.positions, self.high, self.low, [], []
        breaks = [kernels.break_times(at, start, self._load, self._warm) for start in at]
        for i, j in zip(high.tolist(), low.tolist(), strict=True):
            flow = np.union1d(breaks[i], breaks[j]), self._load, self._warmup, self._warm
            chance = kernels.drift(self.levels, at[i], at[j], *flow)
            row = chance[high, low] + chance[low, high] * (high > low)
            columns.append(np.flatnonzero(row))
            chances.append(row[columns[-1]] / row.sum())
        starts = np.cumsum([0, *map(len, columns)])
        parts = np.concatenate(chances), np.concatenate(columns), starts
        return sparse.csr_array(parts, shape=(len(high), len(high)))

    def square(self, by_state: Floats) -> Floats:
        """The states' values, indexed by two nodes in either order."""
        square = np.empty((len(self.levels), len(self.levels)))
        square[self.high, self.low] = square[self.low, self.high] = by_state
        return square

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
