"""The three numbers by which a policy is judged."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figures:
    """A policy's exact performance, in model units.

    Attributes:
        wait: Mean time from a request's arrival to the start of its service.
        split: Share of pairs whose two requests go to different servers.
        throughput: Baseline output for each unit of idle time, from 0 to 1.
        wait_bound: Where given, no strategy of the policy's class waits less at this split.
    """

    wait: float
    split: float
    throughput: float
    wait_bound: float | None = None
