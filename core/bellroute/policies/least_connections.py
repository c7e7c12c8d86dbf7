"""Least connections, as nginx's `least_conn` does it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bellroute.arrays import Ints
from bellroute.model.fleet import Fleet
from bellroute.policies.feedback import Balancers, Feedback


class _Counts(NamedTuple):
    """Each router's jobs in flight at each server, and each server's claim to the next tie."""

    weights: Ints
    in_flight: Ints
    credit: Ints

    def choose(self, router: int, coin: float) -> int:
        weights, least, total, best = self.weights, np.inf, 0, -1
        for each in range(len(weights)):
            least = min(least, self.in_flight[router, each] / weights[each])
        for each in range(len(weights)):
            if self.in_flight[router, each] / weights[each] == least:
                self.credit[router, each] += weights[each]
                total += weights[each]
                if best < 0 or self.credit[router, each] > self.credit[router, best]:
                    best = each
        self.credit[router, best] -= total
        self.in_flight[router, best] += 1
        return best

    def finished(self, router: int, coin: float, server: int, idle_slot: int) -> None:
        self.in_flight[router, server] -= 1


@dataclass(unsafe_hash=True)
class LeastConnections(Feedback):
    """Each router picks the server that has fewest of its jobs in flight, for its speed.

    Tied servers take turns, by weighted round-robin, as with nginx's `least_conn`.
    """

    kind: Literal["least-connections"] = "least-connections"

    in_proxy = "least-connections"

    def balancers(self, fleet: Fleet) -> Balancers:
        return _Counts(fleet.weights, *np.zeros((2, fleet.routers, fleet.servers), np.int64))
