"""Sums over batches of jobs: all that a report needs, in memory that does not grow with a run."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bellroute.arrays import Bools, Bytes, Floats, Ints, Shorts
from bellroute.compiled import lazy_kernel
from bellroute.experiment.settings import Settings
from bellroute.model.baseline import Baseline
from bellroute.model.discipline import FirstComeFirstServed
from bellroute.model.fleet import FLEET, MAX_ROUTERS, Fleet, Turns
from bellroute.model.formulas import benefit
from bellroute.model.workload import Workload, serve
from bellroute.policies.policy import Policy

BATCHES = 20
WARMUP_SHARE = 0.05

SIZE_EDGES = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0)
BANDS = len(SIZE_EDGES)

# Waits are binned by the leading bits of their floating-point form: 64 bins to each doubling, from
# 2**-10 to 2**26. Bin 0 holds everything shorter, and counts as no wait.
WAIT_SHIFT = 46
WAIT_OFFSET = ((1023 - 10) << 6) - 1
WAIT_BINS = 36 * 64 + 1

_Rows = tuple[Ints, Ints]
# Each job's size, its band, and its waits in the router's buffer and at the server.
Finished = tuple[Floats, Bytes, Floats, Floats]


def wait_edges() -> Floats:
    return ((np.arange(WAIT_BINS + 1) + WAIT_OFFSET) << WAIT_SHIFT).view(np.float64)


def size_band(sizes: Floats) -> Bytes:
    return np.asarray(sum((sizes >= edge).view(np.int8) for edge in SIZE_EDGES[1:]))


class Tally(NamedTuple):
    """One policy's sums. The first axis is the batch, and batches line up across policies.

    Attributes:
        band_jobs: Jobs in each band of sizes.
        band_wait: Their total wait, buffer and queue together.
        buffer_wait: The part of the wait spent in a router's buffer.
        work: Total size.
        work_wait: Total of size times wait.
        histogram: Jobs in each bin of wait.
        idle: The idle time of all slots while the batch lasted, whether or not a job ended it.
        output: The baseline task's output in that time.
        band_pairs: Pairs, by A's band and B's.
        band_splits: How many of those were split.
    """

    band_jobs: Floats
    band_wait: Floats
    buffer_wait: Floats
    work: Floats
    work_wait: Floats
    histogram: Floats
    idle: Floats
    output: Floats
    band_pairs: Floats
    band_splits: Floats

    @property
    def jobs(self) -> Floats:
        return np.asarray(self.band_jobs.sum(axis=1))

    @property
    def wait(self) -> Floats:
        return np.asarray(self.band_wait.sum(axis=1))

    @property
    def pairs(self) -> Floats:
        return np.asarray(self.band_pairs.sum(axis=(1, 2)))

    @property
    def splits(self) -> Floats:
        return np.asarray(self.band_splits.sum(axis=(1, 2)))

    @staticmethod
    def empty(batches: int) -> "Tally":
        bands, pairs = (BANDS,), (BANDS, BANDS)
        shapes = bands, bands, (), (), (), (WAIT_BINS,), (), (), pairs, pairs
        return Tally(*(np.zeros((batches, *shape)) for shape in shapes))

    @staticmethod
    def join(tallies: Iterable["Tally"]) -> "Tally":
        """The batches of several tallies, one after another."""
        return Tally(*map(np.concatenate, zip(*tallies, strict=True)))

    @lazy_kernel
    def add_jobs(
        self, batch: int, size: Floats, band: Bytes, buffer: Floats, queue: Floats
    ) -> None:
        """Count jobs, given their waits in buffer and queue."""
        jobs, waits, histogram = self.band_jobs[batch], self.band_wait[batch], self.histogram[batch]
        buffered = work = work_wait = 0.0
        for row in range(len(size)):
            wait = buffer[row] + queue[row]
            buffered += buffer[row]
            work += size[row]
            work_wait += size[row] * wait
            jobs[np.uint64(band[row])] += 1
            waits[np.uint64(band[row])] += wait
            place = (int(np.float64(wait).view(np.int64)) >> WAIT_SHIFT) - WAIT_OFFSET
            histogram[np.uint64(min(max(place, 0), WAIT_BINS - 1))] += 1
        self.buffer_wait[batch] += buffered
        self.work[batch] += work
        self.work_wait[batch] += work_wait

    @lazy_kernel
    def add_pairs(
        self, batch: int, pairs: _Rows, size: Floats, band: Bytes, server: Shorts
    ) -> tuple[float, float, float]:
        """Count the pairs in these rows. Returns the split ones' sums of xy, max and min."""
        firsts, seconds = pairs
        counts, products, longer, shorter = np.zeros((2, BANDS, BANDS), np.int64), 0.0, 0.0, 0.0
        for pair in range(len(firsts)):
            a, b = np.uint64(firsts[pair]), np.uint64(seconds[pair])
            split = np.uint64(server[a] != server[b])
            counts[split, np.uint64(band[a]), np.uint64(band[b])] += 1
            products += np.int8(split) * size[a] * size[b]
            longer += np.int8(split) * max(size[a], size[b])
            shorter += np.int8(split) * min(size[a], size[b])
        self.band_pairs[batch] += counts[0] + counts[1]
        self.band_splits[batch] += counts[1]
        return products, longer, shorter


@dataclass(frozen=True, eq=False)
class Served:
    """What became of each request of a workload. The rest means nothing where `done` is False.

    Attributes:
        idle: The idle spell that the job ended. No job ends a slot's last: see `idle_sums`.
    """

    done: Bools
    server: Ints
    buffer_wait: Floats
    queue_wait: Floats
    idle: Floats
    fleet: Fleet = FLEET

    def idle_sums(self, workload: Workload, batch: Ints, baseline: Baseline) -> Floats:
        """Two rows: all slots' idle time in each batch, and the baseline task's output in it.

        A batch lasts from its first arrival to the next batch's. The last ends with the last
        measured request that completed, and a spell counts in every batch that it reaches.
        """
        batches, measured = int(batch.max(initial=0)) + 1, batch >= 0
        if not (counted := measured & self.done).any():
            return np.zeros((2, batches))
        firsts = np.searchsorted(batch[measured], np.arange(batches))
        end = workload.time[len(batch) - 1 - counted[::-1].argmax()]
        edges = np.append(np.minimum(workload.time[measured][firsts], end), end)
        start, length = self._spells(workload)
        sums, stop = [], start + length
        for low, high in pairwise(edges):
            rows = np.flatnonzero((start < high) & (stop > low))
            ages = np.clip(np.array([[low], [high]]) - start[rows], 0.0, length[rows])
            sums.append([np.diff(each, axis=0).sum() for each in (ages, baseline.output(ages))])
        return np.transpose(sums)

    def _spells(self, workload: Workload) -> tuple[Floats, Floats]:
        """The start and length of every idle spell. Each slot's last has no end."""
        rows = slice(None) if self.done.all() else self.done
        reached = workload.time[rows] + self.buffer_wait[rows]
        server, idle = self.server[rows].astype(np.int64, copy=False), self.idle[rows]
        finish = reached + self.queue_wait[rows] + workload.size[rows] / self.fleet.speed[server]
        last = FirstComeFirstServed.idle(self.fleet).last_finishes(finish, server)
        length = idle[ended := np.flatnonzero(idle > 0)]
        return np.append(reached[ended] - length, last), np.append(length, last + np.inf)

    def throughput(self, workload: Workload, baseline: Baseline) -> float:
        """Baseline output for each unit of idle time, from the first arrival to the last."""
        (idle,), (output,) = self.idle_sums(workload, np.zeros(len(workload), np.int64), baseline)
        return float(output / max(idle, 1e-300))


def batches_of(workload: Workload, whole: bool = False) -> Ints:
    """Each request's batch, or −1 if it is not measured.

    Left out are the warm-up, while the queues fill from empty, and any stretch at the end in
    which one router has run out of requests, unless the workload is a `whole` trace.
    """
    end = len(workload)
    if not whole and end:
        last = min(
            workload.time[workload.side == side].max()
            for side in np.flatnonzero(np.bincount(workload.side))
        )
        end = int(np.searchsorted(workload.time, last, side="right"))
    start = 2 * int(end * WARMUP_SHARE / 2)
    batches = min(BATCHES, max((end - start) // 10, 1))
    batch = np.full(len(workload), -1)
    batch[start:end] = np.arange(end - start) * batches // max(end - start, 1)
    return batch


def partners(workload: Workload) -> _Rows:
    """The rows of a link's first and second router, for every pair index that has both."""
    a, b = (np.flatnonzero(workload.side & 1 == side) for side in (0, 1))
    pair = workload.pair_index * MAX_ROUTERS + (workload.side >> 1)
    _, in_a, in_b = np.intersect1d(pair[a], pair[b], return_indices=True)
    return a[in_a], b[in_b]


def tally(workload: Workload, served: Served, batch: Ints, baseline: Baseline) -> Tally:
    """The sums of the measured requests that completed."""
    sums, size = Tally.empty(int(batch.max(initial=0)) + 1), np.array(workload.size, float)
    band, server, (a, b) = size_band(size), served.server.astype(np.int16), partners(workload)
    for number in range(len(sums.work)):
        kept = served.done & (batch == number)
        rows, both = np.flatnonzero(kept), kept[a] & served.done[b]
        waits = served.buffer_wait[rows], served.queue_wait[rows]
        sums.add_jobs(number, size[rows], band[rows], *waits)
        sums.add_pairs(number, (a[both], b[both]), size, band, server)
    sums.idle[:], sums.output[:] = served.idle_sums(workload, batch, baseline)
    return sums


def scores(
    workload: Workload, served: Served, load: float, price: float, turns: Turns = "random"
) -> Floats:
    """split · (w − ν) for every pair, or NaN where a request did not complete.

    Decisions have no warm-up, so every pair counts.
    """
    a, b = partners(workload)
    worth = benefit(load, workload.size[a], workload.size[b], turns) - price
    split = served.server[a] != served.server[b]
    return np.where(served.done[a] & served.done[b], split * worth, np.nan)


def replay(
    settings: Settings,
    policy: Policy,
    workload: Workload,
    server: Ints,
    done: Bools | None = None,
    hold: Floats | float = 0.0,
) -> Served:
    """What these decisions lead to when every request is on time. Only `done` ones are served.

    Each is kept at its router for `hold` after its decision, which counts as wait.
    """
    done = np.ones(len(workload), dtype=bool) if done is None else done
    release, fleet = workload.release(settings.tick_for(policy)) + hold, settings.fleet
    queue_wait, idle = serve(workload, release, np.where(done, server, -1), fleet, settings.order)
    return Served(done, server, release - workload.time, queue_wait, idle, fleet)
