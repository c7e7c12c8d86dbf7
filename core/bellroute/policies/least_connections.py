"""Routing by a router's own jobs in flight, among all the servers or two random ones."""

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


class _TwoChoices(NamedTuple):
    """Each router's jobs in flight at each server. `ends` is the running sum of the weights."""

    weights: Ints
    ends: Ints
    in_flight: Ints

    def choose(self, router: int, coin: float) -> int:
        weights, ends, in_flight = self
        # One coin makes both draws: its whole part the first, and its fraction the second.
        place = coin * ends[-1]
        best = int(np.searchsorted(ends, place, side="right"))
        if len(weights) > 1:
            place = place % 1 * (ends[-1] - weights[best])
            place += weights[best] * (place >= ends[best] - weights[best])
            other = int(np.searchsorted(ends, place, side="right"))
            if in_flight[router, other] * weights[best] <= in_flight[router, best] * weights[other]:
                best = other
        in_flight[router, best] += 1
        return best

    def finished(self, router: int, coin: float, server: int, idle_slot: int) -> None:
        self.in_flight[router, server] -= 1


@dataclass(unsafe_hash=True)
class PowerOfTwo(Feedback):
    """Of two random servers, each router picks the one that has fewer of its jobs in flight.

    Both the draw and the count are weighted by speed, and a tie goes to the second, as with nginx's
    `random two least_conn`.
    """

    kind: Literal["power-of-two"] = "power-of-two"

    in_proxy = "power-of-two"

    def balancers(self, fleet: Fleet) -> Balancers:
        in_flight = np.zeros((fleet.routers, fleet.servers), np.int64)
        return _TwoChoices(fleet.weights, fleet.weights.cumsum(), in_flight)
