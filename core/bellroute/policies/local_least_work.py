"""Least work, as far as one router knows it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bellroute.arrays import Bytes, Floats
from bellroute.compiled import lazy_kernel
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Policy


@dataclass(unsafe_hash=True)
class LocalLeastWork(Policy):
    """Each router picks the server to which it has itself sent less work.

    A tie goes to server 0 at both routers.
    """

    kind: Literal["local-least-work"] = "local-least-work"

    uses_pair_index = False
    equal_treatment = True
    # The work sent to server 0, less that sent to server 1.
    _lead = 0.0

    def server(self, job: Job, outcome: int | None) -> int:
        server = int(self._lead > 0)
        self._lead += -job.size if server else job.size
        return server

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bytes:
        server, self._lead = _least_work(jobs.size, self._lead)
        return server


@lazy_kernel
def _least_work(sizes: Floats, lead: float) -> tuple[Bytes, float]:
    server = np.empty(len(sizes), np.int8)
    for row in range(len(sizes)):
        second = lead > 0
        lead += (1 - 2 * second) * sizes[row]
        server[row] = second
    return server, lead
