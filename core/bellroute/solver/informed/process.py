"""The decision process of informed routers that send each job on arrival."""

from collections.abc import Callable

import numpy as np

from bellroute.arrays import Floats
from bellroute.model.formulas import Model
from bellroute.solver.informed.grid import Grid, warm_time
from bellroute.solver.informed.knots import knots_of
from bellroute.solver.informed.maps import best_classical

# Above this load the iteration is slow, so it gets a smaller grid and a rougher price.
LIGHT_LOAD = 0.4
_MAX_SWEEPS = 3000
_TOLERANCE = 1e-5

# From `Process.outcomes` to each state's cost.
Chooser = Callable[[Floats], Floats]


class Process:
    """The process on the fine grid, or on one with twice the step.

    It keeps its values, so each price starts from the last.
    """

    def __init__(self, model: Model, coarse: bool = False) -> None:
        self.model, load = model, model.load
        nodes, count = (64, 10) if load <= LIGHT_LOAD else (48, 6)
        self.knots = knots_of(model.sizes, count)
        sizes = self.knots.sizes
        top = (2 * sizes[-1] + 8 * self.knots.weights @ sizes**2) / (1 - load)
        top += min(4 * load * warm_time(model), 2 * top)
        nodes //= 1 + coarse
        self.grid = Grid(model, top, nodes, nodes // 4)
        self.values = np.zeros(len(self.grid.high))
        self._tolerance = _TOLERANCE * model.wait(0.0) / (1 - load) ** 2

        work = np.maximum(self.grid.levels, 0.0)[:, None, None]
        # Where a server at each node lands if it gets one job, and if it gets both.
        self._one, self._both = (
            self.grid.rounding(work + added) for added in (sizes, sizes[:, None] + sizes)
        )
        high, low = work[self.grid.high], work[self.grid.low]
        behind = model.behind(sizes[:, None], sizes)
        split = (high + low) / 2 + 0 * behind
        self._waits = np.stack([high + behind, split, split, low + behind], axis=1)

    def start_from(self, other: "Process") -> None:
        """Take the values of another grid for the same model as the first guess."""
        rounding = other.grid.rounding(self.grid.positions)
        table = rounding @ other.grid.square(other.values) @ rounding.T
        self.values = table[self.grid.high, self.grid.low]

    def outcomes(self, price: float) -> Floats:
        """What each choice costs from here on, as `maps` takes it."""
        after, weights = self.grid.after(self.values, price), self.knots.weights
        high, low, nodes, count = self.grid.high, self.grid.low, len(after), len(weights)
        split = (self._one @ (self._one @ after).T).reshape(nodes, count, nodes, count)[
            high, :, low
        ]
        bunched = (self._both @ after).T.reshape(nodes, nodes, count, count)
        costs = np.stack([bunched[low, high], split, split.swapaxes(1, 2), bunched[high, low]], 1)
        costs += self._waits
        return np.asarray(costs * np.outer(weights, weights))

    def cost(self, price: float, choose: Chooser = best_classical) -> float:
        """The least mean of wait + price · (1 − throughput)."""
        for _ in range(_MAX_SWEEPS):
            values = choose(self.outcomes(price))
            change, self.values = values - self.values, values - values[0]
            if np.ptp(change) < self._tolerance:
                break
        return float(change.min() + change.max()) / 2
