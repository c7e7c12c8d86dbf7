"""Playing rounds through the Device service, whether the emulator or a driver answers."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bellroute.arrays import Ints
from bellroute.errors import StackError
from bellroute.experiment.runs import CHUNK
from bellroute.quantum import chsh
from bellroute.quantum.planes import Z_X, Planes
from bellroute_loadgen.bell.calls import Peer
from bellroute_loadgen.bell.rounds import ANSWER, Answers, Evidence, Rounds, measured
from bellroute_proto.channels import SIDES
from bellroute_proto.v1 import device_pb2
from bellroute_proto.v1.device_pb2_grpc import DeviceStub

Progress = Callable[[int], None]

# Indexes before the rounds, which are spent on the checks of repeats and of expiry.
PROBES = 64

_CLOCKED_AT_ONCE = 64
_EXPIRY_MARGIN_S = 0.25
_NAMED_WAIT_S = 0.5


@dataclass(frozen=True)
class Ends:
    """The two ends of a link, and the run on whose behalf they are asked."""

    peers: tuple[Peer, Peer]
    run_id: str
    origin_unix_s: float = 0.0
    tick_s: float = 0.0
    planes: Planes = Z_X

    async def describe(self, side: int) -> Any:
        """What one end says of itself."""
        request = device_pb2.DescribeRequest(side=SIDES[side])
        return await self.peers[side].call(DeviceStub, "Describe", request)

    async def measure(self, side: int, indexes: Ints, settings: Ints) -> Answers:
        """One end's answers for these indexes, at these CHSH settings."""
        peer, request = self.peers[side], device_pb2.MeasureRequest(side=SIDES[side])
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
        return np.array(
            [(r.state, r.outcome, p.herald, p.bell_state, p.fidelity) for r, p in rows], ANSWER
        )

    async def due(self, start: int, end: int) -> Ints:
        """The next indexes to measure. Under a clock, those whose ticks have come."""
        if not self.tick_s:
            return np.arange(start, min(start + CHUNK, end))
        await asyncio.sleep(self.origin_unix_s + start * self.tick_s - time.time())
        past = int((time.time() - self.origin_unix_s) / self.tick_s) + 1
        return np.arange(start, min(max(past, start + 1), start + _CLOCKED_AT_ONCE, end))


async def _again(ends: Ends, side: int, indexes: Ints, answers: Answers) -> Answers:
    """Ask once more for those of these halves that were measured."""
    spent = indexes[measured(answers)][-PROBES:]
    return await ends.measure(side, spent, spent % 2) if len(spent) else np.empty(0, ANSWER)


async def _leave_halves(ends: Ends) -> tuple[list[list[int]], list[Answers]]:
    """Measure one half of each probe, twice. Gives the halves left at each end, and the repeats."""
    left: list[list[int]] = [[], []]
    repeats, start = [], 0
    while start < PROBES:
        batch = await ends.due(start, PROBES)
        for side in (0, 1):
            if len(indexes := batch[batch % 2 == side]):
                answers = await ends.measure(side, indexes, np.zeros_like(indexes))
                repeats.append(await _again(ends, side, indexes, answers))
                left[1 - side] += indexes[measured(answers)].tolist()
        start += len(batch)
    return left, repeats


async def play_rounds(ends: Ends, settings: Ints, progress: Progress, first: int = 0) -> Evidence:
    """Play a round for each column of `settings` from index `first`, then repeat the last few."""
    answers, done, count, order = np.empty(settings.shape, ANSWER), 0, settings.shape[1], (0, 1)
    while done < count:
        indexes = await ends.due(first + done, first + count)
        part = slice(done, done + len(indexes))
        for side in order:
            answers[side, part] = await ends.measure(side, indexes, settings[side, part])
        # The ends take turns to go first, since only the second could learn of the other's setting.
        done, order = part.stop, order[::-1]
        progress(done)
    indexes = first + np.arange(count)
    again = np.concatenate([await _again(ends, side, indexes, answers[side]) for side in (0, 1)])
    # With both halves spent, an index may name a new pair, which is no repeat.
    new = measured(again) & ~np.isin(again["herald"], answers["herald"][measured(answers)])
    again["state"][new] = device_pb2.Reading.STATE_ALREADY_MEASURED
    late = "a streamed half is with its router, and does not expire"
    return Evidence(Rounds(settings, answers, ends.planes), answers[:, :0], again, late)


async def _named(ends: Ends) -> Answers:
    """A short run with no clock, for which a device binds its heralds by the other rule."""
    named = replace(ends, run_id=f"{ends.run_id}-named", origin_unix_s=time.time(), tick_s=0.0)
    await asyncio.sleep(_NAMED_WAIT_S)
    indexes = np.arange(PROBES)
    return np.stack([await named.measure(side, indexes, indexes % 2) for side in (0, 1)])


async def play(
    ends: Ends, settings: Ints, expiry_s: float, patience_s: float, progress: Progress
) -> Evidence:
    """Play a round for each column of `settings`, and probe the ends.

    Halves expire while the rounds are played. If that leaves more than `patience_s` to wait,
    expiry goes unchecked.
    """
    left, repeats = await _leave_halves(ends)
    expires_at = time.monotonic() + expiry_s
    found = await play_rounds(ends, settings, progress, PROBES)
    extra = await _named(ends) if ends.tick_s else found.extra
    late: Answers | str
    if expires_at - time.monotonic() > patience_s:
        late = f"halves last {expiry_s:g} s: give --wait-for-expiry to sit that out"
    elif not any(left):
        late = f"none of the {PROBES} indexes set aside for it had a pair"
    else:
        await asyncio.sleep(expires_at + _EXPIRY_MARGIN_S - time.monotonic())
        halves = [(side, np.array(indexes)) for side, indexes in enumerate(left) if indexes]
        late = np.concatenate([await ends.measure(side, each, each % 2) for side, each in halves])
    return Evidence(found.rounds, extra, np.concatenate([*repeats, found.repeats]), late)
