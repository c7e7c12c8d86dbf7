"""The policies that learn of finished jobs, and the one loop that simulates them."""

import heapq
from functools import partial
from typing import Protocol

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.compiled import lazy_kernel
from bellroute.model.discipline import Arriving, Discipline, idle_servers
from bellroute.model.fleet import Fleet
from bellroute.policies.job import Job
from bellroute.policies.policy import Block, ClosedLoop, Needs, Policy


class Balancers(Protocol):
    """What all the routers know, and how they choose. A named tuple of arrays can be compiled."""

    def choose(self, router: int, coin: float) -> int:
        """The server for this router's next job, given the job's own coin."""

    def finished(self, router: int, coin: float, server: int, idle_slot: int) -> None:
        """Learn that such a job is done, and which slot it left idle: −1 if none."""


class Feedback(Policy):
    """A router runs `balancers` as plain Python. The simulator compiles it for the whole fleet."""

    uses_pair_index = False
    needs: Needs = "replies"
    equal_treatment = whole_fleet = True

    def balancers(self, fleet: Fleet) -> Balancers:
        """The routers before any job has come."""
        raise NotImplementedError

    def server(self, job: Job, outcome: int | None) -> int:
        if "_own" not in vars(self):
            self._own = self.balancers(job.fleet)
        return int(self._own.choose(0, job.own_coin()))

    def replied(self, server: int) -> None:
        self._own.finished(0, 0.0, server, -1)

    def closed_loop(self, fleet: Fleet) -> ClosedLoop:
        return partial(Loop(fleet).run, self.balancers(fleet))


class Loop:
    """Follows the servers' queues from block to block, to tell routers when their jobs finish."""

    def __init__(self, fleet: Fleet) -> None:
        self._servers, self._left = idle_servers(fleet), np.empty((0, 4))

    def run(self, balancers: Balancers, block: Block, coins: Floats) -> Ints:
        """Each job's server."""
        follow = _compiled if isinstance(balancers, tuple) else _follow
        server, self._left = follow(self._servers, balancers, block.arrivals, coins, self._left)
        return server


def _follow(
    servers: Discipline, balancers: Balancers, jobs: Arriving, coins: Floats, left: Floats
) -> tuple[Ints, Floats]:
    order, release, size, router = jobs
    server, slots = np.empty(len(order), np.int64), servers.free.shape[1]
    running = [(job[0], job[1], job[2], job[3]) for job in left]
    for row in order:
        now = release[row]
        while running and running[0][0] <= now:
            finish, place, sender, coin = heapq.heappop(running)
            at, slot = divmod(int(place), slots)
            idle_slot = int(place) if servers.falls_idle(at, slot, finish) else -1
            balancers.finished(int(sender), coin, at, idle_slot)
        server[row] = best = balancers.choose(int(router[row]), coins[row])
        servers.admit(running, best, now, size[row], (float(router[row]), coins[row]))
    return server, np.array(running).reshape(-1, 4)


_compiled = lazy_kernel(_follow)
