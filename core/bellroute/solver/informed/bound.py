"""The informed bound: the least wait of any classical policy at a given throughput."""

import math

from scipy.optimize import minimize_scalar

from bellroute.model.formulas import Model
from bellroute.solver.informed.knots import knots_of
from bellroute.solver.informed.process import MAX_RIGOROUS_LOAD, Chooser, Process, best_classical
from bellroute.solver.informed.result import InformedBound

# The search for a price covers this many powers of e on either side of the typical one.
_PRICE_RANGE = 5.0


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
