"""Least work, as far as one router knows it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bellroute.arrays import Bytes, Floats, Ints
from bellroute.compiled import lazy_kernel
from bellroute.model.fleet import MAX_SERVERS
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Policy


@dataclass(unsafe_hash=True)
class LocalLeastWork(Policy):
    """Each router picks the server to which it has itself sent least work.

    Work is counted as time at the server's speed, and a tie goes to the lowest server.
    """

    kind: Literal["local-least-work"] = "local-least-work"

    uses_pair_index = False
    equal_treatment = whole_fleet = True

    def __post_init__(self) -> None:
        # How long the work sent to each server takes there, less that of the last server.
        self._sent = np.zeros(MAX_SERVERS)

    def server(self, job: Job, outcome: int | None) -> int:
        return int(_least_work(np.array([job.size]), job.fleet.speed, self._sent)[0])

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Ints:
        return _compiled(jobs.size, jobs.fleet.speed, self._sent)


def _least_work(sizes: Floats, speeds: Floats, sent: Floats) -> Ints:
    server, sent = np.empty(len(sizes), np.int64), sent[: len(speeds)]
    for row in range(len(sizes)):
        server[row] = best = np.argmin(sent)
        sent[best] += sizes[row] / speeds[best]
        if best == len(sent) - 1:
            sent -= sent[best]
    return server


_compiled = lazy_kernel(_least_work)
