"""A CHSH experiment on a broker's emulated source, or on a device."""

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import StackError
from bellroute.experiment.runs import RunSpec
from bellroute.experiment.settings import Settings
from bellroute.policies.classical import ALWAYS_BUNCH
from bellroute.quantum import chsh
from bellroute.quantum.counts import Counts
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.source import BACK_CHANNELS, SourceName, observable
from bellroute.randomness import derive
from bellroute.stats.intervals import Interval, around
from bellroute_loadgen.bell.checks import Check, conformance, delivers
from bellroute_loadgen.bell.ends import Ends, Peer, Streams
from bellroute_loadgen.bell.play import PROBES, Plan, play_live, play_rounds
from bellroute_loadgen.bell.rounds import Evidence
from bellroute_loadgen.control import Control
from bellroute_proto.addresses import Stack
from bellroute_proto.channels import open_channel

# These give S a standard error of 0.02, and of 0.06 on a device, which runs in real time.
DEFAULT_ROUNDS = 20_000
DEFAULT_DEVICE_ROUNDS = 2000
DEFAULT_DEMAND = Settings().demand
_PERFECT = Link()


@dataclass(frozen=True, kw_only=True)
class BellResult:
    """What a Bell test found.

    Attributes:
        chsh: S and its 95% interval, or None if no round had a pair.
        expected_chsh: What the emulated link should give. None for a device.
        measured: The rounds in which both ends gave an outcome. S is from these alone.
        no_pair_share: The share of rounds in which both ends said that there was no pair.
        fidelity: The mean of the estimates that came with the measured pairs.
        counts: The measured rounds by settings and corrected outcomes.
        valid: Whether no check failed.
    """

    format_version: int = 1
    chsh: Interval | None
    expected_chsh: float | None
    source: SourceName
    answered_by: str
    emulated: bool
    back_channel: str | None
    rounds: int
    measured: int
    no_pair_share: float
    expected_no_pair_share: float | None
    fidelity: float | None
    counts: Counts | None = None
    checks: tuple[Check, ...]
    valid: bool


def _observables(link: Link, side: int) -> Floats:
    """The weights of I, X, Y and Z in what a side reads at each of its settings."""
    axes = (link.planes.axis(side, angle) for angle in chsh.ANGLES[side])
    return np.array([observable(axis, link.readout[side]) for axis in axes])


def _bias(link: Link, demand: Demand) -> float:
    """The most by which an end's mean outcome on this link can differ from 0."""
    quality = link.quality(demand)
    if quality.states is None:
        return 0.0
    states = quality.states[quality.shares > 0]
    local = np.linalg.norm([states[:, 1:, 0], states[:, 0, 1:]], axis=2).max(initial=0.0)
    return min(float(local) + max(abs(one - zero) for zero, one in link.readout), 1.0)


def _expected(source: SourceName, link: Link, demand: Demand) -> tuple[float | None, float]:
    """S and the share of rounds with no pair, by the model that the solver uses."""
    quality = link.quality(demand)
    served = float(quality.shares.sum())
    if served <= 0:
        return None, 1.0
    if quality.states is not None:
        state = np.tensordot(quality.shares, quality.states, 1) / served
        means = _observables(link, 0) @ state @ _observables(link, 1).T
        value = float(means.sum() - 2 * means[1, 1])
        return None if source == "blind" else value, max(1 - served, 0.0)
    visibility = float(quality.shares @ link.visibility(quality.fidelities)) / served
    limit = chsh.CLASSICAL_LIMIT if source == "blind" else chsh.QUANTUM_LIMIT
    return limit * visibility, max(1 - served, 0.0)


def _result(
    evidence: Evidence,
    checks: tuple[Check, ...],
    source: SourceName,
    answered_by: str,
    emulated: bool,
    expected: tuple[float | None, float | None] = (None, None),
) -> BellResult:
    complete = evidence.rounds.complete()
    estimate = complete.estimate()
    return BellResult(
        chsh=None if estimate is None else around(*estimate, samples=len(complete)),
        expected_chsh=expected[0],
        source=source,
        answered_by=answered_by,
        emulated=emulated,
        back_channel=BACK_CHANNELS[source] if emulated else None,
        rounds=len(evidence.rounds),
        measured=len(complete),
        no_pair_share=float(evidence.rounds.no_pair.mean()),
        expected_no_pair_share=expected[1],
        fidelity=complete.fidelity,
        counts=complete.counts(),
        checks=checks,
        valid=all(check.passed is not False for check in checks),
    )


async def bell_test(
    stack: Stack,
    plan: Plan,
    source: SourceName = "live",
    link: Link = _PERFECT,
    demand: Demand = DEFAULT_DEMAND,
) -> BellResult:
    """Play CHSH rounds on this stack's broker, in a run of their own, as fast as it answers."""
    address = stack.services["broker"].grpc
    if link.pair_log is not None:
        # The rounds do not wait for real time, so a clock stands in for it.
        demand = replace(demand, regular=True)
    # A rule that measures nothing keeps the stack's routers from fetching this run's streams.
    pairs = plan.rounds + PROBES * (source == "live")
    spec = RunSpec(
        rule=ALWAYS_BUNCH, source=source, link=link, demand=demand, pairs=pairs, fleet=stack.fleet
    )
    announced = (np.zeros(pairs), np.take(chsh.ANGLES[0], plan.settings[0])) * (source == "stream")
    async with Control(stack) as control, open_channel(address, stack.tls_ca) as channel:
        broker = Peer(channel, f"the broker at {address}", stack.control_token, "--control-token")
        ends = Ends((broker, broker), planes=link.planes)
        said = await ends.describe(0)
        try:
            await control.open_run(ends.run_id, spec, derive(plan.seed, "source"), *announced)
            if source == "live":
                evidence = await play_live(ends, plan, said.expiry_s)
            else:
                evidence = await play_rounds(Streams(ends.peers, ends.run_id), plan)
        finally:
            await control.end_run(ends.run_id)
    value, _ = expected = _expected(source, link, demand)
    allowed = None if value is None else (value, value)
    if source == "blind" and not link.werner:
        allowed = -chsh.CLASSICAL_LIMIT, chsh.CLASSICAL_LIMIT
    checks = conformance(evidence, allowed, _bias(link, demand))
    return _result(evidence, checks, source, said.name, said.emulated, expected)


def _allowed(fidelity: float | None, link: Link) -> tuple[float, float] | None:
    """The range of S over all states of this fidelity, Werner or not.

    At these settings S is 2√2 times the weight of Φ+ less that of Ψ−, which is 0 to 1 − F.
    """
    if fidelity is None:
        return None
    scale = chsh.QUANTUM_LIMIT * link.contrast
    # Readout that favours one outcome moves S by up to this much.
    slack = 2 * sum(abs(one - zero) for zero, one in link.readout)
    return scale * (2 * fidelity - 1) - slack, scale * fidelity + slack


async def device_test(
    addresses: Sequence[str],
    plan: Plan,
    tokens: Sequence[str | None] = (None, None),
    tls_ca: Path | None = None,
    tick_s: float = DEFAULT_DEMAND.period_s,
    link: Link = _PERFECT,
) -> BellResult:
    """Play CHSH rounds on the two ends of a device, in real time, one round a tick.

    `link` says what the device is meant to be, which sets the axes and the biases allowed.
    """
    async with contextlib.AsyncExitStack() as channels:
        a, b = [
            Peer(
                await channels.enter_async_context(open_channel(address, tls_ca)),
                f"device {side.upper()} at {address}",
                token,
                f"--device-token-{side}",
            )
            for side, address, token in zip("ab", addresses, tokens, strict=True)
        ]
        said = [await Ends((a, b)).describe(side) for side in (0, 1)]
        for peer, description in zip((a, b), said, strict=True):
            if description.emulated:
                raise StackError(f"{peer.name} is a broker's emulator: test it with --broker")
            if not 0 < description.expiry_s < math.inf:
                raise StackError(f"{peer.name} gives {description.expiry_s:g} as its expiry_s")
            if not (description.measures_axes or link.planes.in_z_x):
                raise StackError(f"{peer.name} measures only Z and X, and this state needs Y too")
        ends = Ends((a, b), origin_unix_s=time.time() + tick_s, tick_s=tick_s, planes=link.planes)
        evidence = await play_live(ends, plan, max(each.expiry_s for each in said))
    allowed = _allowed(evidence.rounds.complete().fidelity, link)
    checks = (
        delivers(evidence.rounds),
        *conformance(evidence, allowed, _bias(link, Demand(tick_s))),
    )
    names = " and ".join(dict.fromkeys(each.name or "an unnamed device" for each in said))
    return _result(evidence, checks, "live", names, emulated=False)
