"""A server's queue in front of its slots, and its account of their time (`time.monotonic()`'s)."""

import heapq
from collections import deque
from dataclasses import dataclass

import numpy as np

from bellroute.model.baseline import Baseline
from bellroute_proto.v1 import server_pb2
from bellroute_services.server.retry_cache import Reply

_SPELLS_AT_ONCE = 256


@dataclass(slots=True, eq=False)
class Entry:
    """An accepted job. `idle_before` is the idle spell of its slot that it ended, or 0."""

    job: server_pb2.Job
    router: int
    reply: Reply
    arrival: float
    start: float = 0.0
    idle_before: float = 0.0


class Queue:
    """Says which job starts when. Whoever serves the jobs says when each finishes."""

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

    def finish(self, entry: Entry, instant: float) -> bool:
        """Free a job's slot. False if it was not in service."""
        if entry not in self.serving:
            return False
        self.serving.remove(entry)
        heapq.heappush(self.free_since, instant)
        return True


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
