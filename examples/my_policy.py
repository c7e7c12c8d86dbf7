"""A policy in plain Python. From the top of the repository:

bellroute simulate --policies classical,examples.my_policy:SplitLargeJobs
"""

import math

from bellroute import Job, Policy


class SplitLargeJobs(Policy):
    """Play the CHSH game: split a pair if both its jobs are large, and otherwise bunch it.

    Perfect pairs win 85% of the time, whatever the sizes.
    """

    LARGE = 1.0
    # For each router, the angle for a small job and for a large one.
    ANGLES = ((0.0, math.pi / 4), (math.pi / 8, -math.pi / 8))

    def angle(self, job: Job) -> float:
        return self.ANGLES[job.side][job.size > self.LARGE]

    def server(self, job: Job, outcome: int | None) -> int:
        if outcome is None:
            # No pair came. Both routers read the same coin, so they bunch.
            return int(job.shared_coin() < 0.5)
        return 0 if outcome > 0 else 1
