"""The `stream` and `blind` sources: phases handed out ahead, a chunk at a time."""

import math

import numpy as np

from bellroute.arrays import Floats
from bellroute.experiment.runs import CHUNK, MAX_ANNOUNCED_AHEAD, MAX_PAIRS, RunSpec
from bellroute.policies.job import Coins, Job
from bellroute.policies.registry import customs
from bellroute.quantum.memory import Taken
from bellroute.quantum.source import Source
from bellroute.randomness import derive
from bellroute_proto.v1.broker_pb2 import PairChunk
from bellroute_services.serving.errors import ServiceError

# A side that falls this far behind the other loses the pairs in between.
MAX_CHUNKS_BEHIND = 256


class StreamPairs:
    """One link's pairs. An announcement is freed once both sides have been given its chunk."""

    def __init__(self, spec: RunSpec, seed: int, link: int = 0) -> None:
        self._spec, self._coins = spec, Coins(spec.coin_seed, spec.fleet, link)
        self.restarts = 0
        self.delivered = [0, 0]
        self._begin(seed)

    def _begin(self, seed: int) -> None:
        self._source = Source(self._spec.link, self._spec.demand, seed, self._spec.planes)
        # For each index, as doubles: A's size, its angle if that was given, and if its time was,
        # the herald (−1 for none) and storage time of the logged pair that it takes.
        self._announced, self._columns = bytearray(), 4 if self._source.replay else 2
        self._next = [0, 0]
        # What each side was given and then asked for again, as a restarted router does.
        self._lost = [range(0), range(0)]
        self.announced = 0

    @property
    def held(self) -> int:
        return len(self._announced) // (8 * self._columns)

    def _offset(self, index: int) -> int:
        return max(index - self.announced + self.held, 0) * 8 * self._columns

    def announce(
        self, start: int, sizes: Floats, angles: Floats | None, times_s: Floats | None = None
    ) -> None:
        """Add router A's next sizes in seconds, NaN where it will have no request."""
        if self._spec.source != "stream":
            raise ServiceError("conflict", f"a {self._spec.source} run takes no announcement")
        if start not in (0, self.announced):
            detail = f"the next announcement must start at {self.announced}, or at 0 to begin again"
            raise ServiceError("conflict", detail)
        if start + len(sizes) > self._spec.pairs:
            raise ServiceError("invalid", f"the run has only {self._spec.pairs} pairs")
        if start < self.announced:
            self.restarts += 1
            self._begin(derive(self._source.seed, "restart"))
        if self.held + len(sizes) > MAX_ANNOUNCED_AHEAD + CHUNK:
            detail = f"at most {MAX_ANNOUNCED_AHEAD} pairs may be announced ahead of their use"
            raise ServiceError("overloaded", detail, retry_after_s=1)
        given = np.full((self._columns, len(sizes)), np.nan)
        given[0], given[1] = sizes, np.nan if angles is None else angles
        if times_s is not None and (taken := self._source.take(times_s)):
            given[2:] = np.where(taken.found, taken.herald, -1), taken.stored
        self._announced += given.T.tobytes()
        self.announced += len(sizes)

    def _angles(self, start: int, sizes: Floats, given: Floats) -> Floats:
        spec, angles = self._spec, given.copy()
        # The broker imports no user's class, so such a policy's angles must be announced.
        if not customs(spec.rule):
            for place, seconds in enumerate(sizes.tolist()):
                if not math.isnan(seconds) and math.isnan(given[place]):
                    job = Job(0, spec.size(seconds, True), start + place, 0.0, self._coins)
                    angle = spec.rule.angle(job)
                    angles[place] = angle if angle is not None and math.isfinite(angle) else np.nan
        return angles

    def lacking(self, side: int, cut_off: bool) -> range:
        """The indexes for which this side has no half, so that its partner should use none."""
        return range(self._next[side] * CHUNK, MAX_PAIRS) if cut_off else self._lost[side]

    def fetch(self, side: int, wanted_from: int) -> PairChunk:
        """This side's next chunk. No side gets a chunk twice, even after a router restarts."""
        spec, given_until = self._spec, min(self._next[side] * CHUNK, self._spec.pairs)
        if wanted_from < given_until:
            self._lost[side] = range(wanted_from, given_until)
        number = max(
            self._next[side], wanted_from // CHUNK, self._next[1 - side] - MAX_CHUNKS_BEHIND
        )
        start = number * CHUNK
        count = min(CHUNK, spec.pairs - start)
        if count <= 0 or (spec.source == "stream" and start + count > self.announced):
            return PairChunk(start=min(start, spec.pairs))
        chunk, angles, taken = PairChunk(start=start), np.full(count, np.nan), None
        if spec.source == "stream":
            rows = np.frombuffer(self._announced[self._offset(start) : self._offset(start + count)])
            sizes, given, *logged = rows.reshape(count, -1).T
            if logged and not np.isnan(logged).any():
                taken = Taken(logged[0] >= 0, logged[0].astype(np.int64), logged[1])
            angles = self._angles(start, sizes, given)
            if side == 0:
                chunk.sizes.extend(sizes.tolist())
                chunk.angles.extend(angles.tolist())
        supply = self._source.supply(start, count, taken)
        phases = self._source.phases(start, angles, supply)[side]
        used_at = spec.origin_unix_s + (start + np.arange(count)) * spec.demand.period_s
        chunk.phases.extend(np.where(supply.available, phases, np.nan).tolist())
        chunk.fidelities.extend(supply.fidelity.tolist())
        chunk.bell_states = supply.bell_state.astype(np.uint8).tobytes()
        chunk.heralds.extend(np.where(supply.available, supply.herald, 0).tolist())
        chunk.created_unix_s.extend((used_at - supply.age_s).tolist())

        self._next[side] = number + 1
        self.delivered[side] += int(supply.available.sum())
        needed_from = max(min(self._next), max(self._next) - MAX_CHUNKS_BEHIND)
        del self._announced[: self._offset(needed_from * CHUNK)]
        return chunk
