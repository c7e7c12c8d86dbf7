"""Least connections, as nginx's `least_conn` does it, and on counts that the routers share."""

from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.model.events import Events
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
    """Counts that each router tells the others of. A message is tagged with its sender and ±1."""

    counts: _Counts
    delay: float
    messages: Events

    def choose(self, router: int, coin: float, now: float) -> int:
        while self.messages.next_time() <= now:
            _, at, (sender, change) = self.messages.pop()
            for other in range(len(self.counts.in_flight)):
                self.counts.in_flight[other, int(at)] += int(change) * (other != sender)
        server = self.counts.choose(router, coin, now)
        self.messages.push(now + self.delay, float(server), (float(router), 1.0))
        return server

    def finished(self, router: int, coin: float, server: int, idle_slot: int, now: float) -> None:
        self.counts.finished(router, coin, server, idle_slot, now)
        self.messages.push(now + self.delay, float(server), (float(router), -1.0))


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
        loop, counts, messages = Loop(fleet), _counts(fleet), Events.none()

        def route(block: Block, coins: Floats) -> Ints:
            nonlocal messages
            # A job is told of when it starts and when it ends.
            messages = messages.with_room(2 * len(block) + counts.in_flight.sum())
            return loop.run(_SharedCounts(counts, float(self.delay), messages), block, coins)

        return route

    def cycle_pairs(self, model: Model) -> float:
        return 4 * self.delay * model.fleet.rate(model.load)
