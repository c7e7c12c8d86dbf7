"""The rivals, each as a curve over its own parameter."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bellroute.experiment.experiment import Experiment
from bellroute.model.formulas import Model, size_cut
from bellroute.policies.rivals import SizeInterval
from bellroute.stats.intervals import Interval
from bellroute.studies.frontier.curves import OperatingPoint

Rivals = dict[str, tuple[OperatingPoint, ...]]

DEFAULT_PAIRS = 1_000_000
# Fewer pairs than this give no intervals.
MIN_PAIRS = 1000

_SIMULATED = (
    *(f"block-round-robin:{length}" for length in (1, 2, 3, 4, 5, 6, 8, 12, 16, 24)),
    *(f"time-slice:{period}" for period in (0.5, 2, 4, 6, 8, 12, 16, 24)),
    *(f"stale-least-work:{delay}" for delay in (0, 0.5, 1, 2, 3, 4, 5, 6, 8, 12, 16, 32)),
    "local-least-work",
)
_CUTS = 101


def _size_intervals(model: Model) -> tuple[OperatingPoint, ...]:
    """Cuts that overload neither server, by rising cut. Each is exactly what its name runs."""
    most = min(1 / (2 * model.load), 1.0)
    shares = np.linspace(1 - most, most, _CUTS + 2)[1:-1]
    texts = (f"{cut:.5g}" for cut in model.sizes.upper_quantile(shares, 1))
    rules = {f"size-interval:{text}": SizeInterval(float(text)) for text in texts}
    rules["size-interval"] = size_cut(model.sizes)
    return tuple(
        OperatingPoint.exact(name, figures)
        for name in sorted(rules, key=lambda name: (rules[name].cut, rules[name].small_share))
        if (figures := model.size_interval(rules[name])) is not None
    )


def _margin(interval: Interval) -> float:
    # An interval that was cut off at 0 or 1 keeps its full width on the other side.
    ends = (end for end in (interval.low, interval.high) if end is not None)
    return max((abs(end - interval.mean) for end in ends), default=math.inf)


def find_rivals(
    experiment: Experiment, workers: int | None, progress: Callable[[int, int], None] | None
) -> tuple[Rivals, tuple[str, ...]]:
    """Each rival's curve, and the simulator's cautions. Those with a formula are exact."""
    # Imported here, so that a frontier without rivals does not wait for Numba.
    from bellroute.studies.simulation import simulate

    model = experiment.model
    rivals: Rivals = {
        "size-interval": _size_intervals(model),
        "random": (OperatingPoint.exact("random", model.size_blind(0.5)),),
    }
    pairs = experiment.pairs or DEFAULT_PAIRS
    run = replace(experiment, policies=_SIMULATED, pairs=pairs, strategy=None)
    result = simulate(run, workers=workers, progress=progress)
    for name, found in result.policies.items():
        wait, split, throughput = found.wait, found.split, found.throughput
        if wait and split and throughput and math.isfinite(_margin(wait) + _margin(throughput)):
            figures = wait.mean, split.mean, throughput.mean
            point = OperatingPoint(name, *figures, None, _margin(wait), _margin(throughput))
            family = name.partition(":")[0]
            rivals[family] = (*rivals.get(family, ()), point)
    return rivals, result.notes


def delay_at_wait(stale: tuple[OperatingPoint, ...], wait: float) -> float | None:
    """The delay at which `stale-least-work` first waits this long, between the delays tried."""
    delays = [float(point.policy.partition(":")[2]) for point in stale]
    place = next((place for place, point in enumerate(stale) if point.wait >= wait), None)
    if not place:
        return None if place is None else 0.0
    around = slice(place - 1, place + 1)
    return float(np.interp(wait, [point.wait for point in stale[around]], delays[around]))
