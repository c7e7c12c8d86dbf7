"""One replica's workload, drawn a block at a time: the requests of `make_workload`, in pieces."""

import itertools
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import chain, groupby, takewhile

import numpy as np

from bellroute.arrays import Bytes, Floats, Ints, Words
from bellroute.compiled import kernel
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import Requests, order_stream, requests
from bellroute.model.workload import planned_ticks
from bellroute.randomness import RandomStream
from bellroute.simulator.block import Block, seen_sizes
from bellroute.simulator.layout import Replica

# Long enough that Python's share of the time is small, and short enough to stay in the cache.
BLOCK_PAIRS = 32_768
_MAX_TICKS = 1 << 18


@dataclass(frozen=True, eq=False)
class Step:
    """What happens in one stretch of time. In each block A's rows come first, then B's and so on.

    Attributes:
        ticked: The requests whose tick falls in it or, with no clock, that arrive in it.
        batch: The batch that the stretch counts towards, or −1 if it is not measured.
        last: Whether no request is left after it.
        counts: Under a clock, how many requests arrive at each router, and how many are released.
    """

    ticked: Block
    batch: int
    last: bool
    counts: Sequence[tuple[int, int]] = ()
    _arrived: Callable[[], Block] | None = None

    @cached_property
    def arrived(self) -> Block:
        """The requests that arrive in it, released at once."""
        return self._arrived() if self._arrived else self.ticked


@kernel
def _pair_order(first: Words) -> Ints:
    count = len(first)
    order = np.empty((count, 2), np.int64)
    for pair in range(count):
        b_first = np.int64(first[pair] & np.uint64(1))
        order[pair, 0] = pair + count * b_first
        order[pair, 1] = pair + count * (1 - b_first)
    return order.ravel()


@kernel
def _merged(release: Floats, index: Ints, words: Words, start: int, bounds: Ints) -> Ints:
    """`Workload.order`, by merging the routers' rows, which lie between `bounds`."""
    turn = np.empty_like(index)
    for side in range(len(bounds) - 1):
        for row in range(np.uint64(bounds[side]), np.uint64(bounds[side + 1])):
            coin = np.int64(words[np.uint64(index[row] - start)]) & 1
            turn[row] = index[row] * (len(bounds) + 1) + (side ^ coin)
    order, runs, width, one = np.arange(len(release)), len(bounds) - 1, 1, np.uint64(1)
    while width < runs:
        merged = np.empty_like(order)
        for left in range(0, runs, 2 * width):
            a = place = np.uint64(bounds[left])
            b = a_end = np.uint64(bounds[min(left + width, runs)])
            b_end = np.uint64(bounds[min(left + 2 * width, runs)])
            while a < a_end and b < b_end:
                on_tie = (release[b] == release[a]) & (turn[b] < turn[a])
                take_b = np.uint64((release[b] < release[a]) | on_tie)
                merged[place] = a + (b - a) * take_b
                a, b, place = a + one - take_b, b + take_b, place + one
            for rest in range(place, b_end):
                merged[rest] = rest - place + (a if a < a_end else b)
        order, width = merged if width == 1 else order[merged], 2 * width
        if width < runs:
            release, turn = release[merged], turn[merged]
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
            count = min(2 * BLOCK_PAIRS, end - start)
            time = np.concatenate([routers[0].times(count)] * 2)
            sizes, estimates = zip(*(each.sizes(count) for each in routers), strict=True)
            size = np.concatenate(sizes)
            seen = seen_sizes(np.concatenate(estimates) if experiment.estimated else size, weight)
            side, pair, mate = _paired_rows(count)
            order = _pair_order(first.words(start, count))
            block = Block(time, time, side, size, seen, pair + start, order)
            # These are known here, so the block need not work them out.
            indexes, pairs = range(start, start + count), (mate[count:], mate[:count])
            vars(block).update(indexes=indexes, mate=mate, pairs=pairs)
            yield Step(block, batch, start + count == replica.pairs)
            start += count


class _Router:
    """One router's requests, from those in its buffer to those drawn ahead.

    They are held as four rows: time, size, estimate and planned tick.
    """

    def __init__(self, source: Requests, tick: float | None, chunk: int) -> None:
        self._source, self.count, self._tick, self._chunk = source, source.count, tick, chunk
        self._held = np.empty((4, 0))
        self._first_free = self._drawn = self.arrived = self.released = 0

    def _draw(self) -> None:
        count, first = min(self._chunk, self.count - self._drawn), self._first_free
        time, tick = self._source.times(count), self._tick
        index = planned_ticks(time, tick, first) if tick else np.arange(first, first + count)
        self._drawn, self._first_free = self._drawn + count, int(index[-1]) + 1
        held, self._held = self._held, np.empty((4, self._held.shape[1] + count))
        for row, drawn in enumerate((time, *self._source.sizes(count), index)):
            np.concatenate([held[row], drawn], out=self._held[row])

    def advance(self, until: float, until_tick: int) -> tuple[Floats, Floats]:
        """The requests that arrive before this time, and those released before this tick."""
        while self._drawn < self.count and not (self._held.size and self._held[0, -1] >= until):
            self._draw()
        held, buffered = self._held, self.arrived - self.released
        arrived = int(np.searchsorted(held[0], until))
        released = int(np.searchsorted(held[3], until_tick)) if self._tick else arrived
        self._held = held[:, released:]
        self.arrived += arrived - buffered
        self.released += released
        return held[:, buffered:arrived], held[:, :released]


def _counts(routers: list[list[Floats]]) -> list[int]:
    return [sum(piece.shape[1] for piece in pieces) for pieces in routers]


def _block(
    routers: list[list[Floats]], tick: float | None, first: RandomStream, weight: float, pairs: bool
) -> Block:
    time, size, estimate, ticks = np.concatenate([*chain(*routers)], axis=1)
    release = time if tick is None else np.maximum(ticks * tick, time)
    counts, index = _counts(routers), ticks.astype(np.int64)
    side, start = _sides(*counts), int(index.min()) if len(index) else 0
    words = first.words(start, int(index.max(initial=0)) + 1 - start)
    order = _merged(release, index, words, start, np.cumsum([0, *counts]))
    return Block(time, release, side, size, seen_sizes(estimate, weight), index, order, pairs)


def _windows(experiment: Experiment, replica: Replica, seed: int, weight: float) -> Iterator[Step]:
    """Steps of equal length in time, for routers that do not all get their requests at once."""
    tick, first, edges = experiment.tick, order_stream(seed), replica.edges
    chunk, pairs = 2 * BLOCK_PAIRS // experiment.routers + 1, not experiment.unpaired
    sources = requests(experiment, replica.pairs, replica.number)
    routers = [_Router(each, tick, chunk) for each in sources]
    # Several windows to a batch, since a batch can only end where a window does.
    pairs_each = min(chunk - 1, replica.pairs // (8 * len(edges)))
    period = tick or 1 / experiment.rate
    ticks_each = min(int(pairs_each / (experiment.rate * period)) + 1, _MAX_TICKS)
    # A step costs Python's time, so it takes as many of one batch's windows as fill a block.
    together = min(chunk // (pairs_each + 1), _MAX_TICKS // ticks_each)

    def window(number: int) -> tuple[int, int, list[tuple[Floats, Floats]]]:
        pieces = [r.advance(number * ticks_each * period, number * ticks_each) for r in routers]
        # Once a router has run out of requests the load is no longer the experiment's.
        furthest = max(router.arrived for router in routers)
        batch = bisect_left(edges, furthest) - 1 if furthest < replica.pairs else -1
        if experiment.process.kind == "trace":
            # A log is measured to its end, however its routers share it.
            furthest = sum(router.arrived for router in routers) // len(routers)
            batch = bisect_left(edges[:-1], furthest) - 1
        return batch, number // together, pieces

    left = sum(router.count for router in routers)
    numbers = takewhile(lambda _: any(r.released < r.count for r in routers), itertools.count(1))
    for (batch, _), windows in groupby(map(window, numbers), key=lambda each: each[:2]):
        by_router = list(zip(*(pieces for _, _, pieces in windows), strict=True))
        arrived, released = ([[p[n] for p in pieces] for pieces in by_router] for n in (0, 1))
        early = partial(_block, arrived, None, first, weight, pairs) if tick else None
        counts = list(zip(_counts(arrived), _counts(released), strict=True))
        left -= sum(_counts(released))
        yield Step(_block(released, tick, first, weight, pairs), batch, not left, counts, early)


def steps(experiment: Experiment, replica: Replica, estimate_weight: float) -> Iterator[Step]:
    """Every request of a replica, in order of time."""
    seed = experiment.seed_for("workload", replica.number)
    in_step = experiment.paired and experiment.routers == 2
    return (_paired if in_step else _windows)(experiment, replica, seed, estimate_weight)
