"""What a workload is like: its sizes, its bursts, and how often the routers' requests meet."""

from dataclasses import dataclass, replace

import numpy as np

from bellroute.arrays import Floats
from bellroute.compare.samples import is_replayed, replayed
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.model.workload import Workload
from bellroute.stats.tally import partners

_DESCRIBED_PAIRS = 250_000
_MIN_WINDOWS = 20
_SHARES = (0.5, 0.9, 0.99)

# Counts this much more variable than Poisson's are called bursty.
_BURSTY = 1.5
# A fit is good if, for every window, it is within this factor and the sampling noise.
_GOOD_FIT = 1.15
_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Dispersion:
    """The variance over the mean of one router's count in a window. Poisson arrivals give 1."""

    window: float
    measured: float
    fitted: float


@dataclass(frozen=True)
class Fit:
    """The `--arrivals` value that comes closest to the measured dispersion."""

    arrivals: str
    good: bool


@dataclass(frozen=True, kw_only=True)
class Description:
    """A workload in figures. Sizes are in the log's own unit, and times in model units.

    Attributes:
        name: The log's name, or None if there is none.
        requests: Rows in the log, or requests drawn to describe a synthetic workload.
        size_variation: Standard deviation over mean; 1 for exponential sizes.
        size_quantiles: The median, p90 and p99.
        estimate_correlation: Between what routers see and the true size; None if they see that.
        peak_load: The load in the busiest twentieth of the time.
        half_loads: The load of each half of a replayed log, before any scaling to `load`.
        clock: The clock rate that the next two are for; None if requests arrive in pairs.
        coincidence: The share of requests whose pair index also has one at the other router.
        buffer_wait: The mean wait for a tick.
    """

    name: str | None
    requests: int
    mean_size: float
    size_variation: float
    size_quantiles: tuple[float, ...]
    estimate_correlation: float | None
    load: float
    peak_load: float
    half_loads: tuple[float, ...]
    dispersion: tuple[Dispersion, ...]
    fit: Fit | None
    clock: float | None
    coincidence: float
    buffer_wait: float


def mmpp_dispersion(windows: Floats, rate: float, switching: float) -> Floats:
    """The dispersion of `mmpp:Q` arrivals, whose rate has autocovariance rate² · exp(−2Qt)."""
    spans = 2 * switching * windows
    return 1 + rate / switching * (1 + np.expm1(-spans) / spans)


def _counts(workload: Workload, window: float, end: float) -> Floats:
    """The first two routers' arrivals in each whole window."""
    place, count = (workload.time / window).astype(np.int64), int(end / window)
    sides = [np.bincount(place[workload.side == s], minlength=count)[:count] for s in (0, 1)]
    return np.array(sides, dtype=float)


def _bursts(workload: Workload, arrival_rate: float) -> tuple[tuple[Dispersion, ...], Fit | None]:
    # A router that falls silent early would look like one long burst, so stop there.
    end = float(min(workload.time[workload.side == s].max(initial=0.0) for s in (0, 1)))
    windows = 2.0 ** np.arange(11) / arrival_rate
    windows = windows[windows * _MIN_WINDOWS <= end]
    if len(windows) < 2:
        return (), None
    counts = [_counts(workload, float(window), end) for window in windows]
    measured = np.array(
        [each.var(axis=1, ddof=1).sum() / each.mean(axis=1).sum() for each in counts]
    )
    arrivals, fitted = "poisson", np.ones_like(windows)
    if measured.max() >= _BURSTY:
        rates = np.geomspace(1e-4, 100, 600)
        curves = np.array([mmpp_dispersion(windows, arrival_rate, rate) for rate in rates])
        best = int(np.argmin((np.log(curves / np.maximum(measured, 1e-9)) ** 2).sum(axis=1)))
        a, b = counts[int(np.argmax(measured))]
        together = np.cov(a, b)[0, 1] > (a.var() + b.var() - a.mean() - b.mean()) / 4
        kind = "mmpp-shared" if together else "mmpp"
        arrivals, fitted = f"{kind}:{rates[best]:.2g}", curves[best]
    # A variance from n windows has a relative error of about √(2/n), if the routers move as one.
    allowed = np.log(_GOOD_FIT) + _STANDARD_ERRORS * np.sqrt(2 * windows / end)
    good = (np.abs(np.log(fitted / np.maximum(measured, 1e-9))) <= allowed).all()
    rows = zip(windows.tolist(), measured.tolist(), fitted.tolist(), strict=True)
    return tuple(Dispersion(*row) for row in rows), Fit(arrivals, bool(good))


def _half_loads(times_s: Floats, sizes: Floats, load: float) -> tuple[float, ...]:
    def rate(rows: slice) -> float:
        return float(sizes[rows].sum() / np.ptp(times_s[rows]))

    half = len(sizes) // 2
    return tuple(load * rate(rows) / rate(slice(None)) for rows in (slice(half), slice(half, None)))


def _correlation(workload: Workload) -> float:
    if min(workload.size.std(), workload.estimate.std()) < 1e-12:
        return 0.0
    return float(np.corrcoef(workload.size, workload.estimate)[0, 1])


def describe(experiment: Experiment) -> Description:
    """The workload's figures. A log's sizes are all counted, however long it is."""
    trace, load = experiment.trace, experiment.load
    halves: tuple[float, ...] = ()
    if trace is not None and trace.times_s is not None and is_replayed(experiment):
        workload = replayed(experiment, 0, len(trace.sizes), 2 * _DESCRIBED_PAIRS, 0)
        halves = _half_loads(trace.times_s, trace.sizes, load)
        work = np.histogram(trace.times_s, _MIN_WINDOWS, weights=trace.sizes)[0]
    else:
        pairs = 2 * _DESCRIBED_PAIRS // experiment.routers
        workload = make_workload(replace(experiment, pairs=None), pairs)
        work = np.histogram(workload.time, _MIN_WINDOWS, weights=workload.size)[0]
    mean = 1.0 if trace is None else float(trace.sizes.mean())
    sizes = experiment.distribution
    dispersion, fit = _bursts(workload, experiment.rate)
    return Description(
        name=trace.name if trace else None,
        requests=len(trace.sizes if trace else workload),
        mean_size=mean,
        size_variation=max(sizes.second_moment - 1, 0.0) ** 0.5,
        size_quantiles=tuple(mean * float(sizes.upper_quantile(1 - s, 0)) for s in _SHARES),
        estimate_correlation=_correlation(workload) if experiment.estimated else None,
        load=load,
        peak_load=float(load * work.max() / work.mean()) if work.any() else load,
        half_loads=halves,
        dispersion=dispersion,
        fit=fit,
        clock=experiment.clock_ratio,
        coincidence=2 * len(partners(workload)[0]) / len(workload),
        buffer_wait=float((workload.release(experiment.tick) - workload.time).mean()),
    )
