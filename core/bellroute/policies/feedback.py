"""The policies that learn of finished jobs, and the one loop that simulates them."""

from functools import partial
from typing import Protocol

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.compiled import lazy_kernel
from bellroute.model.discipline import Arriving, Discipline, idle_servers
from bellroute.model.events import Events
from bellroute.model.fleet import Fleet
from bellroute.policies.job import Job
from bellroute.policies.policy import Block, ClosedLoop, Needs, Policy


class Balancers(Protocol):
    """What all the routers know, and how they choose. A named tuple of arrays can be compiled."""

    def choose(self, router: int, coin: float, now: float) -> int:
        """The server for this router's next job, given the job's own coin."""

    def finished(self, router: int, coin: float, server: int, idle_slot: int, now: float) -> None:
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
        return int(self._own.choose(0, job.own_coin(), job.time))

    def replied(self, server: int) -> None:
        self._own.finished(0, 0.0, server, -1, 0.0)

    def closed_loop(self, fleet: Fleet) -> ClosedLoop:
        return partial(Loop(fleet).run, self.balancers(fleet))


class Loop:
    """Follows the servers' queues from block to block, to tell routers when their jobs finish."""

    def __init__(self, fleet: Fleet) -> None:
        self._servers, self._running = idle_servers(fleet), Events.none()

    def run(self, balancers: Balancers, block: Block, coins: Floats) -> Ints:
        """Each job's server."""
        self._servers = self._servers.with_room(len(block))
        self._running, server = self._running.with_room(len(block)), np.empty(len(block), np.int64)
        follow = _compiled if isinstance(balancers, tuple) else _follow
        follow(self._servers, self._running, balancers, block.arrivals, coins, server)
        return server


def _follow(
    servers: Discipline,
    running: Events,
    balancers: Balancers,
    jobs: Arriving,
    coins: Floats,
    server: Ints,
) -> None:
    order, release, size, router = jobs
    for row in order:
        now = release[row]
        while running.next_time() <= now:
            finish = running.next_time()
            at, idle_slot, (sender, coin) = servers.leave(running)
            if at >= 0:
                balancers.finished(int(sender), coin, at, idle_slot, finish)
        server[row] = best = balancers.choose(int(router[row]), coins[row], now)
        servers.admit(running, best, now, size[row], (float(router[row]), coins[row]))


_compiled = lazy_kernel(_follow, allocates=False)
