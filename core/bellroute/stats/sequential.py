"""A 95% interval that may be watched as it narrows.

Student's interval is wrong 5% of the time if it is read once. Read after every pair, it is sure to
exclude the truth sooner or later. This one is about half as wide again, and the chance that it
*ever* excludes the truth is 5%.
"""

from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Floats
from bellroute.stats.gain import credible_spread
from bellroute.stats.result import Gain

# The spread is estimated, and w is skewed: with fewer pairs the estimate is too often too small.
MIN_PAIRS = 200

_ALPHA = 0.05
# The interval is tightest at about eight times this many pairs, where the default gain resolves.
_PRIOR_PAIRS = 400


@dataclass(frozen=True, eq=False)
class RunningGain:
    """The gain after each pair, and its interval's half-width (NaN before `MIN_PAIRS`)."""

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
    return RunningGain(mean, np.where(pairs >= MIN_PAIRS, half, np.nan))
