"""The decision process of informed routers that send each job on arrival."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from bellroute.arrays import Floats
from bellroute.model.formulas import Model
from bellroute.solver.informed import kernels
from bellroute.solver.informed.grid import Grid, warm_time
from bellroute.solver.informed.knots import knots_of

# Above this load the iteration is slow, so it gets a smaller grid and a rougher price.
LIGHT_LOAD = 0.4
_MAX_SWEEPS = 3000
_TOLERANCE = 1e-5

# From `kernels.outcomes` to each state's cost.
Chooser = Callable[[Floats], Floats]


def best_classical(costs: Floats) -> Floats:
    """Each state's cost under the best two maps from size to server."""
    return kernels.best_maps(costs)[0]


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
        landed = self.grid.place(work + np.column_stack([sizes[:, None] + sizes, sizes]))
        self._cell = np.minimum(landed.astype(np.int64), len(work) - 2)
        self._share = landed - self._cell
        bunched = work + model.behind(sizes[:, None], sizes)
        self._wait = np.concatenate([bunched, work / 2 + np.zeros((len(sizes), 1))], axis=2)

    def start_from(self, other: "Process") -> None:
        """Take the values of another grid for the same model as the first guess."""
        place, table = other.grid.place(self.grid.positions), other.grid.square(other.values)
        states = place[self.grid.high], place[self.grid.low]
        self.values = ndimage.map_coordinates(table, states, order=1, mode="nearest")

    def outcomes(self, price: float) -> Floats:
        """`kernels.outcomes` for the present values."""
        after = self.grid.after(self.values, price)
        return kernels.outcomes(after, self._cell, self._share, self._wait, self.knots.weights)

    def cost(self, price: float, choose: Chooser = best_classical) -> float:
        """The least mean of wait + price · (1 − throughput)."""
        for _ in range(_MAX_SWEEPS):
            values = choose(self.outcomes(price))
            change, self.values = values - self.values, values - values[0]
            if np.ptp(change) < self._tolerance:
                break
        return float(change.min() + change.max()) / 2
