"""Two lower bounds on the wait of every classical policy, however long it holds its jobs."""

import numpy as np
from scipy import ndimage
from scipy.optimize import minimize_scalar

from bellroute.arrays import Floats, Ints
from bellroute.model.formulas import Model, product_weight
from bellroute.solver.informed.grid import Grid, best_price
from bellroute.solver.informed.knots import Knots, knots_of
from bellroute.solver.informed.maps import best_classical
from bellroute.solver.informed.result import InformedBound

_KNOTS, _FEW_SIZES = 10, 3
_MAX_SWEEPS = 30
_TOLERANCE = 1e-5


def _loss_slope(model: Model, price: float) -> float:
    """The most lost output, at this price, that a unit of work puts off past the next pair."""
    return price * product_weight(model.load) * (1 - model.baseline.efficiency(model.load))


def pair_cost(model: Model, knots: Knots, price: float) -> float:
    """G: the least that a pair costs until the next arrives, if it finds no job held."""
    load, slope = model.load, _loss_slope(model, price)
    # Beyond this a hold could pay, and the cost at the lower price still bounds that at the higher.
    slope = min(slope, 0.5)
    outlasts = np.exp(-load * knots.sizes)
    x, y = outlasts[:, None], outlasts
    split, bunch = slope * (x + y), (1 - np.maximum(x, y)) / 2 + slope * x * y
    costs = np.stack([bunch, split, split, bunch]) * np.outer(knots.weights, knots.weights) / load
    refund = slope * (load * knots.variance + 2 * knots.excess)
    return max(float(best_classical(costs[None])[0]) - refund, 0.0)


class Relaxation:
    """The informed routers' process, with an allowance for all that holding a job can gain.

    A pair that finds a job waiting plays as an oracle, and of the three jobs the two that cost
    most are kept. Any others are dropped, so a server's level counts only the job in service.

    Attributes:
        values: Each state's value for a pair that finds no job waiting, for one that finds a job
            that is dropped, and, unless the sizes are rounded, for one that finds each size.
    """

    def __init__(self, model: Model, knots: Knots, nodes: int, idle: int) -> None:
        self._model, self._knots = model, knots
        self.grid = Grid(model, knots.sizes[-1], nodes, idle)
        self.values = np.zeros((2 + len(knots.sizes) * knots.exact, len(self.grid.high)))

    def _slope(self, price: float) -> float:
        """σ: the most that a unit of work on a server can save."""
        grid = self.grid
        slopes = np.diff([grid.square(each) for each in self.values]) / np.diff(grid.levels)
        return _loss_slope(self._model, price) + max(-float(slopes.min()), 0.0)

    def _outcomes(self, price: float, sizes: Floats) -> Floats:
        """What each choice costs from here on, indexed as in `maps`."""
        grid, load, slope = self.grid, self._model.load, self._slope(price)
        tables = np.stack([grid.after(each, price) for each in self.values])

        def at(table: Ints, one: Floats, other: Floats) -> Floats:
            places = np.broadcast_arrays(table, grid.place(one), grid.place(other))
            return np.asarray(ndimage.map_coordinates(tables, places, order=1, mode="nearest"))

        def start(size: Floats, server: Floats, other: Floats, now: Ints, then: Ints) -> Floats:
            """What a job adds that waits for a server at this position, and changes the table."""
            wait = np.maximum(server, 0.0)
            change = at(then, size, other - wait) - at(now, server - wait, other - wait)
            starts = np.exp(-load * wait)
            return np.asarray((1 - starts) * (0.5 / load - slope * size) + starts * change)

        high, low = (grid.positions[nodes, None, None] for nodes in (grid.high, grid.low))
        x, y = sizes[:, None], sizes[None]
        one_waits = 2 + np.arange(len(sizes)) if self._knots.exact else np.array([1])
        two_wait, none_waits = np.maximum.outer(one_waits, one_waits), np.array(0)

        def both(first: Floats, other: Floats, bunched: bool) -> Floats:
            """The cost if x starts first, and y follows on the same server or on the other."""
            done = np.maximum(first, 0.0) + x
            second = start(y, *((done, other) if bunched else (other, done)), one_waits, none_waits)
            return at(two_wait, first, other) + start(x, first, other, two_wait, one_waits) + second

        split = both(low, high, bunched=False)
        on_high, on_low = (
            np.minimum(cost, cost.swapaxes(1, 2))
            for cost in (both(high, low, bunched=True), both(low, high, bunched=True))
        )
        return np.stack([on_high, split.swapaxes(1, 2), split, on_low], axis=1)

    def cost(self, price: float) -> float:
        """A lower bound on the mean of wait + price · (1 − throughput), converged or not."""
        knots, load = self._knots, self._model.load
        chances, least = np.outer(knots.weights, knots.weights), 0.0
        for _ in range(_MAX_SWEEPS):
            # While the values span no more than this, it never pays to leave a free server idle.
            slope = self._slope(price)
            if (span := (0.5 - slope) / load - slope * knots.sizes[-1]) < 0:
                self.values[:] = 0.0
                return 0.0
            if np.ptp(self.values) > span:
                self.values = np.minimum(self.values, 0.9 * span)
                continue
            costs = self._outcomes(price, knots.sizes)
            oracle = costs.min(axis=1)
            # With the waiting job in place of one of the pair, which is dropped and refunded.
            kept = oracle[:, : len(self.values) - 2, :, None] - slope * knots.sizes
            worst = np.maximum(oracle[:, None], np.maximum(kept, kept.swapaxes(2, 3)))
            oracles = np.einsum("skxy,xy->ks", np.hstack([oracle[:, None], worst]), chances)
            values = np.vstack([best_classical(costs * chances), oracles])
            least = float((values - self.values).min())
            values = np.minimum(values - values.min(), 0.9 * span)
            if np.abs(values - self.values).max() < _TOLERANCE * (1 + least):
                break
            self.values = values
        return least

    def refund(self, price: float) -> float:
        """The most that rounding the sizes can have added to `cost`, by the sharpest bend seen."""
        knots = self._knots
        if knots.exact:
            return 0.0
        sizes = np.union1d(knots.sizes, (knots.sizes[1:] + knots.sizes[:-1]) / 2)
        slopes = np.diff(self._outcomes(price, sizes)) / np.diff(sizes)
        bend = max(float((2 * np.diff(slopes) / (sizes[2:] - sizes[:-2])).max()), 0.0)
        return bend * knots.variance + 2 * self._slope(price) * knots.excess


class InformedSolver:
    """Bounds one model at any number of throughputs, reusing its grids and their values."""

    def __init__(self, model: Model) -> None:
        self._model, self._knots = model, knots_of(model.sizes, _KNOTS)
        self._few = len(self._knots.sizes) <= _FEW_SIZES
        nodes, idle = (16, 64) if self._few else (32, 16)
        self._coarse, self._fine = (
            Relaxation(model, self._knots, nodes // step, idle // step) for step in (2, 1)
        )

    def bound(self, throughput: float) -> InformedBound:
        """The bound for policies with at least this throughput."""
        model, coarse, fine, short = self._model, self._coarse, self._fine, 1 - throughput

        def exact(price: float) -> tuple[float, float]:
            cost = pair_cost(model, self._knots, price)
            scale = 1 + 2 * model.load * cost
            return (cost - price * short) / scale, price / scale

        exact_bound, slope = max(
            exact(best_price(model, lambda at: exact(at)[0], 1e-7)), (0.0, 0.0)
        )
        # Any price gives a bound, so the cheaper grid may choose it. With few sizes the peak is a
        # sharp corner, which lies a little to one side on the fine grid.
        price = best_price(model, lambda at: coarse.cost(at) - at * short, 1e-3)
        if self._few and price:
            near, close = (0.997 * price, 1.003 * price), 1e-4 * price
            found = minimize_scalar(
                lambda at: at * short - fine.cost(at), bounds=near, options={"xatol": close}
            )
            price = float(found.x)
        rough, least = coarse.cost(price), fine.cost(price)
        if (numerical := least - fine.refund(price) - price * short) < exact_bound:
            return InformedBound(exact_bound, 0.0, self._knots.exact, slope, exact_bound)
        return InformedBound(numerical, abs(least - rough), self._knots.exact, price, exact_bound)
