"""Figures and differences, with intervals, on requests that tuning never saw."""

from dataclasses import replace
from functools import cache
from typing import Any, cast, get_args

import numpy as np

from bellroute.arrays import Floats
from bellroute.compare.candidates import Candidate
from bellroute.compare.question import WAITS, Measure
from bellroute.compare.result import MIN_BATCHES, Trust
from bellroute.compare.samples import Run, Sample, is_replayed
from bellroute.simulator.layout import relaxation_pairs
from bellroute.stats.gain import difference
from bellroute.stats.intervals import Interval, around
from bellroute.stats.result import PolicyResult
from bellroute.stats.summary import quantile, summarise
from bellroute.stats.tally import BATCHES, Tally, tally

# Formulas that differ by less than this share differ by the solver's own error.
_SAME = 1e-6


def _backlogs(run: Run) -> float:
    """How many independent backlogs the run holds, as if they were all of one size.

    A queue forgets its past when it empties. With n jobs in each busy spell, that number is
    (Σn)² / Σn², so one spell that holds most of a log counts as little more than one.
    """
    counts = []
    for server in np.unique(run.served.server)[:2]:
        began = run.served.idle[run.served.server == server] > 0
        jobs = np.bincount(np.cumsum(began)).astype(float)
        counts.append(jobs.sum() ** 2 / max(float(jobs @ jobs), 1.0))
    return float(np.mean(counts))


def sums(found: Tally, measure: Measure) -> tuple[Floats, Floats]:
    """The two totals in each batch whose ratio is this figure."""
    return {
        "wait": (found.wait, found.jobs),
        "size_weighted_wait": (found.work_wait, found.work),
        "throughput": (found.output, found.idle),
        "split": (found.splits, found.pairs),
    }[measure]


def _p99(found: Tally, without: int | None = None) -> float:
    if without is not None:
        kept = np.arange(len(found.jobs)) != without
        found = found._replace(histogram=found.histogram[kept], band_jobs=found.band_jobs[kept])
    estimate = quantile(found, 0.99)
    return 0.0 if estimate is None else estimate.mean


def _p99_difference(first: Tally, second: Tally) -> Interval:
    count = len(first.jobs)
    left = np.array([_p99(first, batch) - _p99(second, batch) for batch in range(count)])
    return around(_p99(first) - _p99(second), float(left.std() * np.sqrt(count - 1)), count)


def ends(interval: Interval) -> tuple[float, float]:
    """An interval's ends, which are infinite where there was too little data."""
    return (
        -np.inf if interval.low is None else interval.low,
        np.inf if interval.high is None else interval.high,
    )


class Judge:
    """Runs each candidate once on a sample, and only if no formula answers.

    Attributes:
        first_half: The judge of a log's first half, which can withhold a win but never give one.
        simulated: A candidate's figures from its run alone.
    """

    def __init__(self, sample: Sample, reference: Candidate, first_half: Sample | None) -> None:
        self._sample, given = sample, sample.experiment
        self.first_half = None if first_half is None else Judge(first_half, reference, None)
        backlogs = float(np.mean([_backlogs(run) for run in sample.runs(reference)]))
        batches = int(np.clip(backlogs, MIN_BATCHES, BATCHES))
        # JSON has no infinity.
        for_tail = min(given.jobs_for_tail, 1e99)
        needed = 2 * BATCHES * relaxation_pairs(given, [reference.policy])
        short = not is_replayed(given) and sample.requests < given.routers * needed
        self.trust = Trust(sample.requests, backlogs, batches, for_tail, needed if short else None)
        self._ran = cache(self._run)
        self.simulated = cache(
            lambda candidate: summarise(self.tally(candidate), given.task.full_speed)
        )

    def _run(self, candidate: Candidate) -> tuple[Tally, bool]:
        passes, overloads = [], False
        for run in self._sample.runs(candidate):
            kept = run.batch >= 0
            batch = np.where(kept, (np.cumsum(kept) - 1) * self.trust.batches // kept.sum(), -1)
            passes.append(tally(run.workload, run.served, batch, run.settings.task))
            overloads |= run.overloads
        return Tally(*(np.sum(each, axis=0) for each in zip(*passes, strict=True))), overloads

    def tally(self, candidate: Candidate) -> Tally:
        """The candidate's sums. Replays of one log are added up, for they are not new evidence."""
        return self._ran(candidate)[0]

    def overloads(self, candidate: Candidate) -> bool:
        """Whether it gave one server more work than it can do."""
        safe = candidate.policy.equal_treatment or candidate.exact.throughput
        return not safe and self._ran(candidate)[1]

    def _untrusted(self, measure: Measure) -> bool:
        return self.trust.unseen_tail and measure in WAITS.values()

    def _figure(self, candidate: Candidate, measure: Measure) -> Interval | None:
        if exact := getattr(candidate.exact, measure):
            return cast(Interval, exact)
        found: Interval | None = getattr(self.simulated(candidate), measure)
        return Interval(found.mean) if found and self._untrusted(measure) else found

    def figure(self, candidate: Candidate, measure: Measure) -> Interval:
        """One figure: of no width if it is exact, and 0 with no interval if it was never seen."""
        return self._figure(candidate, measure) or Interval(0.0)

    def result(self, candidate: Candidate) -> PolicyResult:
        """All its figures, from formulas where there are any."""
        count = self.trust.requests
        figures: dict[str, Any] = {m: self._figure(candidate, m) for m in get_args(Measure)}
        figures |= {"sent": count, "completed": count, "needs": candidate.policy.needs}
        return replace(self.simulated(candidate), **figures)

    def excess(self, first: Candidate, second: Candidate, measure: Measure) -> Interval:
        """The first's figure less the second's."""
        ours, theirs = self.figure(first, measure), self.figure(second, measure)
        mean = ours.mean - theirs.mean
        exact = [getattr(each.exact, measure) for each in (first, second)]
        if all(exact):
            mean = 0.0 if abs(mean) <= _SAME * ours.mean else mean
            return Interval(mean, mean, mean)
        if self._untrusted(measure):
            return Interval(mean)
        a, b = self.tally(first), self.tally(second)
        if measure == "wait_p99":
            return _p99_difference(a, b)
        paired = difference(*sums(a, measure), *sums(b, measure))
        if paired is None or paired.low is None or paired.high is None:
            return Interval(mean)
        if not any(exact):
            return paired
        # A run can miss the rare huge jobs that a formula counts, so both views must agree.
        (low, high), (their_low, their_high) = ends(ours), ends(theirs)
        low, high = min(low - their_high, paired.low), max(high - their_low, paired.high)
        return Interval(mean, low, high) if np.isfinite(high - low) else Interval(mean)

    def beats(self, winner: Candidate, other: Candidate, measure: Measure) -> bool:
        """Whether the whole interval says that `winner` waits less, and nothing says otherwise."""
        exact = all(getattr(each.exact, measure) for each in (winner, other))
        if not exact and self.trust.few_backlogs:
            return False
        if ends(self.excess(other, winner, measure))[0] <= 0:
            return False
        return not self.first_half or self.first_half.excess(winner, other, measure).mean <= 0
