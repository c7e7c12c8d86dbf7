"""Figures and differences, with intervals, on requests that tuning never saw."""

from dataclasses import fields, replace

import numpy as np

from bellroute.arrays import Floats
from bellroute.stats.gain import difference
from bellroute.stats.intervals import Interval, around
from bellroute.stats.result import PolicyResult
from bellroute.stats.summary import quantile, summarise
from bellroute.stats.tail import unseen_tail
from bellroute.stats.tally import BATCHES, Tally, tally
from bellroute.studies.advice.candidates import Candidate
from bellroute.studies.advice.goal import OBJECTIVES, Measure, Objective
from bellroute.studies.advice.parts import Part, Run

MIN_BATCHES = 4

# Formulas that differ by less than this share differ by the solver's own error.
_SAME = 1e-6


def _episodes(run: Run) -> float:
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


def _sums(found: Tally, measure: Measure) -> tuple[Floats, Floats]:
    return {
        "mean": (found.wait, found.jobs),
        "size-weighted": (found.work_wait, found.work),
        "throughput": (found.output, found.idle),
        "split": (found.splits, found.pairs),
    }[measure]


def _p99(found: Tally, without: int | None = None) -> float:
    if without is not None:
        kept = np.arange(len(found.jobs)) != without
        found = replace(found, histogram=found.histogram[kept], band_jobs=found.band_jobs[kept])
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
    """Runs each candidate once on the judged part, and only if no formula answers.

    Attributes:
        episodes: The independent backlogs in the part, under the `reference` policy.
        batches: How many batches the intervals rest on: never more than the episodes allow,
            except that there are always `MIN_BATCHES`.
        unseen_tail: Why no simulated wait can be trusted, if the part is too short for its sizes.
        earlier: The judge of a log's first half, which can withhold a win but never give one.
    """

    def __init__(self, part: Part, reference: Candidate, earlier: Part | None = None) -> None:
        self.part = part
        self.earlier = None if earlier is None else Judge(earlier, reference)
        self.episodes = float(np.mean([_episodes(run) for run in part.runs(reference)]))
        self.batches = int(np.clip(self.episodes, MIN_BATCHES, BATCHES))
        self.unseen_tail = unseen_tail(part.requests, part.experiment.jobs_for_tail)
        self._tallies: dict[Candidate, Tally] = {}
        self._results: dict[Candidate, PolicyResult] = {}
        self._overloading: set[Candidate] = set()

    def tally(self, candidate: Candidate) -> Tally:
        """The candidate's sums. Replays of one log are added up, for they are not new evidence."""
        if candidate not in self._tallies:
            experiment, passes = self.part.experiment, []
            for run in self.part.runs(candidate):
                kept = run.batch >= 0
                batch = np.where(kept, (np.cumsum(kept) - 1) * self.batches // kept.sum(), -1)
                passes.append(tally(run.workload, run.served, batch, experiment.task))
                if not candidate.rule.equal_treatment and run.overloads(experiment):
                    self._overloading.add(candidate)
            self._tallies[candidate] = Tally(
                *(np.sum([getattr(t, f.name) for t in passes], axis=0) for f in fields(Tally))
            )
        return self._tallies[candidate]

    def simulated(self, candidate: Candidate) -> PolicyResult:
        """The candidate's figures from its run alone."""
        if candidate not in self._results:
            self._results[candidate] = summarise(self.tally(candidate))
        return self._results[candidate]

    def overloads(self, candidate: Candidate) -> bool:
        """Whether it gave one server more work than it can do."""
        if candidate.rule.equal_treatment or candidate.exact:
            return False
        self.tally(candidate)
        return candidate in self._overloading

    def figure(self, candidate: Candidate, measure: Measure) -> Interval | None:
        """One figure. An exact one has an interval of no width."""
        if measure in candidate.exact:
            value = candidate.exact[measure]
            return Interval(value, value, value)
        result = self.simulated(candidate)
        found = {
            "mean": result.wait,
            "size-weighted": result.size_weighted_wait,
            "p99": result.wait_p99,
            "throughput": result.throughput,
            "split": result.split,
        }[measure]
        return Interval(found.mean) if found and self._untrusted(measure) else found

    def _untrusted(self, measure: Measure) -> bool:
        return self.unseen_tail is not None and measure in OBJECTIVES

    def known(self, candidate: Candidate, measure: Measure) -> Interval:
        """That figure, or 0 with no interval if the run never showed it."""
        return self.figure(candidate, measure) or Interval(0.0)

    def excess(self, first: Candidate, second: Candidate, measure: Measure) -> Interval:
        """The first's figure less the second's."""
        ours, theirs = self.known(first, measure), self.known(second, measure)
        mean = ours.mean - theirs.mean
        exact = [measure in each.exact for each in (first, second)]
        if all(exact):
            mean = 0.0 if abs(mean) <= _SAME * ours.mean else mean
            return Interval(mean, mean, mean)
        if self._untrusted(measure):
            return Interval(mean)
        a, b = self.tally(first), self.tally(second)
        if measure == "p99":
            return _p99_difference(a, b)
        paired = difference(*_sums(a, measure), *_sums(b, measure))
        if paired is None or paired.low is None or paired.high is None:
            return Interval(mean)
        if not any(exact):
            return paired
        # A run can miss the rare huge jobs that a formula counts, so both views must agree.
        (low, high), (their_low, their_high) = ends(ours), ends(theirs)
        low, high = min(low - their_high, paired.low), max(high - their_low, paired.high)
        return Interval(mean, low, high) if np.isfinite(high - low) else Interval(mean)

    def reverses(self, winner: Candidate, other: Candidate, objective: Objective) -> bool:
        """Whether `winner` waits longer on the log's first half."""
        first = self.earlier
        return first is not None and first.excess(winner, other, objective).mean > 0

    def beats(self, winner: Candidate, other: Candidate, objective: Objective) -> bool:
        """Whether the whole interval says that `winner` waits less, and nothing says otherwise."""
        exact = objective in winner.exact and objective in other.exact
        if not exact and self.episodes < MIN_BATCHES:
            return False
        ahead = ends(self.excess(other, winner, objective))[0] > 0
        return ahead and not self.reverses(winner, other, objective)
