"""A stretch of requests in the form that the kernels read."""

import copy
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from bellroute.arrays import Bools, Bytes, Floats, Ints, Words
from bellroute.model.discipline import Arriving
from bellroute.model.workload import Workload
from bellroute.stats.tally import size_band


@dataclass(frozen=True, eq=False)
class Block:
    """A row for each request. Each router's rows are in its own order of arrival.

    Attributes:
        side: The request's router.
        release: When the request leaves its router.
        seen: The size that its router decides on.
        order: The rows in the order in which they reach the servers.
        paired: Whether the requests of one link that have the same pair index are a pair.
        words: The shared coins of `indexes` under each seed, drawn once for all policies.
    """

    time: Floats
    release: Floats
    side: Bytes
    size: Floats
    seen: Floats
    pair_index: Ints
    order: Ints
    paired: bool = True
    words: dict[int, Words] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def arrivals(self) -> Arriving:
        """The columns that the servers see."""
        return self.order, self.release, self.size, self.side

    @cached_property
    def short_first(self) -> "Block":
        """The same requests, each held for an instant that grows with the size that is seen."""
        # Complex numbers sort by their real part first, and quickly where they nearly are sorted.
        held, keys = copy.copy(self), (self.release + 1j * self.seen)[self.order]
        vars(held)["order"] = self.order[keys.argsort(kind="stable")]
        return held

    @cached_property
    def indexes(self) -> range:
        """The shortest range that holds every row's pair index."""
        index = self.pair_index
        return range(int(index.min()), int(index.max()) + 1) if len(index) else range(0)

    @cached_property
    def mate(self) -> Ints:
        """The row of the other request of each row's pair, or −1."""
        if not (self.paired and len(self)):
            return np.full(len(self), -1)
        width = int(self.side.max() | 1) + 1
        place = (self.pair_index - self.indexes.start) * width + self.side
        rows = np.full(len(self.indexes) * width, -1, np.int32)
        rows[place] = np.arange(len(self))
        return rows.take(place ^ 1).astype(np.int64)

    @cached_property
    def buffer_wait(self) -> Floats:
        """How long each request is held at its router."""
        return _zeros(len(self)) if self.release is self.time else self.release - self.time

    @cached_property
    def band(self) -> Bytes:
        return size_band(self.size)

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The rows of each pair's first and second router."""
        first = np.flatnonzero((self.side & 1 == 0) & (self.mate >= 0))
        return first, self.mate[first]

    @cached_property
    def links(self) -> dict[int, tuple[Ints | slice, "Block"]]:
        """Each link's rows, and those as a block whose routers are 0 and 1, with no `order`."""
        links = {}
        for link in np.flatnonzero(np.bincount(self.side >> 1)).tolist():
            rows = rows_where(self.side >> 1 == link)
            columns = self.time[rows], self.release[rows], self.side[rows] & 1, self.size[rows]
            rest = self.seen[rows], self.pair_index[rows], self.order[:0], self.paired
            links[link] = rows, Block(*columns, *rest)
        return links


_zeros = lru_cache(maxsize=4)(np.zeros)


def rows_where(chosen: Bools) -> Ints | slice:
    """The chosen rows, as a slice if they lie together."""
    first, count = int(chosen.argmax()) if len(chosen) else 0, int(np.count_nonzero(chosen))
    together = slice(first, first + count)
    return together if chosen[together].all() else np.flatnonzero(chosen)


def seen_sizes(estimate: Floats, estimate_weight: float) -> Floats:
    """The sizes that routers take these estimates to mean."""
    return estimate if estimate_weight == 1 else 1 + estimate_weight * (estimate - 1)


def whole_block(workload: Workload, tick: float | None, estimate_weight: float) -> Block:
    """A workload as one block, row for row."""
    time, release, size, estimate = (
        np.ascontiguousarray(column, dtype=float)
        for column in (workload.time, workload.release(tick), workload.size, workload.estimate)
    )
    side, index = workload.side.astype(np.int8), workload.pair_index.astype(np.int64)
    seen = seen_sizes(estimate, estimate_weight)
    return Block(time, release, side, size, seen, index, workload.order(release))
