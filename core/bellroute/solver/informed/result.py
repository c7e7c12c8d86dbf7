"""The informed bound as a value, which results store."""

from dataclasses import dataclass


@dataclass(frozen=True)
class InformedBound:
    """What routers could do if they knew both queues, and lacked only each other's present size.

    Attributes:
        wait_bound: No classical policy with at least the throughput asked for has a lower mean
            wait, however long it holds its jobs. It is the greater of two bounds.
        error: How far `wait_bound` moved when the grid's step was halved.
        exact_sizes: Whether the sizes were used as they are. If not, the bounds are looser.
        price: The slope of a line through `wait_bound` that is a bound at every throughput.
        exact_bound: The one of the two that needs no grid. None in a file whose `wait_bound` does
            not cover holds.
        rigorous: False in such a file if `wait_bound` was only an estimate.
    """

    wait_bound: float
    error: float
    exact_sizes: bool
    price: float
    exact_bound: float | None = None
    rigorous: bool = True
