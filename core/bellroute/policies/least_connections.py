"""Least connections, as nginx's `least_conn` does it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bellroute.arrays import Floats
from bellroute.model.fleet import Fleet
from bellroute.policies.feedback import LEAST, Feedback
from bellroute.policies.job import Job
from bellroute.policies.proxy_form import ProxyForm


@dataclass(unsafe_hash=True)
class LeastConnections(Feedback):
    """Each router picks the server that has fewest of its jobs in flight, for its speed.

    Tied servers take turns, by weighted round-robin.
    """

    kind: Literal["least-connections"] = "least-connections"

    method = LEAST

    def choose(self, job: Job, in_flight: Floats) -> int:
        weights = job.fleet.weights
        credit = vars(self).setdefault("_credit", np.zeros_like(weights))
        tied = np.flatnonzero(in_flight / weights == (in_flight / weights).min())
        credit[tied] += weights[tied]
        best = int(tied[credit[tied].argmax()])
        credit[best] -= weights[tied].sum()
        return best

    def proxy_form(self, fleet: Fleet) -> ProxyForm:
        return ProxyForm("least-connections")
