"""The power of two choices, as nginx's `random two least_conn` does it."""

from dataclasses import dataclass
from typing import Literal

from bellroute.arrays import Floats
from bellroute.model.fleet import Fleet
from bellroute.policies.feedback import TWO, Feedback
from bellroute.policies.job import Job
from bellroute.policies.proxy_form import ProxyForm


@dataclass(unsafe_hash=True)
class PowerOfTwo(Feedback):
    """Of two random servers, each router picks the one that has fewer of its jobs in flight.

    Both the draw and the count are weighted by speed, and a tie goes to the second.
    """

    kind: Literal["power-of-two"] = "power-of-two"

    method = TWO

    def choose(self, job: Job, in_flight: Floats) -> int:
        weights = job.fleet.weights
        ends = weights.cumsum()
        # One coin makes both draws: its whole part the first, and its fraction the second.
        place = job.own_coin() * ends[-1]
        first = int(ends.searchsorted(place, "right"))
        if len(weights) == 1:
            return first
        place = place % 1 * (ends[-1] - weights[first])
        place += weights[first] * (place >= ends[first] - weights[first])
        second = int(ends.searchsorted(place, "right"))
        busier = in_flight[second] * weights[first] > in_flight[first] * weights[second]
        return first if busier else second

    def proxy_form(self, fleet: Fleet) -> ProxyForm:
        return ProxyForm("power-of-two")
