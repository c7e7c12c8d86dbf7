"""The two ends of a link, on a device or the broker, and their readings: a row for each side."""

import asyncio
import math
import secrets
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import grpc
import numpy as np
from numpy.typing import NDArray

from bellroute.arrays import Ints
from bellroute.errors import StackError
from bellroute.experiment.runs import CHUNK
from bellroute.quantum import chsh
from bellroute.quantum.bell import OUTCOME_SIGN, STATES
from bellroute.quantum.planes import Z_X, Planes
from bellroute.quantum.source import read_phase
from bellroute_proto.channels import SIDES, bearer
from bellroute_proto.v1.broker_pb2 import FetchRequest
from bellroute_proto.v1.broker_pb2_grpc import BrokerStub
from bellroute_proto.v1.device_pb2 import DescribeRequest, MeasureRequest, Reading
from bellroute_proto.v1.device_pb2_grpc import DeviceStub

_DEADLINE_S = 30.0
_AUTH_FAILURES = (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED)
_CLOCKED_AT_ONCE = 64
_NO_HALF = (Reading.STATE_NO_PAIR, Reading.STATE_EXPIRED, Reading.STATE_TOO_EARLY)
_Row = tuple[int, int, int, int, float]

_REPORTED = {"state": "i4", "outcome": "i4", "herald": "u8", "bell_state": "i4", "fidelity": "f8"}
# What one end reported, and then what `Ends.measure` adds.
_ADDED = {"setting": "i1", "corrected": "i4", "detected": "?", "measured": "?", "valid": "?"}
READING = np.dtype([*_REPORTED.items(), *_ADDED.items()])

Readings = NDArray[Any]


def scores(rounds: Readings) -> Ints:
    """+1 for each round that was won, and −1 for each that was lost."""
    return np.asarray(chsh.score(*rounds["setting"], *rounds["corrected"]))


class Evidence(NamedTuple):
    """All that a test saw.

    Attributes:
        rounds: The rounds of the experiment.
        extra: Both ends' readings for indexes outside it, which must agree too.
        repeats: The readings from asking again for halves that had been measured.
        late: The readings from asking for halves after their expiry, or why none was asked for.
    """

    rounds: Readings
    extra: Readings
    repeats: Readings
    late: Readings | str


@dataclass(frozen=True)
class Peer:
    """A gRPC server, what to call it in a message, and the flag that gives its token."""

    channel: grpc.aio.Channel
    name: str
    token: str | None = field(repr=False)
    token_flag: str

    async def call(self, stub: Any, name: str, request: object) -> Any:
        """The reply to one call of this method of a stub class."""
        method = getattr(stub(self.channel), name)
        try:
            reply = await method(request, timeout=_DEADLINE_S, metadata=bearer(self.token))
        except grpc.aio.AioRpcError as error:
            if error.code() == grpc.StatusCode.UNAVAILABLE:
                raise StackError(f"cannot reach {self.name}: {error.details()}") from None
            hint = f": give {self.token_flag}" if error.code() in _AUTH_FAILURES else ""
            cause = f"{error.details()} ({error.code().name})"
            raise StackError(f"{self.name} refused a call: {cause}{hint}") from None
        if reply is None:
            raise StackError(f"{self.name} gave a reply that cannot be read")
        return reply


@dataclass(frozen=True)
class Ends:
    """The two ends of a link, and the run on whose behalf they are asked."""

    peers: tuple[Peer, Peer]
    run_id: str = field(default_factory=lambda: f"bell-{secrets.token_hex(6)}")
    origin_unix_s: float = 0.0
    tick_s: float = 0.0
    planes: Planes = Z_X

    async def describe(self, side: int) -> Any:
        request = DescribeRequest(side=SIDES[side])
        return await self.peers[side].call(DeviceStub, "Describe", request)

    async def measure(self, side: int, indexes: Ints, settings: Ints) -> Readings:
        """One end's readings for these indexes, at these CHSH settings.

        A half is `measured` whether or not it was `detected`, and its reading is `valid` if the
        contract allows that of a half that is asked for once. `corrected` is as a router uses it.
        """
        found = np.zeros(len(indexes), READING)
        found[[*_REPORTED]], found["setting"] = await self._read(side, indexes, settings), settings
        state, outcome, _, bell_state, fidelity = (found[name] for name in _REPORTED)
        found["detected"] = detected = state == Reading.STATE_MEASURED
        found["measured"] = detected | (state == Reading.STATE_NOT_DETECTED)
        sound = np.isin(bell_state, range(len(STATES))) & (np.abs(fidelity - 0.5) <= 0.5)
        sound &= (np.abs(outcome) == 1) | ~detected
        found["valid"] = np.where(found["measured"], sound, np.isin(state, _NO_HALF))
        signs = [self.planes.correction(side, herald) for herald in range(4)]
        # No detection counts as +1: with such rounds left out, even a local source could pass 2.
        found["corrected"] = np.where(detected, outcome * np.take(signs, bell_state % 4), 1)
        return found

    async def _read(self, side: int, indexes: Ints, settings: Ints) -> list[_Row]:
        peer, request = self.peers[side], MeasureRequest(side=SIDES[side])
        axes = [self.planes.setting(side, angle) for angle in chsh.ANGLES[side]]
        for index, setting in zip(indexes.tolist(), settings.tolist(), strict=True):
            request.halves.add(
                run_id=self.run_id,
                pair_index=index,
                origin_unix_s=self.origin_unix_s,
                tick_s=self.tick_s,
                **axes[setting],
            )
        reply = await peer.call(DeviceStub, "Measure", request)
        if len(reply.readings) != len(indexes):
            counts = f"{len(reply.readings)} readings for {len(indexes)} halves"
            raise StackError(f"{peer.name} gave {counts}")
        rows = ((each, each.pair) for each in reply.readings)
        return [(r.state, r.outcome, p.herald, p.bell_state, p.fidelity) for r, p in rows]

    async def due(self, start: int, end: int) -> Ints:
        """The next indexes to measure. Under a clock, those whose ticks have come."""
        if not self.tick_s:
            return np.arange(start, min(start + CHUNK, end))
        await asyncio.sleep(self.origin_unix_s + start * self.tick_s - time.time())
        past = int((time.time() - self.origin_unix_s) / self.tick_s) + 1
        return np.arange(start, min(max(past, start + 1), start + _CLOCKED_AT_ONCE, end))


class Streams(Ends):
    """Ends that fetch a chunk for each call, and read its halves as a router would."""

    async def _read(self, side: int, indexes: Ints, settings: Ints) -> list[_Row]:
        request = FetchRequest(side=SIDES[side], run_id=self.run_id, start=indexes[0])
        chunk = await self.peers[side].call(BrokerStub, "FetchPairs", request)
        refusal = Reading.STATE_NO_PAIR if chunk.phases else Reading.STATE_ALREADY_MEASURED
        rows: list[_Row] = [(refusal, 0, 0, 0, 0.0)] * len(indexes)
        for row, at in enumerate((indexes - chunk.start).tolist()):
            if 0 <= at < len(chunk.phases) and not math.isnan(phase := chunk.phases[at]):
                angle, state = chsh.ANGLES[side][settings[row]], chunk.bell_states[at]
                # The correction is undone, because readings hold outcomes as they were read.
                outcome = read_phase(phase, angle, side, state) * OUTCOME_SIGN[state * side]
                pair = chunk.heralds[at], state, chunk.fidelities[at]
                result = Reading.STATE_MEASURED if outcome else Reading.STATE_NOT_DETECTED
                rows[row] = result, outcome, *pair
        return rows
