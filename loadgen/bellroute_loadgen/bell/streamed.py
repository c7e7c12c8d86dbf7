"""Playing rounds on the two streams of a `stream` or `blind` run."""

import math

import numpy as np

from bellroute.arrays import Ints
from bellroute.errors import StackError
from bellroute.experiment.runs import MAX_ANNOUNCED_AT_ONCE
from bellroute.quantum import chsh
from bellroute.quantum.bell import OUTCOME_SIGN
from bellroute.quantum.source import read_phase
from bellroute_loadgen.bell.calls import Peer
from bellroute_loadgen.bell.live import Progress
from bellroute_loadgen.bell.rounds import ANSWER, Answers, Evidence, Rounds, measured
from bellroute_proto.channels import SIDES
from bellroute_proto.v1 import broker_pb2, broker_pb2_grpc
from bellroute_proto.v1.device_pb2 import Reading


async def announce(broker: Peer, run_id: str, settings_a: Ints) -> None:
    """Tell the broker A's angles, which is the `stream` source's back channel."""
    stub = broker_pb2_grpc.BrokerStub(broker.channel)
    for start in range(0, len(settings_a), MAX_ANNOUNCED_AT_ONCE):
        angles = np.take(chsh.ANGLES[0], settings_a[start : start + MAX_ANNOUNCED_AT_ONCE])
        request = broker_pb2.AnnounceRequest(
            run_id=run_id, start=start, sizes=[0.0] * len(angles), angles=angles.tolist()
        )
        await broker.call(stub.Announce, request)


def _read(chunk: broker_pb2.PairChunk, side: int, settings: Ints) -> Answers:
    answers = np.zeros(len(chunk.phases), ANSWER)
    answers["state"] = Reading.STATE_NO_PAIR
    halves = zip(chunk.phases, chunk.heralds, chunk.bell_states, chunk.fidelities, strict=True)
    for place, (phase, herald, state, fidelity) in enumerate(halves):
        if not math.isnan(phase):
            angle = chsh.ANGLES[side][settings[chunk.start + place]]
            # The correction is undone, because answers hold outcomes as they were read.
            outcome = read_phase(phase, angle, side, state) * (OUTCOME_SIGN[state] if side else 1)
            answers[place] = Reading.STATE_MEASURED, outcome, herald, state, fidelity
    return answers


async def play(broker: Peer, run_id: str, settings: Ints, progress: Progress) -> Evidence:
    """Fetch both streams, and read each half as its router would."""
    stub = broker_pb2_grpc.BrokerStub(broker.channel)

    async def fetch(side: int, start: int) -> Answers:
        request = broker_pb2.FetchRequest(side=SIDES[side], run_id=run_id, start=start)
        return _read(await broker.call(stub.FetchPairs, request), side, settings[side])

    answers, done = np.empty(settings.shape, ANSWER), 0
    while done < settings.shape[1]:
        a, b = await fetch(0, done), await fetch(1, done)
        if not len(a) or len(a) != len(b):
            raise StackError(f"{broker.name} broke off the streams at index {done}")
        answers[:, done : done + len(a)] = np.stack([a, b])
        done += len(a)
        progress(done)
    repeats = np.concatenate([await fetch(side, 0) for side in (0, 1)])
    if not len(repeats):
        # An empty chunk refuses every half of the stream.
        repeats = np.zeros(int(measured(answers).sum()), ANSWER)
    late = "a streamed half is with its router, and does not expire"
    return Evidence(Rounds(settings, answers), answers[:, :0], repeats, late)
