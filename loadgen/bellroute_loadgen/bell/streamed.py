"""Playing rounds on the two streams of a `stream` or `blind` run."""

import math

import numpy as np

from bellroute.arrays import Ints
from bellroute.quantum import chsh
from bellroute.quantum.bell import OUTCOME_SIGN
from bellroute.quantum.source import read_phase
from bellroute_loadgen.bell.live import Ends
from bellroute_loadgen.bell.rounds import ANSWER, Answers
from bellroute_proto.channels import SIDES
from bellroute_proto.v1 import broker_pb2, broker_pb2_grpc
from bellroute_proto.v1.device_pb2 import Reading


class Streams(Ends):
    """Ends that fetch a chunk for each call, and read its halves as a router would."""

    async def measure(self, side: int, indexes: Ints, settings: Ints) -> Answers:
        request = broker_pb2.FetchRequest(side=SIDES[side], run_id=self.run_id, start=indexes[0])
        chunk = await self.peers[side].call(broker_pb2_grpc.BrokerStub, "FetchPairs", request)
        answers = np.zeros(len(indexes), ANSWER)
        answers["state"] = Reading.STATE_NO_PAIR if chunk.phases else Reading.STATE_ALREADY_MEASURED
        for row, at in enumerate((indexes - chunk.start).tolist()):
            if 0 <= at < len(chunk.phases) and not math.isnan(phase := chunk.phases[at]):
                angle, state = chsh.ANGLES[side][settings[row]], chunk.bell_states[at]
                # The correction is undone, because answers hold outcomes as they were read.
                outcome = read_phase(phase, angle, side, state) * OUTCOME_SIGN[state * side]
                pair = chunk.heralds[at], state, chunk.fidelities[at]
                answers[row] = Reading.STATE_MEASURED, outcome, *pair
        return answers
