"""The informed routers' decision process on a grid, and the bound that its values give."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import minimize_scalar

from bellroute.arrays import Floats
from bellroute.model.formulas import Model
from bellroute.solver.informed import kernels
from bellroute.solver.informed.knots import Knots, knots_of
from bellroute.solver.informed.result import InformedBound

# The allowances rest on the busy period of one server that gets every job, which has no finite
# mean from load 0.5. Just below that they are too large to leave a useful bound.
MAX_RIGOROUS_LOAD = 0.4
_MAX_SWEEPS = 3000
_TOLERANCE = 1e-5

# From `kernels.outcomes` to each state's cost.
Chooser = Callable[[Floats], Floats]
# The search for a price covers this many powers of e on either side of the typical one.
_PRICE_RANGE = 5.0


def best_classical(costs: Floats) -> Floats:
    """Each state's cost under the best two maps from size to server."""
    return kernels.best_maps(costs)[0]


class Process:
    """The process on one grid. It keeps its values, so each price starts from the last.

    A state is two nodes, the higher first, since the servers are alike. With `rigorous`, every
    rounding to the grid is refunded the most that it can have cost, so the least cost here is
    below the true one. Without, the two differ either way by the square of the step.
    """

    def __init__(self, model: Model, knots: Knots, nodes: int, rigorous: bool) -> None:
        self.model, self.knots, self.rigorous = model, knots, rigorous
        task, load = model.baseline, model.load
        warmup = task.kind == "warmup"
        self.warm_time = 1 / task.parameter if warmup else max(task.parameter, 1e-12)
        top = (2 * knots.sizes[-1] + 8 * knots.weights @ knots.sizes**2) / (1 - load)
        top += min(4 * load * self.warm_time, 2 * top)
        busy = np.expm1(np.linspace(0, math.log1p(top), nodes + 1))
        idle = np.linspace(-1, 0, nodes // 4 + 1)[:-1]
        self.levels = np.concatenate([idle, busy])
        self._high, self._low = np.tril_indices(len(self.levels))
        self._drift, self._spread = self._drifts()
        self._values = np.zeros(len(self._high))
        self._tolerance = _TOLERANCE * model.wait(0.0) / (1 - load) ** 2

        pairs = np.column_stack([knots.sizes[:, None] + knots.sizes, knots.sizes])
        work = np.maximum(self.levels, 0.0)[:, None, None]
        landed = np.minimum(work + pairs, busy[-1])
        self._cell = np.clip(np.searchsorted(self.levels, landed) - 1, 0, len(self.levels) - 2)
        self._share = (landed - self.levels[self._cell]) / np.diff(self.levels)[self._cell]
        self._excess = work + pairs - landed
        bunched = np.arange(pairs.shape[1]) < len(pairs)
        self._wait = np.where(bunched, work + pairs / 4, work / 2)

        # The output that a server at each node loses before the next pair arrives.
        cold = np.minimum(1 + self.levels, 1.0) * self.warm_time
        lost = cold / (1 + load * self.warm_time) if warmup else -np.expm1(-load * cold) / load
        self._lost = lost * np.exp(-load * work.ravel())

    def position(self, levels: Floats) -> Floats:
        """The remaining work, or minus the idle age, at these levels."""
        warmup = self.model.baseline.kind == "warmup"
        ages = np.log(np.maximum(1 + levels, 1e-300)) if warmup else levels
        return np.where(levels < 0, ages * self.warm_time, levels)

    def _drifts(self) -> tuple[sparse.csr_array, Floats]:
        task = self.model.baseline
        flow = self.model.load, task.kind == "warmup", self.warm_time
        high, low = self._high, self._low
        columns, chances, spreads = [], [], []
        at = self.position(self.levels)
        breaks = [kernels.break_times(at, start, self.model.load, self.warm_time) for start in at]
        for i, j in zip(high.tolist(), low.tolist(), strict=True):
            times = np.union1d(breaks[i], breaks[j])
            chance, spread = kernels.drift(self.levels, at[i], at[j], times, *flow)
            row = chance[high, low] + chance[low, high] * (high > low)
            columns.append(np.flatnonzero(row))
            chances.append(row[columns[-1]] / row.sum())
            if i == j:
                spreads.append(spread)
        starts = np.cumsum([0, *map(len, columns)])
        parts = np.concatenate(chances), np.concatenate(columns), starts
        return sparse.csr_array(parts, shape=(len(high), len(high))), np.array(spreads)

    def _costs(self, price: float) -> tuple[Floats, Floats]:
        """The cost of landing jobs on each node, and of each state's drift to the next pair."""
        load = self.model.load
        per_loss = price * load / (2 * (1 - load))
        landing, drifting = self._wait, per_loss * self._lost
        if self.rigorous:
            # A unit of work saves at most `slope`, and bends the cost upward by at most these.
            slope = per_loss * (1 - self.model.baseline.efficiency(load))
            wait_bend, loss_bend = load / (1 - 2 * load), per_loss * load
            step = np.diff(self.levels) * (self.levels[1:] > 0)
            refund = step * (wait_bend * step / 2 + np.minimum(loss_bend * step / 2, slope))
            landing = landing - refund[self._cell] * self._share * (1 - self._share)
            landing -= slope * self._excess
            # Each pair has two servers and two jobs, so a job's refund goes with a server's cost.
            sizes = (wait_bend + loss_bend) * self.knots.variance / 2 + slope * self.knots.excess
            drifting = drifting - self._spread @ refund - sizes
        return landing, drifting[self._high] + drifting[self._low]

    def _square(self, by_state: Floats) -> Floats:
        square = np.empty((len(self.levels), len(self.levels)))
        square[self._high, self._low] = square[self._low, self._high] = by_state
        return square

    def start_from(self, other: "Process") -> None:
        """Take the values of another grid for the same model as the first guess."""
        guess = RegularGridInterpolator((other.levels,) * 2, other._square(other._values))
        levels = self.levels.clip(None, other.levels[-1])
        self._values = guess((levels[self._high], levels[self._low]))

    def _outcomes(self, landing: Floats, drifting: Floats) -> Floats:
        after = self._square(drifting + self._drift @ self._values)
        return kernels.outcomes(after, self._cell, self._share, landing, self.knots.weights)

    def outcomes(self, price: float) -> Floats:
        """`kernels.outcomes` for the present values."""
        return self._outcomes(*self._costs(price))

    def cost(self, price: float, choose: Chooser = best_classical) -> tuple[float, float]:
        """Bounds on the mean of wait + price · (1 − throughput), which hold, converged or not."""
        costs = self._costs(price)
        for _ in range(_MAX_SWEEPS):
            values = choose(self._outcomes(*costs))
            change = values - self._values
            self._values = values - values[0]
            if np.ptp(change) < self._tolerance:
                break
        return float(change.min()), float(change.max())


def best_price(process: Process, throughput: float, choose: Chooser = best_classical) -> float:
    """The price that gives the greatest bound at this throughput. The bound is concave in it."""
    typical = process.model.typical_price
    if not typical:
        return 0.0

    def loss(exponent: float) -> float:
        price = typical * math.exp(exponent)
        return price * (1 - throughput) - process.cost(price, choose)[0]

    span = -_PRICE_RANGE, _PRICE_RANGE
    close = 1e-3 if process.model.load <= MAX_RIGOROUS_LOAD else 3e-2
    found = minimize_scalar(loss, bounds=span, method="bounded", options={"xatol": close})
    return typical * math.exp(found.x) if found.x > 0.1 - _PRICE_RANGE else 0.0


def grid_for(model: Model, coarse: bool = False, refunds: bool = True) -> Process:
    """The process on the fine grid, or on one with twice the step.

    At heavy load the iteration is slow and gives only an estimate, so it gets a smaller grid.
    """
    light = model.load <= MAX_RIGOROUS_LOAD
    nodes, sizes = (64, 10) if light else (48, 6)
    return Process(model, knots_of(model.sizes, sizes), nodes // (1 + coarse), light and refunds)


class InformedSolver:
    """Bounds one model at any number of throughputs, reusing its grids and their values."""

    def __init__(self, model: Model) -> None:
        self._coarse, self._fine = grid_for(model, coarse=True), grid_for(model)

    def bound(self, throughput: float) -> InformedBound:
        """The bound for policies with at least this throughput."""
        coarse, fine = self._coarse, self._fine
        # Any price gives a bound, so the cheaper grid may choose it.
        price = best_price(coarse, throughput)
        rough, _ = coarse.cost(price)
        fine.start_from(coarse)
        low, high = fine.cost(price)
        # The grid errs by the square of its step, so a third of the last change is still to come.
        least = low if fine.rigorous else low + (low - rough) / 3
        return InformedBound(
            wait_bound=max(least - price * (1 - throughput), 0.0),
            error=abs(low - rough) + high - low,
            rigorous=fine.rigorous,
            exact_sizes=fine.knots.exact,
            price=price,
        )
