"""What a run allows one to claim, in plain words."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from bellroute.experiment.plan import Plan
from bellroute.quantum.source import BACK_CHANNELS
from bellroute.stats.crossing import crossing
from bellroute.stats.gain import difference, gain_over
from bellroute.stats.intervals import Interval
from bellroute.stats.result import Gain, PolicyResult, Result, Verdict
from bellroute.stats.tail import UNTRUSTED, unseen_tail
from bellroute.stats.tally import Tally

_PAPER_CLASS = ("classical", "entangled", "oracle")
_INFERRED = (
    "That figure scores each policy's recorded decisions with a queueing formula. It is not the "
    "gap between the two measured waits, which is far noisier."
)


def _verdict(plan: Plan, gain: Gain | None, entangled: PolicyResult | None, valid: bool) -> Verdict:
    if not valid:
        return "invalid"
    if entangled is None or "classical" not in plan.rules:
        return "not compared"
    if not entangled.decided_by.get("stream") and not entangled.decided_by.get("live"):
        return "control"
    if gain is None or gain.low is None or gain.high is None or gain.low <= 0 <= gain.high:
        return "not resolved"
    return "advantage" if gain.low > 0 else "disadvantage"


def _amount(gain: Gain | None) -> str:
    if gain is None:
        return "could not be worked out"
    if gain.rough:
        return (
            f"is roughly {gain.mean:.2g} mean service times, but the run is too short to show how "
            "the classical wait changes with throughput, so even its sign is unknown"
        )
    ends = "too few pairs for an interval"
    if gain.low is not None and gain.high is not None:
        ends = f"95% interval {gain.low:.4f} to {gain.high:.4f}"
    return f"is {gain.mean:.4f} mean service times ({ends}; {gain.method})"


def _headline(
    plan: Plan, verdict: Verdict, gain: Gain | None, classical: PolicyResult | None
) -> str:
    amount = _amount(gain)
    if verdict == "advantage" and gain is not None:
        wait = classical.wait.mean if classical and classical.wait else 0.0
        share = f", or {gain.mean / wait:.1%} of the classical wait" if wait else ""
        return f"Entanglement cut the mean wait at equal throughput. The gain {amount}{share}."
    if verdict == "control":
        cause = (
            "the blind source is a control with no entanglement in it"
            if plan.settings.source == "blind"
            else "no decision used an entangled pair"
        )
        return (
            f"No advantage is claimed: {cause}. The difference from the classical policy {amount}."
        )
    return {
        "invalid": "This run is not valid, so it supports no claim.",
        "not compared": "No gain is reported: that needs both entangled and classical to run.",
        "not resolved": f"The gain is not resolved, so no advantage is claimed. It {amount}.",
        "disadvantage": f"Entangled did worse than classical. The gain {amount}.",
    }[verdict]


def _class(plan: Plan) -> str:
    balanced = "classical policies that are balanced by a fresh fair coin for every pair"
    if "classical" in plan.unsolved:
        return (
            "The comparison is with the classical rule in the strategy file, which is not the one "
            "that Bellroute solves for this experiment. Another classical policy may do better."
        )
    if not plan.settings.fleet.two_by_two:
        return (
            f"The comparison is with one of the {balanced}. Both were solved for two routers and "
            f"two servers, so on {plan.settings.fleet} neither need be the best."
        )
    if plan.price is not None:
        return (
            f"The comparison is with the best of the {balanced}, not with every classical policy."
        )
    return (
        f"The comparison is with one of the {balanced}: the one solved for paired Poisson "
        "arrivals. On this workload another classical policy may do better."
    )


def _side(change: Interval | None, more: str, less: str, same: str) -> str:
    if (
        change is None
        or change.low is None
        or change.high is None
        or change.low <= 0 <= change.high
    ):
        return same
    return more if change.low > 0 else less


def _rival(
    name: str, against: str, results: dict[str, PolicyResult], tallies: dict[str, Tally]
) -> str | None:
    rival, base = results[name], results[against]
    if rival.unstable:
        return f"{name} was unstable: {rival.unstable}."
    if not (rival.wait and rival.throughput and base.wait and base.throughput):
        return None
    theirs, ours = tallies[name], tallies[against]
    wait = _side(
        difference(theirs.wait, theirs.jobs, ours.wait, ours.jobs),
        "waited longer",
        "waited less",
        "showed no clear difference in wait",
    )
    throughput = _side(
        difference(theirs.output, theirs.idle, ours.output, ours.idle),
        "more throughput",
        "less throughput",
        "no clear difference in throughput",
    )
    return (
        f"Against {against}, {name} {wait} ({rival.wait.mean:.2f} against "
        f"{base.wait.mean:.2f}), with {throughput} ({rival.throughput.mean:.3f} against "
        f"{base.throughput.mean:.3f})."
    )


def _own_gain(name: str, gain: Gain | None) -> str:
    if gain is None:
        return f"{name} has no gain at equal throughput: no split gives classical as much."
    return f"The gain of {name} over classical at equal throughput {_amount(gain)}."


def conclude(
    kind: Literal["bench", "simulate"],
    plan: Plan,
    policies: dict[str, PolicyResult],
    tallies: dict[str, Tally],
    gain: Gain | None,
    ladder: Sequence[Tally] = (),
    *,
    problems: tuple[str, ...] = (),
    notes: tuple[str, ...] = (),
    pairs_from: str = "emulated",
) -> Result:
    """A run's result, with its verdict and finding. `ladder` has the sums of the plan's ladder."""
    unpaired: dict[str, Any] = (
        {"split": None, "split_by_size": ()} if plan.settings.unpaired else {}
    )
    policies = {n: replace(p, needs=plan.rules[n].needs, **unpaired) for n, p in policies.items()}
    verdict = _verdict(plan, gain, policies.get("entangled"), not problems)
    jobs = min((each.measured for each in policies.values() if each.measured), default=math.inf)
    tail = unseen_tail(jobs, plan.jobs_for_tail)
    if tail and verdict in ("advantage", "disadvantage"):
        verdict = "not resolved"
    finding = [_headline(plan, verdict, gain, policies.get("classical"))]
    if verdict != "invalid" and gain is not None and gain.method == "inferred from decisions":
        finding[0] += f" {_INFERRED}"
    if verdict not in ("invalid", "not compared"):
        finding.append(_class(plan))
    against: str | None = next((n for n in ("entangled", "classical") if n in policies), None)
    waits = {name: each.wait.mean for name, each in policies.items() if each.wait}
    rivals = [name for name in policies if plan.rules[name].kind not in _PAPER_CLASS]
    if verdict == "not compared" and against is None and len(waits) > 1 and not tail:
        against = min((wait, name) for name, wait in waits.items())[1]
        rivals = [name for name in policies if name != against]
        finding[0] = f"{against} had the least mean wait: {waits[against]:.3g} mean service times."
    if verdict != "invalid" and against is not None and not tail:
        finding += filter(None, (_rival(name, against, policies, tallies) for name in rivals))
        finding += filter(None, [crossing(plan, policies)])
    for name in [name for name in policies if ladder and plan.rules[name].kind == "custom"]:
        if verdict != "invalid" and not (tail or policies[name].unstable):
            own = gain_over(tallies[name], ladder)
            policies = policies | {name: replace(policies[name], gain=own)}
            finding.append(_own_gain(name, own))
    if tail:
        finding.insert(verdict == "invalid", UNTRUSTED)
    source = plan.settings.source
    origin, back_channel = f"were emulated ({source} source)", BACK_CHANNELS[source]
    if pairs_from != "emulated":
        origin = f"came from a device: {pairs_from}"
        back_channel = "none in Bellroute: each router measured on its own device"
    if any("entangled" in name or rule.may_measure() for name, rule in plan.rules.items()):
        finding.append(f"The pairs {origin}. Back channel: {back_channel}.")
    return Result(
        kind=kind,
        policies=policies,
        gain=gain,
        valid=not problems,
        verdict=verdict,
        finding=tuple(finding),
        problems=problems,
        notes=(*plan.notes, *notes, *filter(None, [tail])),
        pairs_from=pairs_from,
        back_channel=back_channel,
        config=plan,
    )
