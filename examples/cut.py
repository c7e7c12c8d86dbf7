"""A policy with a parameter, which `advise` and `frontier` tune."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bellroute import Job, Jobs, Policy


@dataclass(frozen=True)
class Cut(Policy):
    """Router A sends jobs above a size to server 1, and router B sends them to server 0."""

    size: float = 1.0
    kind: Literal["cut"] = "cut"

    uses_pair_index = False
    tuning = (0.25, 4.0)

    def server(self, job: Job, outcome: int | None) -> int:
        return (job.size > self.size) ^ job.side

    # Optional: the same for arrays of jobs, which the simulator runs at compiled speed.
    def servers_for(self, jobs: Jobs, outcomes: np.ndarray) -> np.ndarray:
        return (jobs.size > self.size) ^ jobs.side
