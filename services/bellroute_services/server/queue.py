"""A server's queue in front of its slots, and its account of their time (`time.monotonic()`'s)."""

import heapq
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bellroute.model.baseline import Baseline
from bellroute_proto.timers import call_at
from bellroute_proto.v1 import server_pb2
from bellroute_services.server.retry_cache import Reply

_SPELLS_AT_ONCE = 256


@dataclass(slots=True, eq=False)
class Entry:
    """An accepted job.

    Attributes:
        length: How long it takes with a slot to itself.
        idle_before: The idle spell of its slot that it ended, or 0.
    """

    job: server_pb2.Job
    router: int
    reply: Reply
    queue: "Queue"
    arrival: float
    length: float
    start: float = 0.0
    idle_before: float = 0.0


# Called with a job and the exact instant at which it finished.
Finished = Callable[[Entry, float], None]


class Queue:
    """First come, first served. It says which job starts when, and can emulate the service."""

    def __init__(self, slots: int, now: float) -> None:
        self.waiting: deque[Entry] = deque()
        self.serving: set[Entry] = set()
        # When each free slot became free, as a heap.
        self.free_since = [now] * slots

    def __len__(self) -> int:
        return len(self.waiting) + len(self.serving)

    def start_next(self) -> Entry | None:
        """The next job, if it has a slot. It starts when both were first there."""
        if not (self.waiting and self.free_since):
            return None
        entry, free_since = self.waiting.popleft(), heapq.heappop(self.free_since)
        entry.start = max(entry.arrival, free_since)
        entry.idle_before = entry.start - free_since
        self.serving.add(entry)
        return entry

    def emulate(self, entry: Entry, finished: Finished) -> None:
        """Serve a job that has started, by waiting."""
        finish = entry.start + entry.length
        call_at(finish, partial(finished, entry, finish))

    def finish(self, entry: Entry, instant: float) -> float:
        """Free a job's slot. Returns how long the job waited."""
        self.serving.remove(entry)
        heapq.heappush(self.free_since, instant)
        return entry.start - entry.arrival


class SharedQueue(Queue):
    """Processor sharing: every job starts at once, and each of n runs at min(1, slots / n).

    All jobs advance alike, so one count of the service that each has had tells when any is done.
    """

    def __init__(self, slots: int, now: float) -> None:
        super().__init__(slots, now)
        self._slots, self._now, self._service, self._timer = slots, now, 0.0, math.inf
        # A heap of the count at which each job is done. Its `id` only settles ties.
        self._running: list[tuple[float, int, Entry]] = []
        self._ended: deque[tuple[Entry, float]] = deque()

    @property
    def _speed(self) -> float:
        return self._slots / max(len(self._running), self._slots)

    @property
    def _next_finish(self) -> float:
        left = self._running[0][0] - self._service if self._running else math.inf
        return self._now + max(left, 0.0) / self._speed

    def _advance(self, now: float) -> None:
        while (finish := self._next_finish) <= now:
            self._service, _, entry = heapq.heappop(self._running)
            self._now = finish
            self._ended.append((entry, finish))
            if len(self._running) < self._slots:
                heapq.heappush(self.free_since, finish)
        self._service += (now - self._now) * self._speed
        self._now = now

    def start_next(self) -> Entry | None:
        if not self.waiting:
            return None
        entry = self.waiting.popleft()
        entry.start = entry.arrival
        self._advance(entry.arrival)
        if self.free_since:
            entry.idle_before = entry.arrival - heapq.heappop(self.free_since)
        heapq.heappush(self._running, (self._service + entry.length, id(entry), entry))
        self.serving.add(entry)
        return entry

    def emulate(self, entry: Entry, finished: Finished) -> None:
        self._set_timer(finished)

    def _set_timer(self, finished: Finished) -> None:
        due = self._now if self._ended else self._next_finish
        if due < self._timer:
            self._timer = due
            call_at(due, partial(self._release, due, finished))

    def _release(self, due: float, finished: Finished) -> None:
        # An arrival may have moved the next finish, either way, since this timer was set.
        if due == self._timer:
            self._timer = math.inf
            self._advance(max(due, self._now))
            while self._ended:
                finished(*self._ended.popleft())
            self._set_timer(finished)

    def finish(self, entry: Entry, instant: float) -> float:
        self.serving.remove(entry)
        return max(instant - entry.arrival - entry.length, 0.0)


class Meter:
    """Busy time, and the baseline task's output as time at full speed, in seconds of one slot."""

    def __init__(self, task: Baseline, unit_s: float, slots: int, now: float) -> None:
        self._slots = slots
        self._task, self._unit_s, self._began = task, unit_s, now
        self._spells: list[float] = []
        self._idle_s = self._output_s = 0.0
        self.preemptions = 0

    def _output(self, spells_s: list[float]) -> float:
        return float(self._task.output(np.array(spells_s) / self._unit_s).sum()) * self._unit_s

    def preempt(self, idle_s: float) -> None:
        """A job has ended an idle spell of this length."""
        self.preemptions += 1
        self._idle_s += idle_s
        self._spells.append(idle_s)
        if len(self._spells) >= _SPELLS_AT_ONCE:
            self._output_s += self._output(self._spells)
            self._spells.clear()

    def read(self, now: float, idle_now_s: list[float]) -> dict[str, float]:
        """The totals, counting the spell that is under way in each idle slot."""
        uptime_s, idle_s = now - self._began, self._idle_s + sum(idle_now_s)
        busy_s = max(self._slots * uptime_s - idle_s, 0.0)
        levels = (self._task.speed(spell_s / self._unit_s) for spell_s in idle_now_s)
        return {
            "uptime_s": uptime_s,
            "busy_s": busy_s,
            "utilisation": busy_s / uptime_s / self._slots if uptime_s else 0.0,
            "baseline_output_s": self._output_s + self._output([*self._spells, *idle_now_s]),
            "warmup_level": sum(levels) / self._slots,
        }
