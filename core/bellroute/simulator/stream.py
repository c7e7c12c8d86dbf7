"""One replica's workload, drawn a block at a time: the requests of `make_workload`, in pieces."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bellroute.arrays import Bytes, Floats, Ints, Words
from bellroute.compiled import kernel
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import Requests, order_stream, requests
from bellroute.model.workload import planned_ticks
from bellroute.randomness import RandomStream
from bellroute.simulator.block import Block, seen_sizes, span
from bellroute.simulator.layout import Replica

# Long enough that Python's share of the time is small, and short enough to stay in the cache.
BLOCK_PAIRS = 32_768
_MAX_TICKS = 1 << 18


@dataclass(frozen=True, eq=False)
class Step:
    """What happens in one stretch of time. In each block A's rows come first, and then B's.

    Attributes:
        arrived: The requests that arrive in it, released at once.
        ticked: The requests whose tick falls in it. With no clock this is the same block.
        batch: The batch that the stretch counts towards, or −1 if it is not measured.
    """

    arrived: Block
    ticked: Block
    batch: int


@kernel
def _pair_order(first: Words) -> Ints:
    count = len(first)
    order = np.empty(2 * count, np.int64)
    for pair in range(count):
        b_first = np.int64(first[pair] & np.uint64(1))
        order[2 * pair] = pair + count * b_first
        order[2 * pair + 1] = pair + count * (1 - b_first)
    return order


@kernel
def _merged_order(release: Floats, index: Ints, count_a: int, first: Words, start: int) -> Ints:
    count = len(release)
    order = np.empty(count, np.int64)
    a, b = 0, count_a
    for place in range(count):
        if a == count_a or b == count:
            take_b = a == count_a
        else:
            b_first = (first[index[a] - start] & np.uint64(1)) != 0
            on_tie = (index[b] < index[a]) | ((index[b] == index[a]) & b_first)
            take_b = (release[b] < release[a]) | ((release[b] == release[a]) & on_tie)
        order[place] = a + (b - a) * take_b
        a += 1 - take_b
        b += take_b
    return order


@kernel
def _mates(index: Ints, count_a: int, start: int, length: int) -> Ints:
    rows = np.full((2, length), -1)
    for row in range(len(index)):
        rows[int(row >= count_a), index[row] - start] = row
    mate = np.empty(len(index), np.int64)
    for row in range(len(index)):
        mate[row] = rows[int(row < count_a), index[row] - start]
    return mate


def _sides(count_a: int, count_b: int) -> Bytes:
    side = np.ones(count_a + count_b, np.int8)
    side[:count_a] = 0
    return side


@lru_cache(maxsize=4)
def _paired_rows(count: int) -> tuple[Bytes, Ints, Ints]:
    pair = np.arange(count)
    return _sides(count, count), np.tile(pair, 2), np.concatenate([pair + count, pair])


def _paired(experiment: Experiment, replica: Replica, seed: int, weight: float) -> Iterator[Step]:
    routers, first = requests(experiment, replica.pairs, replica.number), order_stream(seed)
    start = 0
    for batch, end in enumerate(replica.edges, start=-1):
        while start < end:
            count = min(BLOCK_PAIRS, end - start)
            time = np.concatenate([routers[0].times(count)] * 2)
            sizes, estimates = zip(*(each.sizes(count) for each in routers), strict=True)
            size = np.concatenate(sizes)
            seen = seen_sizes(np.concatenate(estimates) if experiment.estimated else size, weight)
            side, pair, mate = _paired_rows(count)
            order, indexes = _pair_order(first.words(start, count)), range(start, start + count)
            block = Block(time, time, side, size, seen, pair + start, order, mate, indexes)
            yield Step(block, block, batch)
            start += count


# Time, size, estimate and planned tick.
_Columns = tuple[Floats, Floats, Floats, Ints]


class _Router:
    """One router's requests under a clock, from those in its buffer to those drawn ahead."""

    def __init__(self, source: Requests, tick: float) -> None:
        self._source, self.count = source, source.count
        self._tick, self._undrawn, self._first_free = tick, source.count, 0
        self._held: _Columns = (np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.int64))
        self._buffered = 0
        self.arrived = self.released = 0

    def _draw(self) -> None:
        count = min(BLOCK_PAIRS, self._undrawn)
        time = self._source.times(count)
        index = planned_ticks(time, self._tick, self._first_free)
        self._undrawn, self._first_free = self._undrawn - count, int(index[-1]) + 1
        self._held = _joined(self._held, (time, *self._source.sizes(count), index))

    def advance(self, until_tick: int) -> tuple[_Columns, _Columns]:
        """The requests that arrive, and those that are released, before this tick."""
        until = until_tick * self._tick
        while self._undrawn and not (len(self._held[0]) and self._held[0][-1] >= until):
            self._draw()
        held, buffered = self._held, self._buffered
        arrived = int(np.searchsorted(held[0], until))
        released = int(np.searchsorted(held[3], until_tick))
        self._held, self._buffered = _rows(held, slice(released, None)), arrived - released
        self.arrived += arrived - buffered
        self.released += released
        return _rows(held, slice(buffered, arrived)), _rows(held, slice(released))


def _rows(columns: _Columns, rows: slice) -> _Columns:
    time, size, estimate, index = columns
    return time[rows], size[rows], estimate[rows], index[rows]


def _joined(one: _Columns, other: _Columns) -> _Columns:
    time, size, estimate, index = (np.concatenate(both) for both in zip(one, other, strict=True))
    return time, size, estimate, index


def _block(
    a: _Columns, b: _Columns, tick: float | None, first: RandomStream, weight: float
) -> Block:
    time, size, estimate, index = _joined(a, b)
    release = time if tick is None else np.maximum(index * tick, time)
    count_a, indexes = len(a[0]), span(index)
    words = first.words(indexes.start, len(indexes))
    return Block(
        time=time,
        release=release,
        side=_sides(count_a, len(b[0])),
        size=size,
        seen=seen_sizes(estimate, weight),
        pair_index=index,
        order=_merged_order(release, index, count_a, words, indexes.start),
        mate=_mates(index, count_a, indexes.start, len(indexes)),
        indexes=indexes,
    )


def _clocked(
    experiment: Experiment, replica: Replica, seed: int, weight: float, tick: float
) -> Iterator[Step]:
    routers = [_Router(each, tick) for each in requests(experiment, replica.pairs, replica.number)]
    first, edges = order_stream(seed), replica.edges
    # Several steps to a batch, since a batch can only end where a step does.
    pairs_each = min(BLOCK_PAIRS, replica.pairs // (8 * len(edges)))
    ticks_each = min(int(pairs_each / (experiment.load * tick)) + 1, _MAX_TICKS)
    until = 0
    while any(router.released < router.count for router in routers):
        until += ticks_each
        arrived, released = zip(*(router.advance(until) for router in routers), strict=True)
        # Once a router has run out of requests the load is no longer the experiment's.
        furthest = max(router.arrived for router in routers)
        batch = int(np.searchsorted(edges, furthest)) - 1 if furthest < replica.pairs else -1
        if experiment.process.kind == "trace":
            # A log is measured to its end, however its routers share it.
            furthest = sum(router.arrived for router in routers) // len(routers)
            batch = max(int(np.searchsorted(edges[:-1], furthest)) - 1, -1)
        yield Step(
            _block(arrived[0], arrived[1], None, first, weight),
            _block(released[0], released[1], tick, first, weight),
            batch,
        )


def steps(experiment: Experiment, replica: Replica, estimate_weight: float) -> Iterator[Step]:
    """Every request of a replica, in order of time."""
    seed, tick = experiment.seed_for("workload", replica.number), experiment.tick
    if tick is None:
        return _paired(experiment, replica, seed, estimate_weight)
    return _clocked(experiment, replica, seed, estimate_weight, tick)
