"""The numbers by which a policy is judged."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figures:
    """A policy's performance, in model units.

    Attributes:
        wait: Mean time from a request's arrival to the start of its service.
        split: Share of pairs whose two requests go to different servers.
        throughput: Baseline output for each unit of idle time, from 0 to 1.
        wait_bound: Where given, no strategy of the policy's class waits less at this split.
        size_weighted_wait: The mean wait with each job counted by its size, where known.
        wait_margin: Half the width of the 95% interval, if it was measured. None if it is exact.
    """

    wait: float
    split: float
    throughput: float
    wait_bound: float | None = None
    size_weighted_wait: float | None = None
    wait_margin: float | None = None
    throughput_margin: float | None = None
