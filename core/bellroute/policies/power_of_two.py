"""The power of two choices, as nginx's `random two least_conn` does it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bellroute.arrays import Ints
from bellroute.model.fleet import Fleet
from bellroute.policies.feedback import Balancers, Feedback


class _TwoChoices(NamedTuple):
    """Each router's jobs in flight at each server. `ends` is the running sum of the weights."""

    weights: Ints
    ends: Ints
    in_flight: Ints

    def choose(self, router: int, coin: float, now: float) -> int:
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

    def finished(self, router: int, coin: float, server: int, idle_slot: int, now: float) -> None:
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
