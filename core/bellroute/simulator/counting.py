"""Adding blocks to a tally: the compiled twin of `bellroute.stats.tally.tally`."""

from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Bytes, Floats, Ints, Shorts
from bellroute.compiled import kernel
from bellroute.model.baseline import Baseline
from bellroute.model.formulas import product_weight
from bellroute.simulator.block import Block
from bellroute.stats.tally import BANDS, SIZE_EDGES, WAIT_BINS, WAIT_OFFSET, WAIT_SHIFT, Tally


@dataclass(frozen=True, eq=False)
class Totals:
    """All that is kept of one rule's run.

    Attributes:
        server_work: The work sent to each server in each batch.
        score: split · (w − ν) for each pair or, in a streamed run, its mean over each batch.
            Empty if there is no price ν.
        sent: Requests, warm-up included.
        asked: Those whose rule asked for a pair.
        measured: Those that got one.
    """

    tally: Tally
    server_work: Floats
    score: Floats
    sent: int
    asked: int
    measured: int

    @staticmethod
    def join(parts: list["Totals"]) -> "Totals":
        """The totals of several replicas, with their batches one after another."""
        return Totals(
            Tally.join([part.tally for part in parts]),
            np.concatenate([part.server_work for part in parts]),
            np.concatenate([part.score for part in parts]),
            sum(part.sent for part in parts),
            sum(part.asked for part in parts),
            sum(part.measured for part in parts),
        )


@kernel
def _bands(size: Floats, edges: tuple[float, ...]) -> Bytes:
    band = np.empty(len(size), np.int8)
    for row in range(len(size)):
        passed = 0
        for edge in edges:
            passed += size[row] >= edge
        band[row] = passed - 1
    return band


@kernel
def _count_jobs(
    time: Floats,
    release: Floats,
    size: Floats,
    band: Bytes,
    server: Shorts,
    queue_wait: Floats,
    idle: Floats,
    binning: tuple[int, int],
    band_jobs: Floats,
    band_wait: Floats,
    histogram: Ints,
) -> tuple[float, float, float, float, Floats]:
    shift, offset = binning
    buffered = work = work_1 = work_wait = 0.0
    spells, ended = np.empty(len(size) + 1), 0
    for row in range(len(size)):
        held = release[row] - time[row]
        wait = held + queue_wait[row]
        buffered += held
        work += size[row]
        work_1 += size[row] * server[row]
        work_wait += size[row] * wait
        band_jobs[np.uint64(band[row])] += 1
        band_wait[np.uint64(band[row])] += wait
        place = (int(np.float64(wait).view(np.int64)) >> shift) - offset
        histogram[np.uint64(min(max(place, 0), len(histogram) - 1))] += 1
        # Written always and kept only if it is a spell: a branch here could not be predicted.
        spells[np.uint64(ended)] = idle[row]
        ended += idle[row] > 0
    return buffered, work, work_1, work_wait, spells[:ended]


@kernel
def _count_pairs(
    side: Bytes,
    mate: Ints,
    size: Floats,
    band: Bytes,
    server: Shorts,
    band_pairs: Floats,
    band_splits: Floats,
) -> tuple[float, float]:
    products = sums = 0.0
    for a in range(len(side)):
        if side[a] & 1 == 0 and mate[a] >= 0:
            b = np.uint64(mate[a])
            split = np.float64(server[a] != server[b])
            band_pairs[np.uint64(band[a]), np.uint64(band[b])] += 1
            band_splits[np.uint64(band[a]), np.uint64(band[b])] += split
            products += split * size[a] * size[b]
            sums += split * (size[a] + size[b])
    return products, sums


def bands_of(block: Block) -> Bytes:
    """The band of each row's size."""
    return _bands(block.size, SIZE_EDGES)


class Counter:
    """One rule's running sums over the batches of one replica."""

    def __init__(self, batches: int, load: float, baseline: Baseline, servers: int) -> None:
        self._server_work = np.zeros((batches, servers))
        self._product_weight, self._baseline = product_weight(load), baseline
        self._band_jobs, self._band_wait = np.zeros((2, batches, BANDS))
        self._band_pairs, self._band_splits = np.zeros((2, batches, BANDS, BANDS))
        self._histogram = np.zeros((batches, WAIT_BINS), np.int64)
        self._sums, self._saving = np.zeros((batches, 6)), np.zeros(batches)

    def add_jobs(
        self, batch: int, block: Block, band: Bytes, server: Shorts, wait: Floats, idle: Floats
    ) -> None:
        """Count every job of a block."""
        rows = (block.time, block.release, block.size, band, server, wait, idle)
        into = (self._band_jobs[batch], self._band_wait[batch], self._histogram[batch])
        *sums, spells = _count_jobs(*rows, (WAIT_SHIFT, WAIT_OFFSET), *into)
        # The kernel's sum over two servers is far quicker than a count.
        _, work, work_1, _ = sums
        servers = self._server_work.shape[1]
        self._server_work[batch] += (
            (work - work_1, work_1) if servers == 2 else np.bincount(server, block.size, servers)
        )
        self._sums[batch] += (*sums, spells.sum(), self._baseline.output(spells).sum())

    def add_pairs(self, batch: int, block: Block, band: Bytes, server: Shorts) -> None:
        """Count every pair of a block."""
        into = (self._band_pairs[batch], self._band_splits[batch])
        products, sums = _count_pairs(block.side, block.mate, block.size, band, server, *into)
        self._saving[batch] += self._product_weight * products + sums / 4

    def totals(self, price: float | None, sent: int, asked: int, measured: int) -> Totals:
        """The sums so far, with the caller's counts of requests."""
        buffered, work, _, work_wait, idle, output = self._sums.T
        tally = Tally(
            band_jobs=self._band_jobs,
            band_wait=self._band_wait,
            buffer_wait=buffered,
            work=work,
            work_wait=work_wait,
            histogram=self._histogram.astype(float),
            idle=idle,
            output=output,
            band_pairs=self._band_pairs,
            band_splits=self._band_splits,
        )
        score = np.empty(0)
        if price is not None:
            score = (self._saving - price * tally.splits) / tally.pairs
        return Totals(tally, self._server_work, score, sent, asked, measured)
