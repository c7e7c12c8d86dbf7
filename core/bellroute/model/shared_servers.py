"""Processor sharing: each of a server's n jobs runs at min(1, slots/n) of its speed."""

import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bellroute.arrays import Floats, Ints, Shorts
from bellroute.compiled import lazy_kernel
from bellroute.model.events import Events, Tag
from bellroute.model.first_come import Arriving
from bellroute.model.fleet import Fleet

# Later than any finish, and earlier than that of an empty server.
END = sys.float_info.max
# A server has this many nodes of its own. Their order fits in one word, as its hexadecimal digits,
# where a job can be put with no branch to mispredict. Further jobs go in a skew heap.
_OWN = 16
_ANY_ORDER = 0x0123456789ABCDEF

# `given` is the service that one slot has given each job since the server was last empty, up to
# the time `clock`, and grows at `rate`. `first` is the job that finishes next, at `due` if no more
# come. `order` lists its own nodes from the lowest digit: by their jobs' finish, then the spare.
_SERVER = [(name, "f8") for name in ("given", "clock", "rate", "due")]
_SERVER += [("order", "i8"), ("jobs", "i8"), ("first", "u4"), ("heap", "u4")]
# A job is done when `given` reaches `needs`. With the server to itself it would finish at `alone`.
_JOB = [(name, "f8") for name in ("needs", "alone", "tag", "other")]
_JOB += [("left", "u4"), ("right", "u4")]


class SharedServers(NamedTuple):
    """A server's jobs all get the same service, so their order of finishing is known on arrival.

    Attributes:
        free: When each idle slot fell idle, the earliest first, and then infinity for busy ones.
        jobs: Node 0, each server's own nodes, and then the heaps'. One with no job is never done.
        pool: The heaps' first spare node, whose child is the next; and how many were ever used.
    """

    free: Floats
    speed: Floats
    servers: Any
    jobs: Any
    pool: Ints

    @classmethod
    def idle(cls, fleet: Fleet) -> "SharedServers":
        servers = np.zeros(fleet.servers, _SERVER).view(np.recarray)
        jobs = np.zeros(1 + _OWN * fleet.servers, _JOB).view(np.recarray)
        servers.due, servers.order, jobs.needs = np.inf, _ANY_ORDER, np.inf
        free = np.zeros((fleet.servers, fleet.slots))
        return cls(free, fleet.speed, servers, jobs, np.array([0, len(jobs)], np.uint32))

    def with_room(self, more: int) -> "SharedServers":
        """These servers with nodes for so many more jobs. Those never used take no memory."""
        if (used := int(self.pool[1])) + more <= len(self.jobs):
            return self
        jobs = np.recarray(2 * used + more, _JOB)
        jobs[:used] = self.jobs[:used]
        return self._replace(jobs=jobs)

    def merged(self, a: int, b: int) -> int:
        """The root of one skew heap that is made of two."""
        jobs, last = self.jobs, np.uint32(0)
        while b:
            while jobs[a].needs <= jobs[b].needs:
                jobs[last].left = last = a  # type: ignore[assignment]
                a, jobs[last].right = jobs[last].right, jobs[last].left
            a, b = b, a
        jobs[last].left = a
        return jobs[0].left  # type: ignore[no-any-return]

    def own(self, server: int, digits: int) -> Any:
        """The server's own node that the lowest of these digits names."""
        return np.uint32(1 + _OWN * np.int64(server) + (digits & 15))

    def enter(self, server: int, needs: float) -> Any:
        """A node for a new job, in its place among the server's others."""
        me, jobs, spare = self.servers[server], self.jobs, self.servers[server].order >> 60 & 15
        node = self.own(server, spare)
        if jobs[node].needs == np.inf:
            bits = 0
            for digit in range(_OWN):
                bits += 4 * (jobs[self.own(server, digit)].needs <= needs)
            earlier = me.order & (1 << bits) - 1
            me.order, jobs[node].needs = (me.order ^ earlier) << 4 | spare << bits | earlier, needs
            return node
        node = self.pool[0]
        if node:
            self.pool[0] = jobs[node].left
        else:
            node, self.pool[1] = self.pool[1], self.pool[1] + 1
        jobs[node].needs, jobs[node].left, jobs[node].right = needs, 0, 0
        me.heap = self.merged(me.heap, node)
        return node

    def start(self, server: int, now: float, size: float, tag: Tag) -> float:
        """Give a job to a server that has none due. Returns the idle spell that it ends."""
        me, jobs, free, slots = self.servers[server], self.jobs, self.free, self.free.shape[1]
        given, least = me.given + (now - me.clock) * me.rate, jobs[me.first].needs
        needs, sharing = given + size / (self.speed[server] * slots), max(me.jobs + 1, slots)
        me.due = now + (min(needs, least) - given) * sharing
        me.given, me.clock, me.rate, me.jobs = given, now, 1 / sharing, me.jobs + 1
        node = self.enter(server, needs)
        jobs[node].alone, (jobs[node].tag, jobs[node].other) = now + size / self.speed[server], tag
        me.first = node if needs < least else me.first
        spell = max(now - free[server, 0], 0.0)
        for slot in range(1, slots):
            free[server, slot - 1] = free[server, slot]
        free[server, slots - 1] = np.inf
        return float(spell)

    def finish(self, server: int) -> tuple[float, float, float]:
        """End the server's next job when it is due. Returns its tag and its wait."""
        me, jobs, slots = self.servers[server], self.jobs, self.free.shape[1]
        job, given, now, left = jobs[me.first], jobs[me.first].needs, me.due, me.jobs - 1
        if me.first == me.heap:
            me.heap = self.merged(job.right, job.left)
            job.left, self.pool[0] = self.pool[0], me.first
        else:
            me.order, job.needs = me.order >> 4 & (1 << 60) - 1 | me.order << 60, np.inf
        own, sharing = self.own(server, me.order), max(left, slots)
        me.first = me.heap if jobs[me.heap].needs < jobs[own].needs else own
        me.due = now + (jobs[me.first].needs - given) * sharing
        me.given, me.clock, me.rate, me.jobs = given * (left > 0), now, (left > 0) / sharing, left
        self.free[server, np.uint32(max(slots - 1 - left, 0))] = now if left < slots else np.inf
        return job.tag, job.other, max(now - job.alone, 0.0)

    def admit(self, running: Events, server: int, now: float, size: float, tag: Tag) -> None:
        """`start` a job. That changes the server's next finish, so its old entry is out of date."""
        self.start(server, now, size, tag)
        running.push(self.servers[server].due, float(server), tag)

    def leave(self, running: Events) -> tuple[int, int, Tag]:
        due, place, unused = running.pop()
        server, me, slots = int(place), self.servers[int(place)], self.free.shape[1]
        if due != me.due:
            return -1, -1, unused
        first, second, _ = self.finish(server)
        if me.jobs:
            running.push(me.due, place, unused)
        return server, server * slots + me.jobs if me.jobs < slots else -1, (first, second)

    def advance(
        self, jobs: Arriving, server: Shorts, work: Floats, marks: Floats, until: float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Take these jobs, for which there must be room, and run `until` a time.

        Returns the size, mark and wait of each job that finished, which may be one from an earlier
        call, and then the idle spell that each new job ended.
        """
        done, idle = np.empty((3, len(server) + self.servers.jobs.sum())), np.empty(len(server))
        size, mark, wait = done[:, : self._advance(jobs, server, work, marks, until, (done, idle))]
        return size, mark, wait, idle

    @partial(lazy_kernel, allocates=False)
    def _advance(
        self, jobs: Arriving, server: Shorts, work: Floats, marks: Floats, until: float, out: Any
    ) -> int:
        (order, release, size, _), (done, idle), ended = jobs, out, np.uint64(0)
        # After the jobs comes one turn for each server, to bring it up to date.
        for place in range(len(order) + len(work)):
            if place < len(order):
                row = np.uint64(order[place])
                now, at = release[row], np.uint64(server[row])
            else:
                now, at = until, np.uint64(place - len(order))
            while self.servers[at].due <= now:
                done[0, ended], done[1, ended], done[2, ended] = self.finish(at)  # type: ignore[arg-type]
                ended += np.uint64(1)
            if place < len(order):
                idle[row] = self.start(at, now, size[row], (size[row], marks[row]))  # type: ignore[arg-type]
                work[at] += size[row]
        return int(ended)

    def serve(self, jobs: Arriving, server: Shorts, work: Floats) -> tuple[Floats, Floats]:
        """Each job's response time less its service time, and the idle spell that it ended."""
        wait = np.arange(len(server), dtype=float)
        _, rows, waits, idle = self.with_room(len(wait)).advance(jobs, server, work, wait, END)
        wait[rows.astype(np.int64)] = waits
        return wait, idle

    def logged_sizes(self, arrive: Floats, finish: Floats, server: Ints) -> Floats:
        """The service times that explain a log: ∫ min(1, slots/n) from arrival to finish."""
        times = np.concatenate([arrive, finish])
        return self._sizes(np.argsort(times, kind="stable"), times, server)

    @lazy_kernel
    def _sizes(self, events: Ints, times: Floats, server: Ints) -> Floats:
        size = np.zeros(len(server))
        for event in events:
            row, change = (event, 1) if event < len(size) else (event - len(size), -1)
            me = self.servers[server[row]]
            served = (times[event] - me.clock) / max(me.jobs, self.free.shape[1])
            me.given, me.clock = (me.given + served) * (me.jobs > 0), times[event]
            size[row] -= change * me.given * self.free.shape[1]
            me.jobs += change
        return size
