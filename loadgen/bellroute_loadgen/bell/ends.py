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

from bellroute.arrays import Bools, Ints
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
_Row = tuple[int, int, int, int, float]

# One end's reading, the CHSH setting that it was asked for, and its outcome as a router uses it.
# No detection counts as +1: with such rounds left out, even a local source could pass 2.
READING = np.dtype(
    {
        "names": ["state", "outcome", "herald", "bell_state", "fidelity", "setting", "corrected"],
        "formats": ["i4", "i4", "u8", "i4", "f8", "i1", "i4"],
    }
)

Readings = NDArray[Any]


def measured(readings: Readings) -> Bools:
    """Where an end says that it measured its half, whether or not it detected anything."""
    return np.isin(readings["state"], (Reading.STATE_MEASURED, Reading.STATE_NOT_DETECTED))


def detected(readings: Readings) -> Bools:
    return np.asarray(readings["state"] == Reading.STATE_MEASURED)


def well_formed(readings: Readings) -> Bools:
    """Where a reading is one that the contract allows for a half that is asked for once."""
    sound = (np.abs(readings["outcome"]) == 1) | ~detected(readings)
    sound &= np.isin(readings["bell_state"], range(len(STATES)))
    sound &= np.abs(readings["fidelity"] - 0.5) <= 0.5
    empty = (Reading.STATE_NO_PAIR, Reading.STATE_EXPIRED, Reading.STATE_TOO_EARLY)
    return np.where(measured(readings), sound, np.isin(readings["state"], empty))


def complete(rounds: Readings) -> Readings:
    """The rounds in which both ends measured a pair."""
    return rounds[:, (measured(rounds) & well_formed(rounds)).all(axis=0)]


def estimate(rounds: Readings) -> tuple[float, float] | None:
    """S and its standard error from complete rounds, or None if there are none."""
    columns = *rounds["setting"].tolist(), *rounds["corrected"].tolist()
    return chsh.estimate(map(chsh.score, *columns))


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
        """One end's readings for these indexes, at these CHSH settings."""
        rows = zip(await self._read(side, indexes, settings), settings.tolist(), strict=True)
        readings = np.array([(*row, setting, 0) for row, setting in rows], READING)
        signs = [self.planes.correction(side, state) for state in range(4)]
        readings["corrected"] = readings["outcome"] * np.take(signs, readings["bell_state"] % 4)
        readings["corrected"][~detected(readings)] = 1
        return readings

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
