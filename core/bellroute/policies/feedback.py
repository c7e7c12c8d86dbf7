"""What the policies that learn of finished jobs have in common, and their one compiled loop."""

import heapq
from typing import ClassVar

import numpy as np

from bellroute.arrays import Bytes, Floats, Ints
from bellroute.compiled import lazy_kernel
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Needs, Policy

LEAST, TWO, IDLE_QUEUE = range(3)
_NONE, _UNLISTED = -1, -2


class Feedback(Policy):
    """At a router it counts its jobs in flight. In the simulator it runs the whole fleet."""

    method: ClassVar[int]

    uses_pair_index = False
    needs: Needs = "replies"
    equal_treatment = whole_fleet = closed_loop = True

    def choose(self, job: Job, in_flight: Floats) -> int:
        """The server, given how many of this router's jobs each has."""
        raise NotImplementedError

    def server(self, job: Job, outcome: int | None) -> int:
        if "_in_flight" not in vars(self):
            self._in_flight = np.zeros(job.fleet.servers)
        server = self.choose(job, self._in_flight)
        self._in_flight[server] += 1
        return server

    def replied(self, server: int) -> None:
        self._in_flight[server] -= 1

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Ints:
        fleet, block = jobs.fleet, jobs._block
        if "_running" not in vars(self):
            self._running: Floats = np.empty((0, 4))
            self._free = np.zeros((fleet.servers, fleet.slots))
            self._in_flight_at: Ints = np.zeros((fleet.routers, fleet.servers), np.int64)
            self._credit_at: Ints = self._in_flight_at.copy()
            # Each router's idle slots, as a linked list. At first they are dealt out in turn.
            slots, routers = np.arange(self._free.size), np.arange(fleet.routers)
            following = np.where(slots + fleet.routers < len(slots), slots + fleet.routers, _NONE)
            last = routers + (len(slots) - 1 - routers) // fleet.routers * fleet.routers
            first = np.where(routers < len(slots), routers, _NONE)
            self._idle: tuple[Ints, Ints, Ints] = following, first, last
        rows = block.order, block.release, block.size, block.side, jobs.own_coin()
        state = self._free, self._in_flight_at, self._credit_at, *self._idle, self._running
        server, self._running = _run(self.method, fleet.speed, fleet.weights, *(rows + state))
        return server


@lazy_kernel
def _run(
    method: int,
    speeds: Floats,
    weights: Ints,
    order: Ints,
    release: Floats,
    size: Floats,
    router: Bytes,
    coins: Floats,
    free: Floats,
    in_flight: Ints,
    credit: Ints,
    following: Ints,
    head: Ints,
    tail: Ints,
    running: Floats,
) -> tuple[Ints, Floats]:
    """Each job's server, and the jobs left running: finish, slot, router, and whom to tell."""
    server, ends, slots = np.empty(len(order), np.int64), np.cumsum(weights), free.shape[1]
    heap = [(job[0], job[1], job[2], job[3]) for job in running]
    for row in order:
        now, own = release[row], np.int64(router[row])
        while heap and heap[0][0] <= now:
            done = heapq.heappop(heap)
            slot, told = int(done[1]), int(done[3])
            in_flight[int(done[2]), slot // slots] -= 1
            idle = free[slot // slots, slot % slots] == done[0]
            if method == IDLE_QUEUE and idle and following[slot] == _UNLISTED:
                if head[told] == _NONE:
                    head[told] = slot
                else:
                    following[tail[told]] = slot
                tail[told], following[slot] = slot, _NONE

        place = coins[row] * ends[-1]
        best = np.searchsorted(ends, place, side="right")
        if method == LEAST:
            least, total, best = np.inf, 0, _NONE
            for each in range(len(weights)):
                least = min(least, in_flight[own, each] / weights[each])
            for each in range(len(weights)):
                if in_flight[own, each] / weights[each] == least:
                    credit[own, each] += weights[each]
                    total += weights[each]
                    if best == _NONE or credit[own, each] > credit[own, best]:
                        best = each
            credit[own, best] -= total
        elif method == TWO and len(weights) > 1:
            again = place % 1 * (ends[-1] - weights[best])
            again += weights[best] * (again >= ends[best] - weights[best])
            second = np.searchsorted(ends, again, side="right")
            if in_flight[own, second] * weights[best] <= in_flight[own, best] * weights[second]:
                best = second
        elif method == IDLE_QUEUE and head[own] != _NONE:
            slot = head[own]
            best, head[own], following[slot] = slot // slots, following[slot], _UNLISTED

        slot = int(np.argmin(free[best]))
        finish = free[best, slot] = max(free[best, slot], now) + size[row] / speeds[best]
        server[row] = best
        in_flight[own, best] += 1
        whom = float(int(place % 1 * len(head)))
        heapq.heappush(heap, (finish, float(best * slots + slot), float(own), whom))
    left = np.empty((len(heap), 4))
    for at, done in enumerate(heap):
        left[at, 0], left[at, 1], left[at, 2], left[at, 3] = done
    return server, left
