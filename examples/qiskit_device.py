"""A quantum link behind Bellroute's Device service, with Qiskit standing in for the hardware.

    python examples/qiskit_device.py
    bellroute bell-test --device-a 127.0.0.1:9721 --device-b 127.0.0.1:9722

`Lab` is the physics, which a real link replaces. `Log` and `End` are the driver, and follow
docs/hardware.md. The two ends share the lab and nothing else: neither learns what the other was
asked.
"""

import argparse
import bisect
import contextlib
import functools
import hmac
import math
import operator
import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import grpc
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import UGate
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Pauli

from bellroute_proto.v1 import common_pb2, device_pb2, device_pb2_grpc
from bellroute_proto.v1.device_pb2 import Half, Pair, Reading

LANES = ("standing-clock", "standing", "other")
ATTEMPTS_HZ = 1e6
# A tick's window closes this long before the tick, so that both logs are complete by then.
GUARD_S = 0.002
MAX_RUNS = 256

# Routers ping every 2 s while a call waits, which is more often than gRPC allows by default.
_SERVER_OPTIONS = [("grpc.http2.min_ping_interval_without_data_ms", 1000), ("grpc.so_reuseport", 0)]
_PROJECTORS = [[*map(Operator.from_label, bits)] for bits in (("I0", "I1"), ("0I", "1I"))]
_TIME = operator.attrgetter("unix_s")


@dataclass(frozen=True, slots=True)
class Herald:
    """The midpoint station's report of a success, which reaches both ends alike."""

    number: int
    unix_s: float
    bell_state: int
    fidelity: float


@functools.cache
def noisy_pair(bell_state: int, fidelity: float, noise: str = "werner") -> DensityMatrix:
    """A Bell state after white noise, dephasing or amplitude damping. Qubit 0 is A's."""
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    state = DensityMatrix(circuit)
    if noise == "werner":
        pure = (4 * fidelity - 1) / 3
        state = DensityMatrix(pure * state.data + (1 - pure) * np.eye(4) / 4)
    elif noise == "dephasing":
        state = fidelity * state + (1 - fidelity) * state.evolve(Pauli("ZI"))
    else:
        kept = math.sqrt(2 * fidelity - 1)
        decay = Kraus([np.diag([1, math.sqrt(kept)]), np.diag([math.sqrt(1 - kept)], 1)])
        state = state.evolve(decay, [0]).evolve(decay, [1])
    return state.evolve(Pauli("IZXY"[bell_state]), [1])


class Log:
    """One end's heralds in one lane, and the rule that binds them to pair indexes."""

    def __init__(self) -> None:
        self.heralds: list[Herald] = []
        self.spent: set[int] = set()
        self._dropped, self._dropped_until = 0, -math.inf
        # For each run's origin, how many heralds came before it.
        self._before: dict[float, int] = {}

    def drop(self, until_unix_s: float) -> None:
        """Give up the halves that the memory can hold no longer."""
        if count := bisect.bisect_left(self.heralds, until_unix_s, key=_TIME):
            self.spent.difference_update(herald.number for herald in self.heralds[:count])
            self._dropped += count
            self._dropped_until = self.heralds[count - 1].unix_s
            del self.heralds[:count]

    def _count(self, until_unix_s: float) -> int:
        return bisect.bisect_right(self.heralds, until_unix_s, key=_TIME)

    def for_tick(self, half: Half, now: float) -> Herald | int:
        """Under a clock, the newest herald in the tick's window; or the state to answer with."""
        opens, closes = (
            half.origin_unix_s + tick * half.tick_s - GUARD_S
            for tick in (half.pair_index - 1, half.pair_index)
        )
        if closes > now:
            return Reading.STATE_TOO_EARLY
        if (count := self._count(closes)) > self._count(opens):
            return self.heralds[count - 1]
        return Reading.STATE_EXPIRED if opens < self._dropped_until else Reading.STATE_NO_PAIR

    def for_name(self, half: Half, now: float, started_unix_s: float) -> Herald | int:
        """With no clock, index k is the k-th herald after the run's origin, counting from 0."""
        origin = half.origin_unix_s
        if origin > now:
            return Reading.STATE_TOO_EARLY
        if origin > started_unix_s and origin not in self._before:
            if origin < self._dropped_until:
                return Reading.STATE_EXPIRED
            if len(self._before) >= MAX_RUNS:
                del self._before[next(iter(self._before))]
            self._before[origin] = self._dropped + self._count(origin)
        place = self._before.get(origin, 0) + half.pair_index - self._dropped
        if place < 0:
            return Reading.STATE_EXPIRED
        return self.heralds[place] if place < len(self.heralds) else Reading.STATE_TOO_EARLY


class Lab:
    """Attempts that succeed at random, and the qubits that they leave at the two ends.

    Args:
        lanes: Herald number n goes to `lanes[n % len(lanes)]`.
        memory_s: How long an end can hold a half.
        expiry_s: How long it holds one whose partner has been measured.
    """

    def __init__(
        self,
        rate_hz: float = 1800.0,
        fidelity: float = 1.0,
        *,
        noise: str = "werner",
        lanes: Sequence[str] = LANES,
        memory_s: float = 120.0,
        expiry_s: float = 5.0,
        seed: int | None = None,
    ) -> None:
        self.fidelity, self.noise, self.expiry_s = fidelity, noise, expiry_s
        self.epoch, self.started_unix_s = secrets.token_hex(8), time.time()
        self.logs = [{lane: Log() for lane in lanes} for _ in "ab"]
        self.lock = threading.Lock()
        self._lanes, self._memory_s, self._success = lanes, memory_s, rate_hz / ATTEMPTS_HZ
        self._attempts, self._readout = np.random.default_rng(seed).spawn(2)
        self._next = int(self._attempts.geometric(self._success))
        # By herald number: when one qubit was measured, and the unnormalised state that this left.
        self._collapsed: OrderedDict[int, tuple[float, DensityMatrix]] = OrderedDict()

    def advance(self, now: float) -> None:
        """Deliver the heralds up to now, and lose the qubits that have waited too long."""
        while (unix_s := self.started_unix_s + self._next / ATTEMPTS_HZ) <= now:
            herald = Herald(self._next, unix_s, int(self._attempts.integers(4)), self.fidelity)
            for logs in self.logs:
                logs[self._lanes[herald.number % len(self._lanes)]].heralds.append(herald)
            self._next += int(self._attempts.geometric(self._success))
        for logs in self.logs:
            for log in logs.values():
                log.drop(now - self._memory_s)
        while self._collapsed and next(iter(self._collapsed.values()))[0] < now - self.expiry_s:
            self._collapsed.popitem(last=False)

    def measure(self, lane: str, herald: Herald, side: int, half: Half, now: float) -> int | None:
        """The outcome along the half's axis on one qubit, or None if that has been lost."""
        first = herald.number not in self.logs[1 - side][lane].spent
        if first:
            state = noisy_pair(herald.bell_state, herald.fidelity, self.noise)
        elif herald.number in self._collapsed:
            _, state = self._collapsed.pop(herald.number)
        else:
            return None
        polar, azimuth = 2 * half.angles[herald.bell_state], 0.0
        if half.axes:
            axis = half.axes[herald.bell_state]
            polar, azimuth = (
                math.atan2(math.hypot(axis.x, axis.y), axis.z),
                math.atan2(axis.y, axis.x),
            )
        turned = state.evolve(Operator(UGate(-polar, 0, -azimuth).to_matrix()), [side])
        # Projected here, because DensityMatrix.measure takes several times as long.
        branches = [turned.evolve(projector) for projector in _PROJECTORS[side]]
        zero, one = (branch.trace().real for branch in branches)
        bit = int(self._readout.random() * (zero + one) >= zero)
        if first:
            self._collapsed[herald.number] = now, branches[bit]
        return -1 if bit else 1


class End(device_pb2_grpc.DeviceServicer):
    """The driver at one end."""

    def __init__(self, lab: Lab, side: int, token: str | None = None) -> None:
        self._lab, self._side, self._token = lab, side, token

    def _admit(self, side: int, context: grpc.ServicerContext) -> None:
        given = dict(context.invocation_metadata()).get("authorization", "")
        if self._token and not hmac.compare_digest(given, f"Bearer {self._token}"):
            context.abort(grpc.StatusCode.UNAUTHENTICATED, "this call needs a valid bearer token")
        if side != (common_pb2.SIDE_A, common_pb2.SIDE_B)[self._side]:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, f"this is end {'AB'[self._side]}")

    def read(self, half: Half, now: float) -> Reading:
        """Find the half's herald in this end's log, and measure its qubit."""
        lab, lane = self._lab, half.run_id if half.run_id in LANES else "other"
        log = lab.logs[self._side].get(lane)
        if log is None:
            return Reading(state=Reading.STATE_NO_PAIR)
        herald = (
            log.for_tick(half, now) if half.tick_s else log.for_name(half, now, lab.started_unix_s)
        )
        if not isinstance(herald, Herald):
            return Reading(state=herald)
        if herald.number in log.spent:
            return Reading(state=Reading.STATE_ALREADY_MEASURED)
        outcome = lab.measure(lane, herald, self._side, half, now)
        if outcome is None:
            return Reading(state=Reading.STATE_EXPIRED)
        log.spent.add(herald.number)
        pair = Pair(
            herald=herald.number,
            bell_state=herald.bell_state,
            fidelity=herald.fidelity,
            created_unix_s=herald.unix_s,
        )
        return Reading(state=Reading.STATE_MEASURED, outcome=outcome, pair=pair)

    def Describe(
        self, request: device_pb2.DescribeRequest, context: grpc.ServicerContext
    ) -> device_pb2.Description:
        self._admit(request.side, context)
        return device_pb2.Description(
            name="Qiskit simulation",
            epoch=self._lab.epoch,
            expiry_s=self._lab.expiry_s,
            measures_axes=True,
        )

    def Measure(
        self, request: device_pb2.MeasureRequest, context: grpc.ServicerContext
    ) -> device_pb2.MeasureReply:
        self._admit(request.side, context)
        for half in request.halves:
            numbers = [*half.angles, half.origin_unix_s, half.tick_s]
            numbers += [part for axis in half.axes for part in (axis.x, axis.y, axis.z)]
            counted = len(half.angles) == 4 and len(half.axes) in (0, 4)
            if not counted or not all(abs(number) <= 1e12 for number in numbers):
                detail = "each half needs four finite angles, four axes or none, and finite times"
                context.abort(grpc.StatusCode.INVALID_ARGUMENT, detail)
        with self._lab.lock:
            if not context.is_active():
                # The router has fallen back, and the work would only make later calls late too.
                return device_pb2.MeasureReply()
            self._lab.advance(now := time.time())
            return device_pb2.MeasureReply(readings=[self.read(h, now) for h in request.halves])


@contextlib.contextmanager
def serve(end: device_pb2_grpc.DeviceServicer, address: str = "127.0.0.1:0") -> Iterator[str]:
    """Serve one end, and give the address at which it listens."""
    server = grpc.server(ThreadPoolExecutor(8), options=_SERVER_OPTIONS)
    device_pb2_grpc.add_DeviceServicer_to_server(end, server)
    port = server.add_insecure_port(address)
    server.start()
    try:
        yield f"{address.rpartition(':')[0]}:{port}"
    finally:
        server.stop(None).wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--a", default="127.0.0.1:9721", help="end A's address; port 0 is any")
    parser.add_argument("--b", default="127.0.0.1:9722", help="end B's address")
    parser.add_argument("--token-a", help="the bearer token that end A requires")
    parser.add_argument("--token-b", help="the bearer token that end B requires")
    parser.add_argument("--rate-hz", type=float, default=1800.0, help="heralds a second")
    parser.add_argument("--fidelity", type=float, default=1.0)
    parser.add_argument("--noise", choices=("werner", "dephasing", "damping"), default="werner")
    parser.add_argument("--lanes", nargs="+", choices=LANES, default=LANES)
    args = parser.parse_args()
    if not (0.25 <= args.fidelity <= 1 and 0.001 <= args.rate_hz <= 20_000):
        parser.error("--fidelity must be from 0.25 to 1, and --rate-hz from 0.001 to 20000")
    if args.noise != "werner" and args.fidelity < 0.5:
        parser.error(f"--fidelity must be at least 0.5 under {args.noise}")
    lab = Lab(args.rate_hz, args.fidelity, noise=args.noise, lanes=args.lanes)
    with contextlib.ExitStack() as servers, contextlib.suppress(KeyboardInterrupt):
        try:
            a = servers.enter_context(serve(End(lab, 0, args.token_a), args.a))
            b = servers.enter_context(serve(End(lab, 1, args.token_b), args.b))
        except RuntimeError as error:
            raise SystemExit(f"error: {error}") from None
        print(f"--device-a {a} --device-b {b}", flush=True)
        while True:
            time.sleep(0.1)
            with lab.lock:
                lab.advance(time.time())


if __name__ == "__main__":
    main()
