"""Draws an experiment's requests from its seed, or takes them from its log."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.model.workload import Workload, planned_ticks
from bellroute.randomness import RandomStream, generator


class _Drawn:
    def __init__(self, experiment: Experiment, seed: int, side: int, count: int) -> None:
        self._experiment, self.count = experiment, count
        owner = side & ~1 if experiment.paired else side
        self._times = experiment.process.times(experiment.rate, seed, owner)
        if experiment.joint and not experiment.paired:
            raise InputError(
                "the two routers' sizes in this log depend on each other or differ, and arrivals "
                "drawn apart would part its pairs: use --pairing paired or --arrivals trace",
                "pairing",
            )
        # For joint sizes, both routers of a link draw the same pair and take their own half.
        self._half = side & 1 if experiment.joint else None
        self._sizes = generator(seed, f"sizes/{owner if experiment.joint else side}")
        self._errors = generator(seed, f"estimates/{side}")

    def times(self, count: int) -> Floats:
        return self._times.take(count)

    def sizes(self, count: int) -> tuple[Floats, Floats]:
        rows = self._experiment.rows
        if rows is None:
            sizes = estimates = self._experiment.distribution.sample(self._sizes, count)
        else:
            choices = len(rows[0]) if self._half is None else len(rows[0]) // 2
            picked = (self._sizes.random(count) * choices).astype(np.int64)
            picked += (self._half or 0) * choices
            sizes, estimates = rows[0][picked], rows[1][picked]
        return sizes, self._experiment.blur(estimates, self._errors)


@dataclass
class _Replayed:
    """Some rows of a log. With `paired`, each arrives when the later row of its pair does."""

    times_s: Floats
    scale: float
    columns: tuple[Floats, Floats]
    rows: NDArray[np.int32]
    paired: bool
    count: int
    _timed: int = 0
    _sized: int = 0

    def times(self, count: int) -> Floats:
        rows, self._timed = self.rows[self._timed :][:count], self._timed + count
        return np.asarray((self.times_s[rows | self.paired] - self.times_s[0]) * self.scale)

    def sizes(self, count: int) -> tuple[Floats, Floats]:
        rows, self._sized = self.rows[self._sized :][:count], self._sized + count
        return self.columns[0][rows], self.columns[1][rows]


# One router's requests. Times, and sizes with estimates, are each read in order, in any chunks.
Requests = _Drawn | _Replayed


def order_stream(seed: int) -> RandomStream:
    """Bit 0 of a pair index's word is the side whose job goes first."""
    return RandomStream(seed, "order")


def _dealt(experiment: Experiment, seed: int) -> list[Requests]:
    trace, rows = experiment.trace, experiment.rows
    if trace is None or rows is None or (times_s := trace.times_s) is None:
        raise InputError("--arrivals trace needs a trace with times", "arrivals")
    routers, paired, deal = experiment.routers, experiment.paired, generator(seed, "deal")
    named, span = experiment.log_sides, times_s[-1] - times_s[0]
    if paired and experiment.joint and (pairs := experiment.log_pairs) is not None:
        # The log's own pairs, laid out as neighbouring rows.
        times_s, named = np.repeat(times_s[pairs].max(axis=0), 2), np.arange(pairs.size) % 2
        rows = rows[0].reshape(2, -1).T.ravel(), rows[1].reshape(2, -1).T.ravel()
    scale = len(times_s) / (routers * experiment.rate) / span
    count = min(len(times_s), routers * (experiment.pairs or len(times_s)))
    columns = rows[0], experiment.blur(rows[1], generator(seed, "estimates"))
    coins = deal.random(count)
    sides: NDArray[np.integer] = (
        routers - 1 - np.multiply(coins, routers, out=coins).astype(np.int8)
    )
    if named is not None:
        sides = named[:count]
    elif paired:
        # Neighbouring rows make a pair, and go to the routers of one link in a random order.
        sides = sides[: count - count % 2]
        sides[1::2] = np.minimum(sides[::2] ^ 1, routers - 1)
    shares = [np.flatnonzero(sides == side).astype(np.int32) for side in range(routers)]
    return [_Replayed(times_s, scale, columns, each, paired, len(each)) for each in shares]


def requests(experiment: Experiment, pairs: int, replica: int) -> list[Requests]:
    """Each router's requests: this many drawn, or a log's to its end unless it is cut short."""
    seed = experiment.seed_for("workload", replica)
    if experiment.process.kind == "trace":
        return _dealt(experiment, seed)
    return [_Drawn(experiment, seed, side, pairs) for side in range(experiment.fleet.routers)]


def make_workload(experiment: Experiment, default_pairs: int, replica: int = 0) -> Workload:
    seed = experiment.seed_for("workload", replica)
    routers = requests(experiment, experiment.pairs or default_pairs, replica)
    sides = [(each.times(each.count), *each.sizes(each.count)) for each in routers]
    tick = experiment.tick
    index = np.concatenate(
        [np.arange(len(t)) if tick is None else planned_ticks(t, tick) for t, _, _ in sides]
    )
    time, size, estimate = (np.concatenate(column) for column in zip(*sides, strict=True))
    side = np.repeat(range(len(sides)), [len(t) for t, _, _ in sides])
    first = order_stream(seed).words(0, int(index.max()) + 1)[index] & np.uint64(1)
    rank = side ^ first.astype(np.int64)
    return Workload(time, side, size, estimate, index, rank).select(np.lexsort((rank, index, time)))
