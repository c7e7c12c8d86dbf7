"""The `live` source: halves measured on request."""

import functools
import time
from collections import OrderedDict

from bellroute.arrays import Floats
from bellroute.experiment.runs import CHUNK, RunSpec
from bellroute.quantum.link import Supply
from bellroute.quantum.source import Source
from bellroute_proto.v1.device_pb2 import Half, Pair, Reading
from bellroute_services.broker.spent import FORGOTTEN, Spent

MAX_WAITING = 65_536


def _supply(source: Source, chunk: int) -> tuple[Supply, Floats]:
    supply = source.supply(chunk * CHUNK, CHUNK)
    return supply, source.link.visibility(supply.fidelity)


class LivePairs:
    """One run's pairs. A pair takes memory only between its first and second measurement."""

    def __init__(self, spec: RunSpec, seed: int, expiry_s: float) -> None:
        self._spec, self._expiry_s = spec, expiry_s
        self._source = Source(spec.link, spec.demand, seed)
        self._spent = Spent()
        # For each half-measured pair: the first side's angle, and the Unix time at which it came.
        self._waiting: OrderedDict[int, tuple[float, float]] = OrderedDict()
        # Caching a bound method would make a cycle, and keep an ended run's pairs in memory.
        self._chunk = functools.lru_cache(maxsize=8)(functools.partial(_supply, self._source))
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
        (supply, visibility), place = self._chunk(index // CHUNK), index % CHUNK
        if not supply.available[place]:
            return Reading(state=Reading.STATE_NO_PAIR)
        self.expire(now)
        before = self._spent.take(index, side)
        if before & 1 << side:
            return Reading(state=Reading.STATE_ALREADY_MEASURED)
        state = int(supply.bell_state[place])
        angle = half.angles[state]
        if not before:
            self._waiting[index] = angle, now
            outcome, used_at = self._source.first_outcome(index), now
        elif before != FORGOTTEN and index in self._waiting:
            other, used_at = self._waiting.pop(index)
            angles = (other, angle) if side else (angle, other)
            outcome = self._source.second_outcome(index, angles, state, float(visibility[place]))
        else:
            return Reading(state=Reading.STATE_EXPIRED)
        self.delivered[side] += 1
        pair = Pair(
            herald=int(supply.herald[place]),
            bell_state=state,  # type: ignore[arg-type]
            fidelity=float(supply.fidelity[place]),
            created_unix_s=used_at - float(supply.age_s[place]),
        )
        return Reading(state=Reading.STATE_MEASURED, outcome=outcome, pair=pair)
