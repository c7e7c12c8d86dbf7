"""A stretch of requests in the form that the kernels read."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from bellroute.arrays import Bools, Bytes, Floats, Ints
from bellroute.model.workload import Workload
from bellroute.stats.tally import partners, size_band


@dataclass(frozen=True, eq=False)
class Block:
    """A row for each request. Each router's rows are in its own order of arrival.

    Attributes:
        side: The request's router.
        release: When the request leaves its router.
        seen: The size that its router decides on.
        order: The rows in the order in which they reach the servers.
        mate: The row of the other request with the same link and pair index, or −1.
        indexes: A range that holds every row's pair index.
    """

    time: Floats
    release: Floats
    side: Bytes
    size: Floats
    seen: Floats
    pair_index: Ints
    order: Ints
    mate: Ints
    indexes: range
    _links: dict[int, tuple[Ints | slice, "Block"]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def buffer_wait(self) -> Floats:
        """How long each request is held at its router."""
        return _zeros(len(self)) if self.release is self.time else self.release - self.time

    @cached_property
    def band(self) -> Bytes:
        """The band of each size."""
        return size_band(self.size)

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The rows of each pair's first and second router."""
        first = np.flatnonzero((self.side & 1 == 0) & (self.mate >= 0))
        return first, self.mate[first]

    def of_link(self, link: int) -> tuple[Ints | slice, "Block"]:
        """One link's rows, and those as a block whose routers are 0 and 1. It has no `order`."""
        if link not in self._links:
            rows = rows_where(self.side >> 1 == link)
            mate, index = self.mate[rows], self.pair_index[rows]
            mate = mate - rows.start if isinstance(rows, slice) else np.searchsorted(rows, mate)
            columns = self.time[rows], self.release[rows], self.side[rows] & 1, self.size[rows]
            mate[self.mate[rows] < 0] = -1
            block = Block(*columns, self.seen[rows], index, self.order[:0], mate, span(index))
            self._links[link] = rows, block
        return self._links[link]


_zeros = lru_cache(maxsize=4)(np.zeros)


def rows_where(chosen: Bools) -> Ints | slice:
    """The chosen rows, as a slice if they lie together."""
    first, count = int(chosen.argmax()) if len(chosen) else 0, int(np.count_nonzero(chosen))
    together = slice(first, first + count)
    return together if chosen[together].all() else np.flatnonzero(chosen)


def seen_sizes(estimate: Floats, estimate_weight: float) -> Floats:
    """The sizes that routers take these estimates to mean."""
    return estimate if estimate_weight == 1 else 1 + estimate_weight * (estimate - 1)


def span(pair_index: Ints) -> range:
    """The shortest range that holds these indexes."""
    if not len(pair_index):
        return range(0)
    return range(int(pair_index.min()), int(pair_index.max()) + 1)


def whole_block(workload: Workload, tick: float | None, estimate_weight: float) -> Block:
    """A workload as one block, row for row."""
    time, release, size, estimate = (
        np.ascontiguousarray(column, dtype=float)
        for column in (workload.time, workload.release(tick), workload.size, workload.estimate)
    )
    a, b = partners(workload)
    mate = np.full(len(workload), -1)
    mate[a], mate[b] = b, a
    return Block(
        time=time,
        release=release,
        side=workload.side.astype(np.int8),
        size=size,
        seen=seen_sizes(estimate, estimate_weight),
        pair_index=np.ascontiguousarray(workload.pair_index, dtype=np.int64),
        order=workload.order(release),
        mate=mate,
        indexes=span(workload.pair_index),
    )
