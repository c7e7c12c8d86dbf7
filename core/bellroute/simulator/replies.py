"""Running a policy in plain Python that learns from replies, one request at a time."""

import heapq
from collections.abc import Iterable
from itertools import count

from bellroute.arrays import Floats
from bellroute.model.fleet import Fleet
from bellroute.policies.job import Job
from bellroute.policies.policy import Policy


class Replies:
    """Follows the servers' queues, to tell each router when its jobs finish."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._serial = fleet, count()
        self._free: dict[int, list[float]] = {}
        self._running: list[tuple[float, int, Policy, int]] = []

    def route(self, requests: Iterable[tuple[Policy, Job, int]], sizes: Floats) -> list[int]:
        """The servers of these requests, which come in order, each with its router and outcome."""
        running, servers = self._running, []
        for (policy, job, outcome), size in zip(requests, sizes.tolist(), strict=True):
            while running and running[0][0] <= job.time:
                _, _, sender, server = heapq.heappop(running)
                sender.replied(server)
            server = policy.route(job, outcome or None)
            free = self._free.setdefault(server, [0.0] * self._fleet.slots)
            finish = max(free[0], job.time) + size / self._fleet.speed[server]
            heapq.heapreplace(free, finish)
            heapq.heappush(running, (finish, next(self._serial), policy, server))
            servers.append(server)
        return servers
