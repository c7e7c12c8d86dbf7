"""How servers treat the jobs that they hold.

A discipline is a named tuple of arrays, the state of all the servers, with the methods below.
Kernels can call those too (see `compiled.lazy_kernel`), so each is written once.
"""

import heapq
from typing import NamedTuple, TypeVar

import numpy as np

from bellroute.arrays import Bytes, Floats, Ints, Shorts
from bellroute.compiled import lazy_kernel
from bellroute.model.fleet import Fleet

# A heap of unfinished jobs: when each will finish if no more come, its slot among all the
# servers' slots, and two numbers of the caller's.
Running = list[tuple[float, float, float, float]]

# Jobs as they reach the servers: the order of the rows, and each row's release, size and router.
Arriving = tuple[Ints, Floats, Floats, Bytes]

_Size = TypeVar("_Size", float, Floats)


class FirstComeFirstServed(NamedTuple):
    """Each job takes its server's slot that is free first, and keeps it until it is done.

    Attributes:
        free: When each slot of each server is next free.
        speed: Each server's speed.
    """

    free: Floats
    speed: Floats

    def behind(self, x: _Size, y: _Size) -> _Size:
        """What a pair's mean wait gains on one idle server: half the size of whichever is first."""
        return (x + y) / 4

    def first_slot(self, server: int) -> int:
        """The slot that the server's next job takes."""
        first, least = 0, self.free[server, 0]
        for slot in range(1, self.free.shape[1]):
            # Written without a branch, which could not be predicted.
            first += (slot - first) * (self.free[server, slot] < least)
            least = min(least, self.free[server, slot])
        return first

    def free_at(self, server: int) -> float:
        """When the server has room for another job. For an idle one, that lies in the past."""
        return float(self.free[server, self.first_slot(server)])

    def take(self, server: int, now: float, size: float) -> tuple[int, float]:
        """Give a server a job. Returns its slot, and when that was free."""
        slot = self.first_slot(server)
        free = self.free[server, slot]
        self.free[server, slot] = max(free, now) + size / self.speed[server]
        return slot, free

    def admit(
        self, running: Running, server: int, now: float, size: float, tag: tuple[float, float]
    ) -> None:
        """`take` a job and put it in `running`, where it changes no other job's finish."""
        slot, _ = self.take(server, now, size)
        place = float(server * self.free.shape[1] + slot)
        heapq.heappush(running, (self.free[server, slot], place, tag[0], tag[1]))

    def falls_idle(self, server: int, slot: int, finish: float) -> bool:
        """Whether the job that finishes then leaves its slot with nothing to do."""
        return bool(self.free[server, slot] == finish)

    @lazy_kernel
    def serve(self, jobs: Arriving, server: Shorts, work: Floats) -> tuple[Floats, Floats]:
        """Each job's wait, and the idle spell that it ended. Adds to each server's `work`."""
        order, release, size, _ = jobs
        wait, idle = np.empty(len(size)), np.empty(len(size))
        for place in range(len(order)):
            row = np.uint64(order[place])
            now, at = release[row], np.uint64(server[row])
            free = self.take(at, now, size[row])[1]  # type: ignore[arg-type]
            wait[row], idle[row] = max(free - now, 0.0), max(now - free, 0.0)
            work[at] += size[row]
        return wait, idle

    def logged_sizes(self, arrive: Floats, finish: Floats, server: Ints) -> Floats:
        """The service times that explain a log. One below 0 shows that the server is not this."""
        return self._sizes(np.lexsort((finish, arrive)), arrive, finish, server)

    @lazy_kernel
    def _sizes(self, order: Ints, arrive: Floats, finish: Floats, server: Ints) -> Floats:
        size = np.empty(len(order))
        for row in order:
            at = server[row]
            slot = self.first_slot(at)
            size[row] = finish[row] - max(arrive[row], self.free[at, slot])
            self.free[at, slot] = max(self.free[at, slot], finish[row])
        return size


Discipline = FirstComeFirstServed


def idle_servers(fleet: Fleet) -> Discipline:
    return FirstComeFirstServed(np.zeros((fleet.servers, fleet.slots)), fleet.speed)
