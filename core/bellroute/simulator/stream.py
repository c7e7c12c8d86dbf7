"""One replica's workload, drawn a block at a time: the requests of `make_workload`, in pieces."""

from collections.abc import Iterator, Sequence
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
    """What happens in one stretch of time. In each block A's rows come first, then B's and so on.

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
def _merge(
    release: Floats, index: Ints, count_a: int, first: Words, start: int, offset: int, order: Ints
) -> None:
    """Write the order of one link's rows, which begin at row `offset` of their block."""
    count = len(release)
    a, b = 0, count_a
    for place in range(count):
        if a == count_a or b == count:
            take_b = a == count_a
        else:
            b_first = (first[index[a] - start] & np.uint64(1)) != 0
            on_tie = (index[b] < index[a]) | ((index[b] == index[a]) & b_first)
            take_b = (release[b] < release[a]) | ((release[b] == release[a]) & on_tie)
        order[place] = offset + a + (b - a) * take_b
        a += 1 - take_b
        b += take_b


@kernel
def _find_mates(
    index: Ints, count_a: int, start: int, length: int, offset: int, mate: Ints
) -> None:
    rows = np.full((2, length), -1)
    for row in range(len(index)):
        rows[int(row >= count_a), index[row] - start] = offset + row
    for row in range(len(index)):
        mate[row] = rows[int(row < count_a), index[row] - start]


@kernel
def _merged_links(release: Floats, index: Ints, order: Ints, bounds: Ints) -> Ints:
    """One order from each link's own, by merging neighbours until one is left."""
    keys, runs, width = release[order], len(bounds) - 1, 1
    merged, merged_keys, one = np.empty_like(order), np.empty_like(keys), np.uint64(1)
    while width < runs:
        for left in range(0, runs, 2 * width):
            a = place = np.uint64(bounds[left])
            b = a_end = np.uint64(bounds[min(left + width, runs)])
            b_end = np.uint64(bounds[min(left + 2 * width, runs)])
            while a < a_end and b < b_end:
                take_b = np.uint64(keys[b] < keys[a])
                if keys[b] == keys[a]:
                    take_b = np.uint64(index[order[b]] < index[order[a]])
                taken = a + (b - a) * take_b
                merged[place], merged_keys[place] = order[taken], keys[taken]
                a, b, place = a + one - take_b, b + take_b, place + one
            rest = slice(a, a_end) if a < a_end else slice(b, b_end)
            merged[place:b_end], merged_keys[place:b_end] = order[rest], keys[rest]
        order, merged, keys, merged_keys, width = merged, order, merged_keys, keys, 2 * width
    return order


def _sides(*counts: int) -> Bytes:
    return np.repeat(np.arange(len(counts), dtype=np.int8), counts)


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
            vars(block)["pairs"] = mate[count:], mate[:count]
            yield Step(block, block, batch)
            start += count


# Time, size, estimate and planned tick.
_Columns = tuple[Floats, Floats, Floats, Ints]


class _Router:
    """One router's requests, from those in its buffer to those drawn ahead."""

    def __init__(self, source: Requests, tick: float | None, chunk: int) -> None:
        self._source, self.count, self._tick, self._chunk = source, source.count, tick, chunk
        self._undrawn, self._first_free = source.count, 0
        self._held: _Columns = (np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.int64))
        self._buffered = 0
        self.arrived = self.released = 0

    def _draw(self) -> None:
        count, first = min(self._chunk, self._undrawn), self._first_free
        time, tick = self._source.times(count), self._tick
        index = (
            np.arange(first, first + count) if tick is None else planned_ticks(time, tick, first)
        )
        self._undrawn, self._first_free = self._undrawn - count, int(index[-1]) + 1
        self._held = _joined(self._held, (time, *self._source.sizes(count), index))

    def advance(self, until: float, until_tick: int) -> tuple[_Columns, _Columns]:
        """The requests that arrive before this time, and those released before this tick."""
        while self._undrawn and not (len(self._held[0]) and self._held[0][-1] >= until):
            self._draw()
        held, buffered = self._held, self._buffered
        released = arrived = int(np.searchsorted(held[0], until))
        if self._tick is not None:
            released = int(np.searchsorted(held[3], until_tick))
        self._held, self._buffered = _rows(held, slice(released, None)), arrived - released
        self.arrived += arrived - buffered
        self.released += released
        return _rows(held, slice(buffered, arrived)), _rows(held, slice(released))


def _rows(columns: _Columns, rows: slice) -> _Columns:
    time, size, estimate, index = columns
    return time[rows], size[rows], estimate[rows], index[rows]


def _joined(*parts: _Columns) -> _Columns:
    times, sizes, estimates, indexes = zip(*parts, strict=True)
    size = np.concatenate(sizes)
    return np.concatenate(times), size, np.concatenate(estimates), np.concatenate(indexes)


def _block(
    routers: Sequence[_Columns], tick: float | None, first: RandomStream, weight: float, pairs: bool
) -> Block:
    time, size, estimate, index = _joined(*routers)
    release = time if tick is None else np.maximum(index * tick, time)
    counts = [len(each[0]) for each in routers]
    bounds = np.append(np.cumsum([0, *counts])[:-1:2], len(time))
    order, mate = np.empty(len(time), np.int64), np.full(len(time), -1)
    for start, end, count_a in zip(bounds, bounds[1:], counts[::2], strict=False):
        own = span(index[start:end])
        rows = index[start:end], count_a
        words = first.words(own.start, len(own))
        _merge(release[start:end], *rows, words, own.start, start, order[start:end])
        if pairs:
            _find_mates(*rows, own.start, len(own), start, mate[start:end])
    if len(bounds) > 2:
        order = _merged_links(release, index, order, bounds)
    seen = seen_sizes(estimate, weight)
    return Block(time, release, _sides(*counts), size, seen, index, order, mate, span(index))


def _windows(experiment: Experiment, replica: Replica, seed: int, weight: float) -> Iterator[Step]:
    """Steps of equal length in time, for routers that do not all get their requests at once."""
    tick, first, edges = experiment.tick, order_stream(seed), replica.edges
    chunk, pairs = 2 * BLOCK_PAIRS // experiment.routers + 1, not experiment.unpaired
    sources = requests(experiment, replica.pairs, replica.number)
    routers = [_Router(each, tick, chunk) for each in sources]
    # Several steps to a batch, since a batch can only end where a step does.
    pairs_each = min(chunk - 1, replica.pairs // (8 * len(edges)))
    period = tick or 1 / experiment.rate
    ticks_each, until = min(int(pairs_each / (experiment.rate * period)) + 1, _MAX_TICKS), 0
    while any(router.released < router.count for router in routers):
        until += ticks_each
        arrived, released = zip(*(r.advance(until * period, until) for r in routers), strict=True)
        # Once a router has run out of requests the load is no longer the experiment's.
        furthest = max(router.arrived for router in routers)
        batch = int(np.searchsorted(edges, furthest)) - 1 if furthest < replica.pairs else -1
        if experiment.process.kind == "trace":
            # A log is measured to its end, however its routers share it.
            furthest = sum(router.arrived for router in routers) // len(routers)
            batch = max(int(np.searchsorted(edges[:-1], furthest)) - 1, -1)
        ticked = _block(released, tick, first, weight, pairs)
        yield Step(_block(arrived, None, first, weight, pairs) if tick else ticked, ticked, batch)


def steps(experiment: Experiment, replica: Replica, estimate_weight: float) -> Iterator[Step]:
    """Every request of a replica, in order of time."""
    seed = experiment.seed_for("workload", replica.number)
    in_step = experiment.paired and experiment.routers == 2
    return (_paired if in_step else _windows)(experiment, replica, seed, estimate_weight)
