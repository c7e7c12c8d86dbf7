"""A router's window onto its stream of halves."""

import asyncio
import math

from bellroute.experiment.runs import CHUNK, RunSpec
from bellroute.quantum.source import read_phase
from bellroute_proto.v1.broker_pb2 import PairChunk

# The window is about this long, so a broker may be away for as long before any pair is missed.
AHEAD_S = 10.0
MIN_AHEAD = 4 * CHUNK
MAX_AHEAD = 128 * CHUNK

# The window never moves back, so one mistaken index far ahead must not carry it off.
_STRAYS_BEFORE_JUMP = 8


class Stream:
    """The halves near the highest index used so far. Reading one makes no call."""

    def __init__(self, spec: RunSpec, side: int) -> None:
        self._side, self._pairs = side, spec.pairs
        self._ahead = int(min(max(AHEAD_S / spec.demand.period_s, MIN_AHEAD), MAX_AHEAD))
        # Each chunk's columns as lists, which are quicker to read than its message.
        self._chunks: dict[int, tuple[bytes, list[list[float]]]] = {}
        self._highest = self._until = self._strays = 0
        # The window can move up to this index and want nothing more.
        self._full_until = 0
        # The partner falls back on these indexes, and one half alone would route at random.
        self.partner_lacks = range(0)
        self.room = asyncio.Event()

    @property
    def held(self) -> int:
        return len(self._chunks) * CHUNK

    def wanted(self) -> int | None:
        """The first index to ask the broker for, or None while the window is full."""
        if self._until >= min(self._highest + self._ahead, self._pairs):
            return None
        return max(self._until, self._highest - CHUNK)

    def add(self, chunk: PairChunk) -> None:
        """Take a chunk from the broker, and free those far behind."""
        self._until = chunk.start + len(chunk.phases)
        self._full_until = self._pairs if self._until >= self._pairs else self._until - self._ahead
        columns = chunk.phases, chunk.fidelities, chunk.sizes, chunk.angles
        self._chunks[chunk.start // CHUNK] = chunk.bell_states, [list(each) for each in columns]
        behind = (self._highest - self._ahead) // CHUNK
        while (oldest := next(iter(self._chunks), behind)) < behind:
            del self._chunks[oldest]

    def restart(self) -> None:
        """Drop the halves of a broker that is gone: the new one has different pairs."""
        self._chunks.clear()
        self._until = self._full_until = 0

    def advance(self, index: int) -> None:
        """Move the window on to this index."""
        if self._highest < index < self._pairs:
            self._highest = index
            if index + self._ahead > self._until:
                self.room.set()

    def measure(self, index: int, angle: float, seconds: float, min_fidelity: float) -> int | None:
        """The outcome of this half, which is then spent; or None if it cannot be used."""
        if self._highest < index < self._full_until:
            self._highest, self._strays = index, 0
        else:
            near = index < max(self._until, self._highest + self._ahead)
            self._strays = 0 if near else self._strays + 1
            if near or self._strays >= _STRAYS_BEFORE_JUMP:
                self.advance(index)
        chunk = self._chunks.get(index // CHUNK)
        if chunk is None or index >= self._pairs or index in self.partner_lacks:
            return None
        place, (bell_states, (phases, fidelities, sizes, angles)) = index % CHUNK, chunk
        phase = phases[place]
        if math.isnan(phase) or fidelities[place] < min_fidelity:
            return None
        phases[place] = math.nan
        if sizes:
            # The phase was drawn for what was announced, and is not quantum for anything else.
            size, announced = sizes[place], angles[place]
            if size != seconds and not abs(size - seconds) <= 1e-9 * seconds:
                return None
            if announced != angle and not abs(announced - angle) <= 1e-6:
                return None
        return read_phase(phase, angle, self._side, bell_states[place])
