"""The gain: the classical wait less the entangled wait, at equal throughput."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bellroute.arrays import Floats
from bellroute.stats.intervals import Interval, around, jackknife, mean_error
from bellroute.stats.result import Gain
from bellroute.stats.tally import Tally

# Below this many pairs the skew of w makes Student's interval too hopeful.
MIN_PAIRS = 100
# A run whose spread is short of the exact one by this factor has missed the rare huge jobs.
_MAX_SHORTFALL = 1.5
# The spread is estimated, and w is skewed: with fewer pairs the estimate is too often too small.
MIN_WATCHED = 200

_ALPHA = 0.05
# The interval is tightest at about eight times this many pairs, where the default gain resolves.
_PRIOR_PAIRS = 400


def credible_spread(seen: Floats | float, exact: float) -> Floats:
    """The spread that a run showed, unless it is far below the exact one."""
    return np.where(_MAX_SHORTFALL * seen < exact, exact, seen)


def _gain(interval: Interval, error: float | None, method: Any) -> Gain:
    return Gain(interval.mean, interval.low, interval.high, standard_error=error, method=method)


def inferred_gain(
    entangled: Floats, classical: Floats, pairs_each: float = 1, spread: float = 0.0
) -> Gain | None:
    """The gain from two policies' scores on the same pairs, or on the same groups of pairs.

    Its expectation is a Bell inequality: it is at most 0 for every classical strategy.
    `spread` is the exact standard deviation of one pair's difference, if that is known.
    """
    difference = entangled - classical
    difference = difference[~np.isnan(difference)]
    if not len(difference):
        return None
    pairs = len(difference) * pairs_each
    error = mean_error(difference) if pairs >= MIN_PAIRS else None
    if error is not None:
        error = float(credible_spread(error, spread / pairs**0.5))
    interval = around(float(difference.mean()), error, len(difference))
    return _gain(interval, error, "inferred from decisions")


def difference(top_a: Floats, bottom_a: Floats, top_b: Floats, bottom_b: Floats) -> Interval | None:
    """One ratio of totals less another, paired batch by batch on common random numbers."""
    found = jackknife(lambda a, b, c, d: a / b - c / d, top_a, bottom_a, top_b, bottom_b)
    return None if found is None else around(*found, samples=len(top_a))


def _throughput(tally: Tally) -> tuple[Floats, Floats]:
    return tally.output, tally.idle


def _split(tally: Tally) -> tuple[Floats, Floats]:
    return tally.splits, tally.pairs


def _constant(tallies: Sequence[Tally]) -> bool:
    """Whether the task produces at one speed, so that no split can change its throughput."""
    speed = tallies[0].output.sum() / max(tallies[0].idle.sum(), 1e-300) or 1.0
    return all(np.allclose(t.output, speed * t.idle, rtol=1e-9, atol=0) for t in tallies)


def measured_gain(entangled: Tally, classical: Tally, lower: Tally, higher: Tally) -> Gain | None:
    """The gain from measured waits, with the classical wait moved to the entangled throughput.

    `lower` and `higher` are classical rules at neighbouring splits on the same workload, and give
    the classical curve's slope. The curve is convex, so following its tangent errs against
    entanglement. If the run is too short to show the slope, the interval always takes in 0.
    A task whose throughput no split can change is compared at equal split instead.
    """
    tallies = (entangled, classical, lower, higher)
    axis = _split if (constant := _constant(tallies)) else _throughput
    response = difference(*axis(lower), *axis(higher))
    if response is None:
        return None
    noise = np.inf if response.high is None else response.high - response.mean
    resolved = abs(response.mean) > noise

    def statistic(*sums: Floats) -> Floats:
        w_e, x_e, w_c, x_c, w_low, x_low, w_high, x_high = (
            top / bottom for top, bottom in zip(sums[::2], sums[1::2], strict=True)
        )
        run = x_low - x_high if resolved else max(noise, 1e-12) * (-1 if constant else 1)
        return w_c - w_e + (w_low - w_high) / run * (x_e - x_c)

    found = jackknife(statistic, *(c for t in tallies for c in (t.wait, t.jobs, *axis(t))))
    if found is None:
        return None
    error = found[1] if entangled.jobs.sum() >= 2 * MIN_PAIRS else None
    interval = around(found[0], error, len(entangled.jobs))
    if not resolved and interval.low is not None and interval.high is not None:
        interval = Interval(interval.mean, min(interval.low, 0.0), max(interval.high, 0.0))
    gain = _gain(interval, error, f"measured at equal {'split' if constant else 'throughput'}")
    return replace(gain, rough=not resolved)


def gain_over(policy: Tally, curve: Sequence[Tally]) -> Gain | None:
    """Any policy's gain at equal throughput, given the classical policies by rising split.

    None if it has more throughput than all of them. With less, it is held against the last.
    """
    axis = _split if _constant(curve) else _throughput
    ours, *theirs = (top.sum() / bottom.sum() for top, bottom in map(axis, (policy, *curve)))
    place = int(np.argmin(np.abs(np.subtract(theirs, ours))))
    if axis is _throughput and not 0 < place < len(curve) - 1:
        beyond = difference(*axis(policy), *axis(curve[place]))
        if beyond is None or (not place and (beyond.low or 0.0) > 0):
            return None
        if place and beyond.mean < 0:
            found = difference(curve[-1].wait, curve[-1].jobs, policy.wait, policy.jobs)
            return None if found is None else _gain(found, None, "measured at equal throughput")
    lower, higher = curve[max(place - 1, 0)], curve[min(place + 1, len(curve) - 1)]
    return measured_gain(policy, curve[place], lower, higher)


@dataclass(frozen=True, eq=False)
class RunningGain:
    """The gain after each pair, and its interval's half-width (NaN before `MIN_WATCHED`)."""

    mean: Floats
    half: Floats

    def __len__(self) -> int:
        return len(self.mean)

    def after(self, pairs: int) -> Gain:
        """The gain as it stood after this many pairs."""
        mean, half = float(self.mean[pairs - 1]), float(self.half[pairs - 1])
        ends = (None, None) if np.isnan(half) else (mean - half, mean + half)
        return Gain(mean, *ends, method="inferred from decisions")


def running_gain(entangled: Floats, classical: Floats, spread: float = 0.0) -> RunningGain:
    """`inferred_gain` as it accumulates, from two policies' scores in the order of their pairs.

    Student's interval, if read after every pair, is sure to exclude the truth sooner or later. This
    one is about half as wide again, and the chance that it *ever* excludes the truth is 5%.

    The interval is Robbins's normal mixture: a sum of n independent steps of spread σ stays within
    σ √((n + m) log((n + m) / (m α²))) of its expectation for all n, with probability 1 − α. That
    is exact for normal steps of known spread, and holds here as the pairs grow many.
    """
    steps = entangled - classical
    steps = steps[~np.isnan(steps)]
    pairs = np.arange(1.0, len(steps) + 1)
    mean = np.cumsum(steps) / pairs
    seen = np.sqrt(np.maximum(np.cumsum(steps**2) / pairs - mean**2, 0.0))
    variance = credible_spread(seen, spread) ** 2
    weight = pairs + _PRIOR_PAIRS
    half = np.sqrt(variance * weight * np.log(weight / (_PRIOR_PAIRS * _ALPHA**2))) / pairs
    return RunningGain(mean, np.where(pairs >= MIN_WATCHED, half, np.nan))
