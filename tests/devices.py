"""Mock drivers for the Device service: a sound one, and a fault for each conformance check."""

import contextlib
import math
import threading

from bellroute.experiment.runs import RunSpec
from bellroute.policies.classical import ALWAYS_BUNCH
from bellroute.quantum.link import Link
from bellroute_proto.v1 import common_pb2, device_pb2, device_pb2_grpc
from bellroute_proto.v1.device_pb2 import Half, Reading
from bellroute_services.broker.live import LivePairs
from examples.qiskit_device import serve


class Sound(device_pb2_grpc.DeviceServicer):
    """Both ends of a link with a pair for nine indexes in ten."""

    name, emulated, expiry_s = "mock", False, 0.5

    def __init__(self):
        spec = RunSpec(rule=ALWAYS_BUNCH, link=Link(availability=0.9), clocked=True)
        self.pairs, self.seen, self.lock = LivePairs(spec, 1, 0.5), {}, threading.Lock()

    def read(self, side, half):
        return self.pairs.measure(side, half)

    def index(self, half):
        return half.pair_index + (0 if half.tick_s else 10**7)

    def Describe(self, request, context):
        return device_pb2.Description(
            name=self.name, emulated=self.emulated, expiry_s=self.expiry_s
        )

    def Measure(self, request, context):
        side = int(request.side == common_pb2.SIDE_B)
        halves = [Half(pair_index=self.index(h), angles=h.angles) for h in request.halves]
        with self.lock:
            return device_pb2.MeasureReply(readings=[self.read(side, half) for half in halves])


def misreports(field, value):
    """End B gives this wrong value with every tenth pair."""

    class Misreports(Sound):
        def read(self, side, half):
            reading = super().read(side, half)
            if side and reading.outcome and half.pair_index % 10 == 0:
                setattr(reading if hasattr(reading, field) else reading.pair, field, value)
            return reading

    return Misreports


class MeasuresAgain(Sound):
    def read(self, side, half):
        reading = super().read(side, half)
        if reading.state == Reading.STATE_ALREADY_MEASURED:
            return self.seen.get((side, half.pair_index), reading)
        return self.seen.setdefault((side, half.pair_index), reading)


class RunsSharePairs(Sound):
    def read(self, side, half):
        reading = super().read(side, half)
        if reading.outcome and half.pair_index >= 10**7:
            reading.pair.herald -= 10**7 - 100
        return reading


class Stuck(Sound):
    """B always reads +1, which the correction for random Bell states would hide."""

    def read(self, side, half):
        reading = super().read(side, half)
        reading.outcome = abs(reading.outcome) if side else reading.outcome
        return reading


class Signals(Sound):
    """B reads A's setting whenever A went first, and is fair over all."""

    def read(self, side, half):
        reading = super().read(side, half)
        if not side:
            self.seen[half.pair_index] = 1 if half.angles[0] else -1
        elif reading.outcome:
            reading.outcome = self.seen.get(half.pair_index, reading.outcome)
        return reading


class IgnoresBellState(Sound):
    def read(self, side, half):
        half.angles[:] = [half.angles[0]] * 4
        return super().read(side, half)


class BeyondQuantum(Sound):
    """It wins every round, with fair marginals."""

    def read(self, side, half):
        reading = super().read(side, half)
        if reading.outcome:
            setting = half.angles[0] in (math.pi / 4, -math.pi / 8)
            if half.pair_index in self.seen:
                outcome, other = self.seen[half.pair_index]
                flip = (setting and other) != (reading.pair.bell_state >= 2)
                reading.outcome = -outcome if flip else outcome
            self.seen[half.pair_index] = reading.outcome, setting
        return reading


class SamplesUnfairly(Sound):
    """B detects less at one of its settings, which can raise the S of coincidences."""

    def read(self, side, half):
        reading = super().read(side, half)
        if side and reading.outcome and half.angles[0] < 0 and half.pair_index % 2:
            reading.state, reading.outcome = Reading.STATE_NOT_DETECTED, 0
        return reading


class NeverExpires(Sound):
    def __init__(self):
        super().__init__()
        self.pairs.expire = lambda now: None


class Dark(Sound):
    def read(self, side, half):
        return Reading(state=Reading.STATE_NO_PAIR)


@contextlib.contextmanager
def served(a, b=None):
    """The addresses of two ends."""
    with serve(a) as first, serve(b or a) as second:
        yield first, second
