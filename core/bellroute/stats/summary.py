"""A policy's figures from its tally."""

from typing import Any

import numpy as np

from bellroute.arrays import Floats
from bellroute.model.formulas import Figures
from bellroute.stats.intervals import Interval, ratio
from bellroute.stats.result import Band, PolicyResult
from bellroute.stats.tally import SIZE_EDGES, Tally, wait_edges


def _within(interval: Interval | None, most: float = np.inf) -> Interval | None:
    """The interval cut to the values that the figure can take."""
    if interval is None or interval.low is None or interval.high is None:
        return interval
    return Interval(interval.mean, max(interval.low, 0.0), min(interval.high, most))


def _wait_at(counts: Floats, share: float) -> float:
    below = np.cumsum(counts)
    rank = min(max(share, 1e-12), 1.0) * below[-1]
    place = int(np.searchsorted(below, rank))
    if place == 0:
        return 0.0
    low, high = wait_edges()[place : place + 2]
    return float(high - (high - low) * (below[place] - rank) / counts[place])


def quantile(tally: Tally, share: float) -> Interval | None:
    """A quantile of the wait, to within 1%, with Woodruff's interval.

    That is the interval for the share of jobs below the quantile, read back through the
    distribution of waits.
    """
    counts = tally.histogram.sum(axis=0)
    if not counts.any():
        return None
    place = int(np.searchsorted(np.cumsum(counts), share * counts.sum()))
    below = ratio(tally.histogram[:, : place + 1].sum(axis=1), tally.jobs)
    if below is None or below.high is None:
        return Interval(_wait_at(counts, share))
    half = below.high - below.mean
    return Interval(*(_wait_at(counts, share + step) for step in (0, -half, half)))


def summarise(tally: Tally, full_speed: float = 1.0) -> PolicyResult:
    """A tally's figures, with throughput up to `full_speed`. The caller adds the requests."""
    jobs, highs = tally.jobs, (*SIZE_EDGES[1:], None)
    pairs, splits = tally.band_pairs.sum(axis=0), tally.band_splits.sum(axis=0)
    return PolicyResult(
        wait=_within(ratio(tally.wait, jobs)),
        split=_within(ratio(tally.splits, tally.pairs), 1.0),
        throughput=_within(ratio(tally.output, tally.idle), full_speed),
        measured=int(jobs.sum()),
        buffer_wait=_within(ratio(tally.buffer_wait, jobs)),
        queue_wait=_within(ratio(tally.wait - tally.buffer_wait, jobs)),
        size_weighted_wait=_within(ratio(tally.work_wait, tally.work)),
        wait_p50=quantile(tally, 0.5),
        wait_p99=quantile(tally, 0.99),
        wait_by_size=tuple(
            Band(low, high, int(count.sum()), _within(ratio(wait, count)))
            for low, high, count, wait in zip(
                SIZE_EDGES, highs, tally.band_jobs.T, tally.band_wait.T, strict=True
            )
        ),
        split_by_size=tuple(
            tuple(float(s / n) if n else None for s, n in zip(*row, strict=True))
            for row in zip(splits, pairs, strict=True)
        ),
    )


def exact_result(figures: Figures) -> PolicyResult:
    """A formula's figures, as intervals of no width."""
    known = {f: getattr(figures, f) for f in ("wait", "split", "throughput", "size_weighted_wait")}
    exact: dict[str, Any] = {f: Interval(x, x, x) for f, x in known.items() if x is not None}
    return PolicyResult(**exact)


def figures_of(result: PolicyResult) -> Figures | None:
    """A result's means and margins, or None if the run was too short or a queue was unstable."""

    def margin(interval: Interval) -> float:
        # An interval that was cut off at 0 or 1 keeps its full width on the other side.
        ends = (end for end in (interval.low, interval.high) if end is not None)
        return max((abs(end - interval.mean) for end in ends), default=np.inf)

    wait, split, throughput = result.wait, result.split, result.throughput
    if not (wait and split and throughput and margin(wait) + margin(throughput) < np.inf):
        return None
    return Figures(
        wait.mean,
        split.mean,
        throughput.mean,
        size_weighted_wait=result.size_weighted_wait.mean if result.size_weighted_wait else None,
        wait_margin=margin(wait) or None,
        throughput_margin=margin(throughput) or None,
    )
