"""95% intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bellroute.arrays import Floats


@dataclass(frozen=True)
class Interval:
    """An estimate and its 95% interval. The ends are None when there is too little data."""

    mean: float
    low: float | None = None
    high: float | None = None

    @property
    def sign(self) -> int:
        """1 or -1 if the whole interval is above or below 0, and otherwise 0."""
        return (
            0 if self.low is None or self.high is None else int(self.low > 0) - int(self.high < 0)
        )

    def scaled(self, factor: float) -> "Interval":
        """The same in another unit."""
        low, high = (end and end * factor for end in (self.low, self.high))
        return Interval(self.mean * factor, low, high)


def around(mean: float, standard_error: float | None, samples: int) -> Interval:
    """Student's interval for an estimate made from this many independent samples."""
    if standard_error is None or samples < 2:
        return Interval(mean)
    half = float(special.stdtrit(samples - 1, 0.975)) * standard_error
    return Interval(mean, mean - half, mean + half)


def mean_error(samples: Floats) -> float | None:
    """The standard error of the mean of independent samples."""
    return float(samples.std(ddof=1)) / math.sqrt(len(samples)) if len(samples) > 1 else None


def jackknife(statistic: Callable[..., Floats], *sums: Floats) -> tuple[float, float | None] | None:
    """A smooth statistic of totals and its standard error, leaving out one batch at a time.

    Each of `sums` has an entry for each batch. Batches are long enough to be nearly independent,
    which is how the error allows for autocorrelation. None if the statistic is undefined.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        whole = float(statistic(*(column.sum() for column in sums)))
        without = statistic(*(column.sum() - column for column in sums))
    if not math.isfinite(whole):
        return None
    if len(without) < 2 or not np.isfinite(without).all():
        return whole, None
    return whole, float(without.std()) * math.sqrt(len(without) - 1)


def ratio(top: Floats, bottom: Floats) -> Interval | None:
    """The ratio of two totals, such as wait over jobs, from their sums in each batch."""
    found = jackknife(np.divide, top, bottom)
    return None if found is None else around(*found, samples=len(top))
