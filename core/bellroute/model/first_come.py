"""Servers that take their jobs first come, first served."""

from typing import NamedTuple

import numpy as np

from bellroute.arrays import Bytes, Floats, Ints, Shorts
from bellroute.compiled import lazy_kernel
from bellroute.model.events import Events, Tag
from bellroute.model.fleet import Fleet

# Jobs as they reach the servers: the order of the rows, and each row's release, size and router.
Arriving = tuple[Ints, Floats, Floats, Bytes]


class FirstComeFirstServed(NamedTuple):
    """Each job takes its server's slot that is free first, and keeps it until it is done.

    Attributes:
        free: When each slot of each server is next free.
        speed: Each server's speed.
    """

    free: Floats
    speed: Floats

    @classmethod
    def idle(cls, fleet: Fleet) -> "FirstComeFirstServed":
        return cls(np.zeros((fleet.servers, fleet.slots)), fleet.speed)

    def with_room(self, more: int) -> "FirstComeFirstServed":
        """These servers, which keep nothing of each job."""
        return self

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

    def admit(self, running: Events, server: int, now: float, size: float, tag: Tag) -> None:
        """`take` a job and put it in `running`, where it changes no other job's finish."""
        slot, _ = self.take(server, now, size)
        place = float(server * self.free.shape[1] + slot)
        running.push(self.free[server, slot], place, tag)

    def leave(self, running: Events) -> tuple[int, int, Tag]:
        """Take the first finish from `running`: its server, the slot that falls idle, and its tag.

        Slots are numbered across the servers. Either number is −1 for none.
        """
        finish, place, tag = running.pop()
        server, slot = divmod(int(place), self.free.shape[1])
        return server, int(place) if self.free[server, slot] == finish else -1, tag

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

    @lazy_kernel
    def last_finishes(self, finish: Floats, server: Ints) -> Floats:
        """When each slot falls idle for good: in any discipline, at its server's last finishes."""
        for row in range(len(finish)):
            slot = self.first_slot(server[row])
            self.free[server[row], slot] = max(self.free[server[row], slot], finish[row])
        return self.free.ravel()
