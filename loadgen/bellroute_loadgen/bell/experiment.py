"""A CHSH experiment on a broker's emulated source, or on a device."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bellroute.errors import InputError, StackError
from bellroute.experiment.runs import RunSpec
from bellroute.experiment.settings import Settings
from bellroute.policies.classical import ALWAYS_BUNCH
from bellroute.quantum import chsh
from bellroute.quantum.chsh import Counts
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.source import BACK_CHANNELS, SourceName, observable
from bellroute.randomness import derive
from bellroute.stats.game import BellResult
from bellroute.stats.intervals import Interval, around
from bellroute_loadgen.bell.checks import conformance
from bellroute_loadgen.bell.ends import Ends, Evidence, Peer, Readings, Streams, scores
from bellroute_loadgen.bell.play import PROBES, Plan, play_live, play_rounds
from bellroute_loadgen.control import Announcement, Control
from bellroute_proto.addresses import Stack
from bellroute_proto.channels import open_channel
from bellroute_proto.v1.device_pb2 import Reading

# These give S a standard error of 0.02, and of 0.06 on a device, which runs in real time.
DEFAULT_ROUNDS = 20_000
DEFAULT_DEVICE_ROUNDS = 2000
DEFAULT_DEMAND = Settings().demand
_PERFECT = Link()


def _bias(link: Link, demand: Demand) -> float:
    """The most by which an end's mean outcome on this link can differ from 0."""
    quality = link.quality(demand)
    states = quality.states[quality.shares > 0]
    local = np.linalg.norm([states[:, 1:, 0], states[:, 0, 1:]], axis=2).max(initial=0.0)
    return min(float(local) + max(abs(one - zero) for zero, one in link.readout), 1.0)


def _expected(source: SourceName, link: Link, demand: Demand) -> tuple[float | None, float]:
    """S, where the solver's model of the link gives it, and the share of rounds with no pair."""
    quality = link.quality(demand)
    served = min(float(quality.shares.sum()), 1.0)
    if served <= 0 or (source == "blind" and not link.werner):
        return None, 1 - served
    a, b = (
        # With the chance of no detection, an end gives +1 whatever the qubit holds.
        np.array([observable(link.planes.axis(side, t), link.readout[side]) for t in angles]) * seen
        + [1 - seen, 0, 0, 0]
        for side, angles, seen in zip((0, 1), chsh.ANGLES, link.efficiencies, strict=True)
    )
    state = np.tensordot(quality.shares / served, quality.states, 1)
    state[1:, 1:] *= chsh.CLASSICAL_LIMIT / chsh.QUANTUM_LIMIT if source == "blind" else 1
    means = a @ state @ b.T
    return float(means.sum() - 2 * means[1, 1]), 1 - served


def _allowed(fidelity: float, link: Link) -> tuple[float, float]:
    """The range of S over all states of this fidelity, Werner or not.

    At these settings S is 2√2 times the weight of Φ+ less that of Ψ−, which is 0 to 1 − F.
    """
    scale = chsh.QUANTUM_LIMIT * link.contrast
    # Readout that favours one outcome moves S by up to this much.
    slack = 2 * sum(abs(one - zero) for zero, one in link.readout)
    return scale * (2 * fidelity - 1) - slack, scale * fidelity + slack


def _estimate(rounds: Readings) -> Interval | None:
    found = chsh.estimate(scores(rounds).tolist())
    return found and around(*found, samples=rounds.shape[1])


def _result(
    evidence: Evidence, name: str, link: Link, demand: Demand, source: SourceName | None = None
) -> BellResult:
    """Judge an emulated source by the link's model, and a device by the fidelity that it gave."""
    rounds = evidence.rounds
    paired = rounds[:, (rounds["measured"] & rounds["valid"]).all(axis=0)]
    seen, count = paired["detected"], paired.shape[1]
    fidelity = float(paired["fidelity"].mean()) if count else None
    value, no_pair_share = _expected(source, link, demand) if source else (None, None)
    allowed = _allowed(fidelity or 0.0, link)
    if source is not None:
        lossless, _ = _expected(source, link.changed(efficiency=1.0), demand)
        limit = chsh.CLASSICAL_LIMIT
        allowed = (-limit, limit) if lossless is None else (lossless, lossless)
    bias = _bias(link, demand)
    checks = conformance(evidence, paired, allowed, bias, source and link.efficiencies)
    bits = np.concatenate([paired["setting"], paired["corrected"] < 0]).T
    return BellResult(
        chsh=_estimate(paired),
        expected_chsh=value,
        coincidence_chsh=_estimate(paired[:, seen.all(axis=0)]),
        detected=tuple(seen.mean(axis=1).tolist()) if count else None,
        source=source or "live",
        answered_by=name,
        emulated=source is not None,
        back_channel=source and BACK_CHANNELS[source],
        rounds=rounds.shape[1],
        measured=count,
        no_pair_share=float((rounds["state"] == Reading.STATE_NO_PAIR).all(axis=0).mean()),
        expected_no_pair_share=no_pair_share,
        fidelity=fidelity,
        counts=Counts.of(bits) if len(np.unique(bits[:, :2] @ [2, 1])) == 4 else None,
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
    if link.best_state:
        raise InputError("a Bell test solves nothing, so --state must be a file", "state")
    if link.pair_log is not None:
        # The rounds do not wait for real time, so a clock stands in for it.
        demand = replace(demand, regular=True)
    # A rule that measures nothing keeps the stack's routers from fetching this run's streams.
    pairs = plan.rounds + PROBES * (source == "live")
    spec = RunSpec(
        rule=ALWAYS_BUNCH, source=source, link=link, demand=demand, pairs=pairs, fleet=stack.fleet
    )
    announced = Announcement(np.zeros(pairs), np.take(chsh.ANGLES[0], plan.settings[0]))
    links = [announced] if source == "stream" else []
    async with Control(stack) as control, open_channel(address, stack.tls_ca) as channel:
        broker = Peer(channel, f"the broker at {address}", stack.control_token, "--control-token")
        ends = Ends((broker, broker), planes=link.planes)
        said = await ends.describe(0)
        try:
            await control.open_run(ends.run_id, spec, derive(plan.seed, "source"), links)
            if source == "live":
                evidence = await play_live(ends, plan, said.expiry_s)
            else:
                evidence = await play_rounds(Streams(ends.peers, ends.run_id), plan)
        finally:
            await control.end_run(ends.run_id)
    return _result(evidence, said.name, link, demand, source)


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
    one, other = (open_channel(address, tls_ca) for address in addresses)
    async with one, other:
        a = Peer(one, f"device A at {addresses[0]}", tokens[0], "--device-token-a")
        b = Peer(other, f"device B at {addresses[1]}", tokens[1], "--device-token-b")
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
    names = " and ".join(dict.fromkeys(each.name or "an unnamed device" for each in said))
    return _result(evidence, names, link, Demand(tick_s))
