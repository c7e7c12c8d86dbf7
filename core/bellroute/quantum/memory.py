"""A memory that heralds fill at Poisson times and that pair indexes empty.

Each index takes the newest pair, and a herald that finds the memory full displaces the oldest.
The memory is then a stack, and an index finds its pair by looking back in time alone: it skips
one pair for each earlier index that it passes, and finds nothing once the pairs to skip would
fill the memory. That makes any stretch of indexes computable without those long before it.

Time here is counted in mean periods between indexes.
"""

from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Bools, Floats, Ints
from bellroute.randomness import derive

MAX_SLOTS = 256

_LEVELS = 10
# A pair that has sat through this many indexes is dropped, which bounds the look back.
HORIZON = 1 << _LEVELS

_BLOCK = HORIZON
_INDEXES_AT_ONCE = 32 * _BLOCK
# Running sums are kept in whole numbers of this unit, so that chunks cannot change the rounding.
_UNIT = 2.0**-36
_MAX_HERALDS = 1e15


@dataclass(frozen=True, eq=False)
class Taken:
    """For each index: whether it found a pair, the pair's number, and how long it was stored."""

    found: Bools
    herald: Ints
    stored: Floats


@dataclass(frozen=True)
class Memory:
    """`rate` heralds a period go into `slots` slots. Indexes are `regular`, or Poisson."""

    rate: float
    slots: int
    regular: bool

    def take(self, seed: int, start: int, count: int) -> Taken:
        """What indexes `start` to `start + count` find, in a link that has long been running."""
        taken = Taken(np.empty(count, bool), np.empty(count, np.int64), np.empty(count))
        for done in range(0, count, _INDEXES_AT_ONCE):
            rows = slice(done, min(done + _INDEXES_AT_ONCE, count))
            taken.found[rows], taken.herald[rows], taken.stored[rows] = self._stretch(
                seed, start + HORIZON + done, rows.stop - done
            )
        return taken

    def _draw(self, seed: int, first: int, end: int) -> tuple[Floats, Ints, Floats]:
        """For each position: the gap before it, the heralds in that gap, and an exponential."""
        bits = np.random.PCG64(derive(seed, "memory"))
        rng, origin = np.random.Generator(bits), bits.state
        blocks = []
        for block in range(first // _BLOCK, (end - 1) // _BLOCK + 1):
            bits.state = origin
            # The stride is odd and irregular, because PCG repeats its low bits at powers of two.
            bits.advance(block * 0x9E3779B97F4A7C15)
            gaps = np.ones(_BLOCK) if self.regular else rng.standard_exponential(_BLOCK)
            heralds = rng.poisson(np.minimum(self.rate * gaps, _MAX_HERALDS))
            blocks.append((gaps, heralds, rng.standard_exponential(_BLOCK)))
        rows = slice(first % _BLOCK, first % _BLOCK + end - first)
        gaps, heralds, spacings = (np.concatenate(c)[rows] for c in zip(*blocks, strict=True))
        return gaps, heralds, spacings

    def _stretch(self, seed: int, start: int, count: int) -> tuple[Bools, Ints, Floats]:
        run_in = HORIZON if self.slots > 1 else 0
        first = start - run_in
        gaps, heralds, spacings = self._draw(seed, first, start + count)
        found, gap, rank = match(np.minimum(heralds, self.slots), self.slots)

        # Given their number, a gap's heralds are uniform over it. They are taken newest first,
        # so each taker draws the spacing to the next order statistic.
        steps = np.where(found, spacings / np.maximum(heralds[gap] - rank, 1), 0.0)
        older = np.flatnonzero(found & (rank > 0))
        newest = np.zeros(len(gaps))
        newest[heralds > 0] = steps[heralds > 0]
        older = older[np.argsort(gap[older], kind="stable")]
        sums = _running_sum(steps[older])
        depth = newest[gap]
        depth[older] += (sums[1:] - sums[np.searchsorted(gap[older], gap[older])]) * _UNIT

        clock = _running_sum(gaps)[1:]
        stored = (clock - clock[gap]) * _UNIT - gaps[gap] * np.expm1(-depth)
        herald = (first + gap + 1) * self.slots - 1 - rank
        found, herald, stored = found[run_in:], herald[run_in:], stored[run_in:]
        return found, np.where(found, herald, 0), np.where(found, stored, 0.0)

    def longest(self) -> float:
        """A storage time that practically no pair exceeds."""
        return 3 * HORIZON / (self.rate + 1)

    def within(self, times: Floats) -> Floats:
        """The long-run share of indexes that find a pair stored for no longer than each time."""
        skips = np.arange(self.slots)
        if self.regular:
            at_least = _poisson_tails(np.array([self.rate]), self.slots + 1)[0]
        else:
            at_least = (self.rate / (self.rate + 1)) ** np.arange(self.slots + 2)
        exactly = at_least[:-1] - at_least[1:]
        # Passing a gap with n heralds, and the index before it, turns s skips into s − n + 1.
        passed = skips[:, None] - skips[None, :] + 1
        step = np.where((passed >= 0) & (skips > 0), exactly[np.maximum(passed, 0)], 0.0)
        rows = [(skips == 0).astype(float)]
        while len(rows) < HORIZON and rows[-1].sum() > 1e-15:
            rows.append(rows[-1] @ step)
        searching = np.array(rows)
        by_lag = searching @ at_least[1:-1]

        if not self.regular:
            # A pair found n indexes back is the (2n + 1)th event of the merged Poisson process.
            tails = _poisson_tails((self.rate + 1) * times, 2 * len(by_lag))
            return np.asarray(tails[:, 1::2] @ by_lag)
        lag = np.minimum(times, len(by_lag) - 1).astype(np.int64)
        tails = _poisson_tails(self.rate * np.minimum(times - lag, 1), self.slots)
        before = np.cumsum(by_lag) - by_lag
        return np.asarray(before[lag] + (searching[lag] * tails[:, 1:]).sum(axis=1))


def _running_sum(values: Floats) -> Ints:
    return np.concatenate([[0], np.cumsum(np.rint(values / _UNIT).astype(np.int64))])


def match(heralds: Ints, slots: int) -> tuple[Bools, Ints, Ints]:
    """For each index: whether it finds a pair, in which gap, and how many there are newer.

    `level` rises with each herald and falls with each index. Looking back from an index, the
    search ends where the level is no higher than its own, or a whole memory higher. Tables of
    the extremes over 1, 2, 4, ... steps find that place for every index at once.
    """
    level = np.concatenate([[0], np.cumsum(heralds - 1)]).astype(np.int32)
    own, gap = level[1:], np.arange(len(heralds))
    tables = [(level, level)]
    for power in range(_LEVELS - 1 if slots > 1 else 0):
        low, high = (table.copy() for table in tables[-1])
        span = 2**power
        np.minimum(low[span:], tables[-1][0][:-span], out=low[span:])
        np.maximum(high[span:], tables[-1][1][:-span], out=high[span:])
        tables.append((low, high))
    for power, (low, high) in reversed(list(enumerate(tables))):
        searching = (low[gap] > own) & (high[gap] < own + slots)
        gap = np.maximum(gap - searching * 2**power, 0)
    return level[gap] <= own, gap, (level[gap + 1] - own).astype(np.int64)


def _poisson_tails(means: Floats, most: int) -> Floats:
    """P(N ≥ n) for n from 0 to `most`, with a row for each mean."""
    counts = np.arange(most)
    log_factorial = np.cumsum(np.log(np.maximum(counts, 1)))
    logs = np.log(np.maximum(means, 1e-300))[:, None] * counts - means[:, None] - log_factorial
    below = np.cumsum(np.exp(logs), axis=1)
    return np.pad(np.maximum(1 - below, 0.0), ((0, 0), (1, 0)), constant_values=1.0)
