"""Draws an experiment's requests from its seed, or takes them from its log."""

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.model.workload import Workload, planned_ticks
from bellroute.randomness import RandomStream, generator


class SizeDraws:
    """One router's sizes and estimates, read in order and in chunks of any length."""

    def __init__(self, experiment: Experiment, seed: int, side: int) -> None:
        self._experiment = experiment
        self._sizes = generator(seed, f"sizes/{side}")
        self._errors = generator(seed, f"estimates/{side}")

    def take(self, count: int) -> tuple[Floats, Floats]:
        """The next `count` sizes, and their estimates."""
        rows = self._experiment.rows
        if rows is None:
            sizes = estimates = self._experiment.distribution.sample(self._sizes, count)
        else:
            picked = (self._sizes.random(count) * len(rows[0])).astype(np.int64)
            sizes, estimates = rows[0][picked], rows[1][picked]
        return sizes, self._experiment.blur(estimates, self._errors)


def order_stream(seed: int) -> RandomStream:
    """Bit 0 of a pair index's word is the side whose job goes first."""
    return RandomStream(seed, "order")


_Side = tuple[Floats, Floats, Floats]


def _drawn(experiment: Experiment, seed: int, side: int, pairs: int) -> _Side:
    owner = 0 if experiment.tick is None else side
    times = experiment.process.times(experiment.load, seed, owner).take(pairs)
    return times, *SizeDraws(experiment, seed, side).take(pairs)


def _dealt(experiment: Experiment, seed: int) -> list[_Side]:
    trace, rows = experiment.trace, experiment.rows
    if trace is None or rows is None or trace.times_s is None:
        raise InputError("--arrivals trace needs a trace with times", "arrivals")
    times = trace.times_s - trace.times_s[0]
    times = times * (len(times) / (2 * experiment.load) / times[-1])
    count = len(times) if experiment.pairs is None else min(len(times), 2 * experiment.pairs)
    sizes, estimates = rows[0], experiment.blur(rows[1], generator(seed, "estimates"))
    dealt = generator(seed, "deal").random(count) < 0.5
    if experiment.tick is None:
        # Neighbouring rows make a pair, which arrives when its later row does.
        starts = np.arange(0, count - 1, 2)
        halves = [starts + (dealt[starts] ^ bool(side)) for side in (0, 1)]
        return [(times[starts + 1], sizes[half], estimates[half]) for half in halves]
    sides = dealt if trace.routers is None else trace.routers[:count]
    halves = [np.flatnonzero(sides == side) for side in (0, 1)]
    return [(times[half], sizes[half], estimates[half]) for half in halves]


def make_workload(experiment: Experiment, default_pairs: int, replica: int = 0) -> Workload:
    """The whole workload. A replayed trace runs to its end unless `pairs` is set."""
    seed = experiment.seed_for("workload", replica)
    if experiment.process.kind == "trace":
        sides = _dealt(experiment, seed)
    else:
        pairs = experiment.pairs or default_pairs
        sides = [_drawn(experiment, seed, side, pairs) for side in (0, 1)]
    tick = experiment.tick
    index = np.concatenate(
        [np.arange(len(t)) if tick is None else planned_ticks(t, tick) for t, _, _ in sides]
    )
    time, size, estimate = (np.concatenate(column) for column in zip(*sides, strict=True))
    side = np.repeat([0, 1], [len(t) for t, _, _ in sides])
    first = order_stream(seed).words(0, int(index.max()) + 1)[index] & np.uint64(1)
    rank = side ^ first.astype(np.int64)
    return Workload(time, side, size, estimate, index, rank).select(np.lexsort((rank, index, time)))
