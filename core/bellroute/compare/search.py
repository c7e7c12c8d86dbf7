"""Searches along one number, for where a condition stops holding."""

from collections.abc import Callable

from scipy.optimize import brentq

from bellroute.model.formulas import Model


def edge(holds: Callable[[float], bool], inside: float, outside: float, step: float) -> float:
    """The last value, going from `inside` to `outside`, at which the condition was seen to hold."""
    while abs(outside - inside) > step:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def split_for(model: Model, floor: float) -> float | None:
    """The largest split, and so the least wait, at which a balanced policy keeps this floor."""
    if floor <= model.throughput(1.0):
        return 1.0
    if floor > model.throughput(0.0):
        return None
    return round(float(brentq(lambda split: model.throughput(split) - floor, 0.0, 1.0)), 9)
