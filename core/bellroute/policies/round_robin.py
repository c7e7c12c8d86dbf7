"""Weighted round-robin, as nginx does it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bellroute.arrays import Bytes, Ints
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Policy


@dataclass(unsafe_hash=True)
class RoundRobin(Policy):
    """Each router takes the servers in turn, weighted by speed.

    As in nginx, every router starts at the head of the same cycle.
    """

    kind: Literal["round-robin"] = "round-robin"

    in_proxy = "round-robin"
    uses_pair_index = False
    needs = "nothing"
    equal_treatment = whole_fleet = True
    _sent = 0

    def server(self, job: Job, outcome: int | None) -> int:
        cycle, self._sent = job.fleet.rotation, self._sent + 1
        return int(cycle[(self._sent - 1) % len(cycle)])

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Ints:
        cycle = jobs.fleet.rotation
        first, self._sent = self._sent % len(cycle), self._sent + len(jobs)
        return np.tile(cycle, len(jobs) // len(cycle) + 2)[first : first + len(jobs)]
