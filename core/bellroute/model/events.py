"""A heap of coming events. `heapq` takes a list, which makes a kernel several times slower."""

from typing import NamedTuple

import numpy as np

from bellroute.arrays import Floats, Ints

# Two numbers of the caller's, which stay with a job until it finishes.
Tag = tuple[float, float]


class Events(NamedTuple):
    """A binary heap in rows 1 to `size[0]`: when each event is due, where, and its tag."""

    rows: Floats
    size: Ints

    @classmethod
    def none(cls) -> "Events":
        return cls(np.empty((1, 4)), np.zeros(1, np.int64))

    def with_room(self, more: int) -> "Events":
        rows = np.empty((self.size[0] + more + 1, 4))
        rows[: self.size[0] + 1] = self.rows[: self.size[0] + 1]
        return Events(rows, self.size)

    def next_time(self) -> float:
        return float(self.rows[1, 0]) if self.size[0] else np.inf

    def put(self, at: int, when: float, where: float, tag: Tag) -> None:
        self.rows[at, 0], self.rows[at, 1] = when, where
        self.rows[at, 2], self.rows[at, 3] = tag

    def get(self, at: int) -> tuple[float, float, Tag]:
        return self.rows[at, 0], self.rows[at, 1], (self.rows[at, 2], self.rows[at, 3])

    def push(self, when: float, where: float, tag: Tag) -> None:
        at = self.size[0] = self.size[0] + 1
        while at > 1 and self.get(at >> 1)[:2] > (when, where):
            self.put(at, *self.get(at >> 1))
            at >>= 1
        self.put(at, when, where, tag)

    def pop(self) -> tuple[float, float, Tag]:
        first, last, at = self.get(1), self.size[0], 1
        self.size[0] -= 1
        while 2 * at < last:
            child = 2 * at + (self.get(2 * at + 1)[:2] < self.get(2 * at)[:2])
            if self.get(last)[:2] <= self.get(child)[:2]:
                break
            self.put(at, *self.get(child))
            at = child
        self.put(at, *self.get(last))
        return first
