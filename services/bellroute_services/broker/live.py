"""The `live` source: halves measured on request."""

import functools
import time
from collections import OrderedDict

import numpy as np

from bellroute.arrays import Floats
from bellroute.experiment.runs import CHUNK, RunSpec
from bellroute.quantum.link import Supply
from bellroute.quantum.planes import Z_X, Axis
from bellroute.quantum.source import Source
from bellroute_proto.v1.device_pb2 import Half, Pair, Reading
from bellroute_services.broker.spent import FORGOTTEN, Spent

MAX_WAITING = 65_536
# How many indexes back the second side still finds the logged pair that the first one took.
_LOGGED_KEPT = 16_384


def _supply(source: Source, origin_unix_s: float, count: int, chunk: int) -> tuple[Supply, Floats]:
    taken = source.take(np.array([time.time() - origin_unix_s]))
    supply = source.supply(chunk * count, count, taken)
    return supply, source.delivered(supply)


class LivePairs:
    """One link's pairs. A pair takes memory only between its first and second measurement."""

    def __init__(self, spec: RunSpec, seed: int, expiry_s: float) -> None:
        self._spec, self._expiry_s = spec, expiry_s
        self._source = Source(spec.link, spec.demand, seed)
        self._spent = Spent()
        # For each half-measured pair: the first side's axis, and the Unix time at which it came.
        self._waiting: OrderedDict[int, tuple[Axis, float]] = OrderedDict()
        # An index takes a logged pair when it is first asked for, so none can be drawn ahead.
        self._count, kept = (1, _LOGGED_KEPT) if self._source.replay else (CHUNK, 8)
        draw = functools.partial(_supply, self._source, spec.origin_unix_s, self._count)
        # Caching a bound method would make a cycle, and keep an ended run's pairs in memory.
        self._chunk = functools.lru_cache(maxsize=kept)(draw)
        self.delivered = [0, 0]

    @property
    def held(self) -> int:
        """Pairs in memory."""
        return len(self._waiting)

    def expire(self, now: float) -> None:
        """Free the halves that have waited too long, or are too many."""
        waiting = self._waiting
        while waiting and (
            len(waiting) > MAX_WAITING or now - next(iter(waiting.values()))[1] > self._expiry_s
        ):
            waiting.popitem(last=False)

    def measure(self, side: int, half: Half) -> Reading:
        """One side's outcome. The first side never waits for the second."""
        index, now = half.pair_index, time.time()
        if index >= self._spec.pairs:
            return Reading(state=Reading.STATE_NO_PAIR)
        (supply, states), place = self._chunk(index // self._count), index % self._count
        if not supply.available[place]:
            return Reading(state=Reading.STATE_NO_PAIR)
        self.expire(now)
        before = self._spent.take(index, side)
        if before & 1 << side:
            return Reading(state=Reading.STATE_ALREADY_MEASURED)
        state = int(supply.bell_state[place])
        axis, other, used_at = Z_X.axis(side, half.angles[state]), None, now
        if half.axes:
            axis = half.axes[state].x, half.axes[state].y, half.axes[state].z
        if not before:
            self._waiting[index] = axis, now
        elif before != FORGOTTEN and index in self._waiting:
            other, used_at = self._waiting.pop(index)
        else:
            return Reading(state=Reading.STATE_EXPIRED)
        outcome = self._source.measure(index, states[place], side, axis, other)
        self.delivered[side] += 1
        pair = Pair(
            herald=int(supply.herald[place]),
            bell_state=state,  # type: ignore[arg-type]
            fidelity=float(supply.fidelity[place]),
            created_unix_s=used_at - float(supply.age_s[place]),
        )
        return Reading(state=Reading.STATE_MEASURED, outcome=outcome, pair=pair)
