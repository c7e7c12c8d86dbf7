"""A first-come, first-served queue in front of slots. Times are `time.monotonic()`'s."""

import heapq
from collections import deque
from dataclasses import dataclass

from bellroute_proto.v1 import server_pb2
from bellroute_services.server.retry_cache import Reply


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
