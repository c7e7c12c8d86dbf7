"""Least connections, as nginx's `least_conn` does it, and on counts that the routers share."""

from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.model.fleet import Fleet
from bellroute.model.formulas import Model
from bellroute.policies.feedback import Balancers, Feedback, Loop
from bellroute.policies.policy import Block, ClosedLoop, Policy, check


class _Counts(NamedTuple):
    """Each router's jobs in flight at each server, and each server's claim to the next tie."""

    weights: Ints
    in_flight: Ints
    credit: Ints

    def choose(self, router: int, coin: float, now: float) -> int:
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

    def finished(self, router: int, coin: float, server: int, idle_slot: int, now: float) -> None:
        self.in_flight[router, server] -= 1


@dataclass(unsafe_hash=True)
class LeastConnections(Feedback):
    """Each router picks the server that has fewest of its jobs in flight, for its speed.

    Tied servers take turns, by weighted round-robin, as with nginx's `least_conn`.
    """

    kind: Literal["least-connections"] = "least-connections"

    in_proxy = "least-connections"

    def balancers(self, fleet: Fleet) -> Balancers:
        return _counts(fleet)


def _counts(fleet: Fleet) -> _Counts:
    return _Counts(fleet.weights, *np.zeros((2, fleet.routers, fleet.servers), np.int64))


class _SharedCounts(NamedTuple):
    """Counts that include the other routers' jobs, as each was `delay` ago.

    Attributes:
        messages: When each change is heard, its router, its server, and +1 or −1.
        places: How many messages have been heard, and how many sent.
    """

    counts: _Counts
    delay: float
    messages: Floats
    places: Ints

    def choose(self, router: int, coin: float, now: float) -> int:
        in_flight, messages, places = self.counts.in_flight, self.messages, self.places
        while places[0] < places[1] and messages[places[0], 0] <= now:
            at = places[0]
            for other in range(len(in_flight)):
                change = int(messages[at, 3]) * (other != messages[at, 1])
                in_flight[other, int(messages[at, 2])] += change
            places[0] += 1
        server = self.counts.choose(router, coin, now)
        self.send(now, router, server, 1)
        return server

    def finished(self, router: int, coin: float, server: int, idle_slot: int, now: float) -> None:
        self.counts.finished(router, coin, server, idle_slot, now)
        self.send(now, router, server, -1)

    def send(self, now: float, router: int, server: int, change: int) -> None:
        message = self.messages[self.places[1]]
        message[0], message[1], message[2], message[3] = now + self.delay, router, server, change
        self.places[1] += 1


@dataclass(frozen=True)
class SharedLeastConnections(Policy):
    """Least connections, where a router also counts the others' jobs as they were a moment ago."""

    delay: float
    kind: Literal["shared-least-connections"] = "shared-least-connections"

    uses_pair_index = False
    needs = "messages"
    equal_treatment = whole_fleet = True
    live = rival = False
    tuning = (0, 0.25, 0.5, 1, 2, 4, 8, 16)
    forms: ClassVar = {
        "shared-least-connections:DELAY": "Least connections, on counts that the routers share."
    }

    def __post_init__(self) -> None:
        check(self, 0 <= self.delay <= 1e6, "the delay must be from 0 to 1e6", self.delay)

    def closed_loop(self, fleet: Fleet) -> ClosedLoop:
        loop, counts, unheard = Loop(fleet), _counts(fleet), np.empty((0, 4))

        def route(block: Block, coins: Floats) -> Ints:
            nonlocal unheard
            # A job is told of when it starts and when it ends.
            room = np.empty((2 * len(block) + counts.in_flight.sum(), 4))
            messages, places = np.concatenate([unheard, room]), np.array([0, len(unheard)])
            shared = _SharedCounts(counts, float(self.delay), messages, places)
            server = loop.run(shared, block, coins)
            unheard = messages[places[0] : places[1]].copy()
            return server

        return route

    def cycle_pairs(self, model: Model) -> float:
        return 4 * self.delay * model.fleet.rate(model.load)
