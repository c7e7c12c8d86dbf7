"""The informed bound as a value, which can be read without loading Numba."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InformedBound:
    """What routers could do if they knew both queues, and lacked only each other's present size.

    Attributes:
        wait_bound: No classical policy that sends each job on arrival, and has at least the
            throughput asked for, has a lower mean wait.
        error: How far `wait_bound` moved when the grid's step was halved, plus the width of the
            iteration's bracket.
        rigorous: Whether `wait_bound` allows for every rounding. If not, it is an estimate.
        exact_sizes: Whether the sizes were used as they are. If not, the bound is looser.
        price: The wait that a unit of throughput costs here.
    """

    wait_bound: float
    error: float
    rigorous: bool
    exact_sizes: bool
    price: float
