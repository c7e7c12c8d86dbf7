"""What a run allows one to claim, and why it is invalid if it is, in words."""

from collections.abc import Iterator
from itertools import pairwise

from bellroute.experiment.plan import Plan
from bellroute.policies.stale_least_work import StaleLeastWork
from bellroute.reports.wording import BALANCED, UNTRUSTED
from bellroute.stats.result import Gain, PolicyResult, Result, Timing
from bellroute.stats.validity import (
    MAX_ERROR,
    MAX_LATENESS,
    MAX_SHARE_OF_GAIN,
    NO_ROUTER,
    Problem,
    problems_of,
)

_INFERRED = (
    "That figure scores each policy's recorded decisions with a queueing formula. It is not the "
    "gap between the two measured waits, which is far noisier."
)
# By the sign of the difference: 0, 1 or -1.
_WAITED = ("showed no clear difference in wait", "waited longer", "waited less")
_PRODUCED = ("no clear difference in throughput", "more throughput", "less throughput")
# At this share of CPU steal, the host alone can make one request in a hundred late.
_NOISY = 0.01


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


def _headline(result: Result) -> str:
    gain, amount = result.gain, _amount(result.gain)
    match result.verdict, result.comparison:
        case "invalid", _:
            return "This run is not valid, so it supports no claim."
        case "advantage", _:
            wait = result.policies.get(result.rival, PolicyResult()).wait
            share = gain and wait and wait.mean and gain.mean / wait.mean
            amount += f", or {share:.1%} of the {result.rival} wait" if share else ""
            return f"Entanglement cut the mean wait at equal throughput. The gain {amount}."
        case "disadvantage", _:
            return f"Entangled did worse than {result.rival}. The gain {amount}."
        case "not resolved", _:
            return f"The gain is not resolved, so no advantage is claimed. It {amount}."
        case "control", _:
            cause = "no decision used an entangled pair"
            if result.config.settings.source == "blind":
                cause = "the blind source is a control with no entanglement in it"
            difference = f"The difference from the {result.rival} policy {amount}."
            return f"No advantage is claimed: {cause}. {difference}"
        case _, (best, _) if best not in ("", "entangled", "classical"):
            if least := result.policies[best].wait:
                return f"{best} had the least mean wait: {least.mean:.3g} mean service times."
    return "No gain is reported: that needs both entangled and classical to run."


def _scope(plan: Plan, rival: str) -> str:
    if rival == plan.rival:
        return (
            f"The comparison is with {rival}, the strongest classical policy that a search finds "
            "under the same rules."
        )
    if "classical" in plan.unsolved:
        return (
            "The comparison is with the classical rule in the strategy file, which is not the one "
            "that Bellroute solves for this experiment. Another classical policy may do better."
        )
    one_of = f"The comparison is with one of the {BALANCED}"
    if not plan.settings.fleet.two_by_two:
        return (
            f"{one_of}. Both were solved for two routers and two servers, so on "
            f"{plan.settings.fleet} neither need be the best."
        )
    if plan.price is None:
        return (
            f"{one_of}: the one solved for paired Poisson arrivals. On this workload another "
            "classical policy may do better."
        )
    return f"The comparison is with the best of the {BALANCED}, not with every classical policy."


def _rival(result: Result, name: str, reference: str) -> str | None:
    rival, base = result.policies[name], result.policies[reference]
    opening = f"Against {reference}, {name} "
    if rival.unstable:
        return f"{name} was unstable: {rival.unstable}."
    if not (rival.wait and rival.throughput and base.wait and base.throughput):
        return None
    if (found := result.differences.get(name)) is None:
        stored = result.stored_text.get("finding", ())
        return next((line for line in stored if line.startswith(opening)), None)
    digits = 2 if base.wait.mean >= 1 else 3
    waits = f"{rival.wait.mean:.{digits}f} against {base.wait.mean:.{digits}f}"
    wait, throughput = (each.sign if each else 0 for each in (found.wait, found.throughput))
    return (
        f"{opening}{_WAITED[wait]} ({waits}), with "
        f"{_PRODUCED[throughput]} ({rival.throughput.mean:.3f} against {base.throughput.mean:.3f})."
    )


def crossing(plan: Plan, policies: dict[str, PolicyResult]) -> str | None:
    """Where the wait of `stale-least-work` passes entangled's, if several delays were run."""
    ours = policies.get("entangled", PolicyResult())
    points = sorted(
        (rule.delay, policy.wait.mean, policy.throughput.mean)
        for name, policy in policies.items()
        if isinstance(rule := plan.rules[name], StaleLeastWork)
        and policy.wait
        and policy.throughput
    )
    if len(points) < 2 or ours.wait is None or ours.throughput is None:
        return None
    target = ours.wait.mean
    if points[0][1] >= target:
        return f"stale-least-work already waited no less than entangled at delay {points[0][0]:g}."
    for low, high in pairwise(points):
        if high[1] >= target:
            part = (target - low[1]) / (high[1] - low[1])
            delay, _, throughput = (a + part * (b - a) for a, b in zip(low, high, strict=True))
            return (
                f"stale-least-work stops waiting less than entangled at a delay of about "
                f"{delay:.1f} mean service times (interpolated between {low[0]:g} and "
                f"{high[0]:g}). Its throughput there is {throughput:.3f}, against entangled's "
                f"{ours.throughput.mean:.3f}."
            )
    return f"stale-least-work waited less than entangled at every delay up to {points[-1][0]:g}."


def finding(result: Result) -> Iterator[str]:
    """The answer, what it was measured against, each rival, and where the pairs came from."""
    plan, (reference, rivals) = result.config, result.comparison
    inferred = result.valid and result.gain and result.gain.method == "inferred from decisions"
    opening = [_headline(result) + f" {_INFERRED}" * bool(inferred)]
    if result.missed_tail:
        opening.insert(not result.valid, UNTRUSTED)
    yield from opening
    if result.verdict not in ("invalid", "not compared"):
        yield _scope(plan, result.rival)
    yield from filter(None, (_rival(result, name, reference) for name in rivals))
    if rivals and (delay := crossing(plan, result.policies)):
        yield delay
    for name in result.own_policies:
        if gain := result.policies[name].gain:
            yield f"The gain of {name} over classical at equal throughput {_amount(gain)}."
        else:
            yield f"{name} has no gain at equal throughput: no split gives classical as much."
    if any("entangled" in name or rule.may_measure() for name, rule in plan.rules.items()):
        origin = f"came from a device: {result.pairs_from}"
        if result.pairs_from == "emulated":
            origin = f"were emulated ({plan.settings.source} source)"
        yield f"The pairs {origin}. Back channel: {result.back_channel}."


def _cure(steal: float | None) -> str:
    raise_it = "give a larger --mean-service-ms"
    if steal is None:
        return f"Free the machine, or {raise_it}."
    if steal >= _NOISY:
        return (
            f"This virtual machine's host withheld {steal:.1%} of its CPU time (steal), which "
            f"may be the cause: try again when the host is quieter, or {raise_it}."
        )
    return f"CPU steal was only {steal:.1%}, so free the machine, or {raise_it}."


def _problem(problem: Problem, policy: PolicyResult, plan: Plan) -> str:
    timing, spoilt = policy.timing or Timing(), "so the figures are not those of the policy"
    match problem:
        case "failed":
            causes = "".join(f" ({count} with {cause})" for cause, count in timing.errors.items())
            return f"{policy.failed} of {policy.sent} requests failed{causes}."
        case "no router":
            return (
                f"a proxy had no answer from its router for {policy.decided_by[NO_ROUTER]} "
                f"requests, {spoilt}. Check its --router, or give it a longer --deadline-ms."
            )
        case "native":
            return "the proxies run one policy by themselves, so give --policies only that one."
        case "diverted":
            return (
                f"{timing.diverted} requests were diverted from a server that was down, {spoilt}."
            )
        case "late":
            return (
                "the load generator could not keep its schedule. Its p99 lateness was "
                f"{timing.lateness_p99_ms:.1f} ms, above the limit of "
                f"{MAX_LATENESS * plan.settings.unit_s * 1e3:g} ms (five mean service times). "
                f"{_cure(timing.cpu_steal)}"
            )
        case "sizes":
            return (
                f"the jobs' real lengths are {timing.size_error:.0%} from the declared ones, so "
                "this is not the workload that was asked for. Servers with a real backend can be "
                "benchmarked only if it takes each job's declared time, with no payload."
            )
    error = timing.wait_error if problem == "wait" else timing.throughput_error
    distance = "far" if error is None else f"{error:+.1%}"
    return (
        f"the measured {problem} is {distance} from an ideal replay of the same decisions, "
        f"beyond the limit of {MAX_ERROR:.0%}. {_cure(timing.cpu_steal)}"
    )


def problems(result: Result) -> Iterator[str]:
    if stored := result.stored_text.get("problems"):
        yield from stored
        return
    if reason := result.cut_short:
        yield f"{reason[0].upper()}{reason[1:]}."
    each = [
        f"{name}: {_problem(problem, policy, result.config)}"
        for name, policy in result.policies.items()
        for problem in problems_of(policy, result.config)
    ]
    yield from each
    if not each and not result.cut_short and (shift := result.shift):
        yield (
            f"Timing moved the gap between the waits of {result.rival} and entangled by "
            f"{shift:+.2g} mean service times, more than {MAX_SHARE_OF_GAIN:.0%} of the gain. "
            f"{_cure(None)}"
        )
