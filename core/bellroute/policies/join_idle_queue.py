"""Join-Idle-Queue (Lu, Xie, Kliot, Geller, Larus and Greenberg, 2011)."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bellroute.arrays import Ints
from bellroute.model.fleet import Fleet
from bellroute.policies.feedback import Balancers, Feedback

_NONE, _UNLISTED = -1, -2


class _Notices(NamedTuple):
    """Each router's idle slots, as a linked list. `ends` is the running sum of the weights."""

    ends: Ints
    following: Ints
    head: Ints
    tail: Ints

    def choose(self, router: int, coin: float, now: float) -> int:
        slot = self.head[router]
        if slot == _NONE:
            return int(np.searchsorted(self.ends, coin * self.ends[-1], side="right"))
        self.head[router], self.following[slot] = self.following[slot], _UNLISTED
        return int(slot * len(self.ends) // len(self.following))

    def finished(self, router: int, coin: float, server: int, idle_slot: int, now: float) -> None:
        if idle_slot >= 0 and self.following[idle_slot] == _UNLISTED:
            self.tell(int(coin * self.ends[-1] % 1 * len(self.head)), idle_slot)

    def tell(self, router: int, slot: int) -> None:
        if self.head[router] == _NONE:
            self.head[router] = slot
        else:
            self.following[self.tail[router]] = slot
        self.tail[router], self.following[slot] = slot, _NONE


@dataclass(unsafe_hash=True)
class JoinIdleQueue(Feedback):
    """A slot that falls idle tells a random router, which sends it its next job.

    A router that knows of no idle slot picks a server at random, weighted by speed. A slot that
    gets such a job does not withdraw its notice, and never has more than one out.
    """

    kind: Literal["join-idle-queue"] = "join-idle-queue"

    needs = "messages"
    live = False

    def balancers(self, fleet: Fleet) -> Balancers:
        slots, lists = fleet.servers * fleet.slots, np.full((2, fleet.routers), _NONE)
        notices = _Notices(fleet.weights.cumsum(), np.full(slots, _UNLISTED), *lists)
        for slot in range(slots):
            notices.tell(slot % fleet.routers, slot)
        return notices
