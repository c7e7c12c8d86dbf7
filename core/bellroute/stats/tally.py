"""Sums over batches of jobs: all that a report needs, in memory that does not grow with a run."""

from dataclasses import dataclass, fields

import numpy as np

from bellroute.arrays import Bools, Floats, Ints
from bellroute.model.baseline import Baseline
from bellroute.model.fleet import MAX_ROUTERS
from bellroute.model.formulas import benefit
from bellroute.model.workload import Workload

BATCHES = 20
WARMUP_SHARE = 0.05

SIZE_EDGES = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0)
BANDS = len(SIZE_EDGES)

# Waits are binned by the leading bits of their floating-point form: 64 bins to each doubling, from
# 2**-10 to 2**26. Bin 0 holds everything shorter, and counts as no wait.
WAIT_SHIFT = 46
WAIT_OFFSET = ((1023 - 10) << 6) - 1
WAIT_BINS = 36 * 64 + 1


def wait_bin(waits: Floats) -> Ints:
    """The histogram bin of each wait."""
    return np.clip((waits.view(np.int64) >> WAIT_SHIFT) - WAIT_OFFSET, 0, WAIT_BINS - 1)


def wait_edges() -> Floats:
    """The edges of the histogram's bins."""
    return ((np.arange(WAIT_BINS + 1) + WAIT_OFFSET) << WAIT_SHIFT).view(np.float64)


def size_band(sizes: Floats) -> Ints:
    """The band of each size."""
    return np.searchsorted(SIZE_EDGES, sizes, side="right") - 1


@dataclass(frozen=True, eq=False)
class Tally:
    """One policy's sums. The first axis is the batch, and batches line up across policies.

    Attributes:
        band_jobs: Jobs in each band of sizes.
        band_wait: Their total wait, buffer and queue together.
        buffer_wait: The part of the wait spent in a router's buffer.
        work: Total size.
        work_wait: Total of size times wait.
        histogram: Jobs in each bin of wait.
        idle: Total length of the idle spells that these jobs ended, in all slots.
        output: The baseline task's output in those spells.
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
        """Jobs in each batch."""
        return np.asarray(self.band_jobs.sum(axis=1))

    @property
    def wait(self) -> Floats:
        """Total wait in each batch."""
        return np.asarray(self.band_wait.sum(axis=1))

    @property
    def pairs(self) -> Floats:
        """Pairs in each batch."""
        return np.asarray(self.band_pairs.sum(axis=(1, 2)))

    @property
    def splits(self) -> Floats:
        """Split pairs in each batch."""
        return np.asarray(self.band_splits.sum(axis=(1, 2)))

    @staticmethod
    def join(tallies: list["Tally"]) -> "Tally":
        """The batches of several tallies, one after another."""
        names = [field.name for field in fields(Tally)]
        return Tally(*(np.concatenate([getattr(t, name) for t in tallies]) for name in names))


@dataclass(frozen=True, eq=False)
class Served:
    """What became of each request of a workload. The rest means nothing where `done` is False."""

    done: Bools
    server: Ints
    buffer_wait: Floats
    queue_wait: Floats
    idle: Floats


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


def partners(workload: Workload) -> tuple[Ints, Ints]:
    """The rows of a link's first and second router, for every pair index that has both."""
    a, b = (np.flatnonzero(workload.side & 1 == side) for side in (0, 1))
    pair = workload.pair_index * MAX_ROUTERS + (workload.side >> 1)
    _, in_a, in_b = np.intersect1d(pair[a], pair[b], return_indices=True)
    return a[in_a], b[in_b]


def tally(workload: Workload, served: Served, batch: Ints, baseline: Baseline) -> Tally:
    """The sums of the measured requests that completed."""
    count = int(batch.max(initial=0)) + 1
    kept = served.done & (batch >= 0)

    def total(rows: Ints, weights: Floats | None, cell: Ints | int = 0, *shape: int) -> Floats:
        width = int(np.prod(shape))
        sums = np.bincount(batch[rows] * width + cell, weights, count * width)
        return sums.astype(float).reshape(count, *shape)

    rows = np.flatnonzero(kept)
    band = size_band(workload.size)
    size, idle = workload.size[rows], served.idle[rows]
    wait = served.buffer_wait[rows] + served.queue_wait[rows]
    a, b = partners(workload)
    both = kept[a] & served.done[b]
    a, b = a[both], b[both]
    cell, split = band[a] * BANDS + band[b], (served.server[a] != served.server[b]).astype(float)
    return Tally(
        band_jobs=total(rows, None, band[rows], BANDS),
        band_wait=total(rows, wait, band[rows], BANDS),
        buffer_wait=total(rows, served.buffer_wait[rows]),
        work=total(rows, size),
        work_wait=total(rows, size * wait),
        histogram=total(rows, None, wait_bin(wait), WAIT_BINS),
        idle=total(rows, idle),
        output=total(rows, baseline.output(idle)),
        band_pairs=total(a, None, cell, BANDS, BANDS),
        band_splits=total(a, split, cell, BANDS, BANDS),
    )


def scores(workload: Workload, served: Served, load: float, price: float) -> Floats:
    """split · (w − ν) for every pair, or NaN where a request did not complete.

    Decisions have no warm-up, so every pair counts.
    """
    a, b = partners(workload)
    worth = benefit(load, workload.size[a], workload.size[b]) - price
    split = served.server[a] != served.server[b]
    return np.where(served.done[a] & served.done[b], split * worth, np.nan)
