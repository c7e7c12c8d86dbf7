"""The advice in a few sentences: one screen, which leads with what to do."""

import re
from collections.abc import Iterator
from functools import partial

from bellroute.compare.question import Objective
from bellroute.compare.result import wait_to_beat
from bellroute.errors import InputError
from bellroute.experiment.settings import MIN_LOAD
from bellroute.policies import registry
from bellroute.policies.policy import Policy
from bellroute.reports.next_steps import holds, line_to_change
from bellroute.reports.verdict import verdict
from bellroute.reports.wording import UNTRUSTED
from bellroute.stats.intervals import Interval
from bellroute.studies.advice.models import EVERYDAY, Backends
from bellroute.studies.advice.replay import Reproduction
from bellroute.studies.advice.result import Advice, Evidence

OBJECTIVES: dict[Objective, str] = {
    "mean": "mean wait",
    "size-weighted": "size-weighted wait",
    "p99": "p99 wait",
}
# Jobs that take this long on average, such as a cluster's, are spoken of in seconds.
_LONG_MS = 60_000
# A smaller share of the logged time than this is no saving worth the name.
_NO_SAVING = 0.01
_BACKEND_FIELDS = {
    "nginx": "ua=$upstream_addr",
    "haproxy": "%s",
    "envoy": "%UPSTREAM_HOST%",
    "istio": "%UPSTREAM_HOST%",
}


def figure(value: float) -> str:
    """A number to three significant digits, or whole if it is large."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def short(text: str) -> str:
    """Policies' names without any parameter that is too long to read."""
    return re.sub(r":\d+\.\d{8,}", "", text)


def time(advice: Advice, value: float | Interval) -> str:
    """A time in model units as the user reads it, with its interval unless it is exact."""
    scale, unit = (1.0, "mean service times") if advice.unit_ms is None else (advice.unit_ms, "ms")
    scale, unit = (scale / 1e3, "s") if scale >= _LONG_MS else (scale, unit)
    if not isinstance(value, Interval):
        return f"{figure(value * scale)} {unit}"
    if value.low is None or value.high is None:
        detail = "no interval"
    elif value.low == value.high:
        detail = "exact" if value.mean else "no request waited"
    else:
        detail = f"95% interval {figure(value.low * scale)} to {figure(value.high * scale)}"
    return f"{time(advice, value.mean)} ({detail})"


def _size(advice: Advice, size: float) -> str:
    if advice.unit_ms is not None:
        return time(advice, size)
    if advice.workload.name is None:
        return f"{size:.3g} times the mean"
    return f"{figure(size * advice.workload.mean_size)} in the log's unit"


def _ms(advice: Advice, value: float) -> str:
    return time(advice, value / (advice.unit_ms or 1.0))


def evidence_of(advice: Advice) -> Evidence:
    if advice.evidence is None:
        raise InputError("the advice has neither its evidence nor its sentences")
    return advice.evidence


def _introduce(advice: Advice) -> str:
    name = advice.recommended
    if advice.backends and (line := line_to_change(advice)):
        return f"{name}: {line}"
    policy, rule = advice.policies[name], advice.strategy.rules.get(name, Policy())
    known = name.partition(":")[0] in registry.ENTRIES
    what = registry.describe(name, rule, partial(_size, advice)) if known else "your own"
    split = "" if policy.tuned_split is None else f" --split {policy.tuned_split:g}"
    clock = "" if policy.clock is None else f" --pairing clock:{policy.clock:g}"
    order = " --order short-first" * holds(advice)
    return f"{name}{split}{clock}{order} ({what})"


def _load(advice: Advice, evidence: Evidence) -> Iterator[str]:
    """Why the advice is not for two servers or for the log's own load, if it is not."""
    own, servers, load = evidence.own_load, advice.settings.servers, advice.settings.load
    if evidence.resized:
        yield f"This log needs more than two servers, so the advice is for {servers}."
    if own is not None and own != load:
        yield f"This log puts a load of {own:.3g} on each of {servers} servers."
        if own >= 1:
            yield f"Its queues grow for ever: it needs at least {int(servers * own) + 1} servers."
        if not MIN_LOAD <= own < 1:
            yield "If that is a surprise, give --servers and --slots, or check the sizes' unit."
        yield f"What follows is for its arrivals scaled to a load of {load:g}."


def _responses(advice: Advice, mean_ms: float, p99_ms: float) -> str:
    return f"{_ms(advice, mean_ms)} (p99 {_ms(advice, p99_ms)})"


def _replay(advice: Advice, check: Reproduction) -> str:
    logged, modelled = (
        _responses(advice, r.mean.mean, r.p99) for r in (check.logged, check.modelled)
    )
    assumed = ", assumed," if advice.backends and advice.backends.current_assumed else ""
    return f"Replaying {check.policy}{assumed} gives a mean of {modelled}; the log has {logged}."


def _disagreement(advice: Advice) -> Iterator[str]:
    if (check := advice.reproduction) is None or check.agrees or advice.backends is None:
        return
    yield "The model does not reproduce this log, so no figure is promised."
    if advice.backends.contradicted:
        yield "Its requests do not fit the --discipline or --slots given."
    else:
        yield f"{_replay(advice, check)} Check --current, --servers and --slots."


def _recommendation(advice: Advice, evidence: Evidence) -> Iterator[str]:
    name, check = advice.recommended, advice.reproduction
    now = check.policy if check else advice.current and advice.current.policy
    assumed = advice.backends and advice.backends.current_assumed
    if not advice.feasible:
        yield f"No policy was found to meet these constraints. The closest is {_introduce(advice)}."
    elif evidence.judged.unseen_tail and not advice.clear_winner:
        yield f"{UNTRUSTED} The best guess is {_introduce(advice)}."
    elif now != name:
        yield f"{'Switch to' if now and not assumed else 'Run'} {_introduce(advice)}."
    elif advice.backends and advice.backends.discipline == "none":
        yield "Keep your policy. The backends do not queue, so routing will not help."
    elif advice.backends and any(each.discipline == "none" for each in advice.backends.fits):
        yield "Keep your policy. The backends may not queue, and then routing cannot help."
    elif assumed:
        yield f"Run {_introduce(advice)}. The log does not show that it saves anything."
    else:
        yield f"Keep {name}: no other policy is clearly better."
    if holds(advice):
        yield "Every policy here holds jobs for an instant, so that a pair's shorter goes first."
    if advice.policies[name].standing.startswith("probably"):
        yield "Its interval crosses a constraint, so it could lie on either side of that."


def _promise(advice: Advice, check: Reproduction) -> Iterator[str]:
    if (after := check.promise) is None or check.policy == advice.recommended:
        return
    before, ends = check.logged, (_ms(advice, end or 0.0) for end in (after.low, after.high))
    span = f"95% interval {' to '.join(ends)}"
    if after.mean >= before.mean.mean * (1 - _NO_SAVING):
        yield f"No saving is promised on the logged mean of {_ms(advice, before.mean.mean)}."
        return
    start = "Mean"
    if advice.backends and advice.backends.current_assumed:
        start = f"The log does not show your policy: give --current. If it is {check.policy}, mean"
    yield (
        f"{start} response falls from {_ms(advice, before.mean.mean)} to about "
        f"{_ms(advice, after.mean)} ({span}), and p99 goes from {_ms(advice, before.p99)} to about "
        f"{_ms(advice, check.promised_p99 or 0.0)}."
    )


def _figures(advice: Advice, evidence: Evidence) -> Iterator[str]:
    """What the advice gives, beside the log or else beside the usual policy."""
    name, goal, check = advice.recommended, advice.goal, advice.reproduction
    best, other = advice.policies[name], advice.current.policy if advice.current else EVERYDAY[0]
    if evidence.judged.unseen_tail and not advice.clear_winner:
        return
    if check and (check.promise or not check.agrees):
        yield from _promise(advice, check)
    elif advice.backends and advice.backends.doubt and not check:
        yield "The log cannot be replayed, so no figure is promised."
    elif best.response_ms:
        ours, *theirs = (
            _responses(advice, each.response_ms.mean, each.response_p99_ms or 0.0)
            for each in map(advice.policies.get, dict.fromkeys((name, other)))
            if each and each.response_ms
        )
        yield f"Mean response is {ours}{''.join(f', against {t} under {other}' for t in theirs)}."
    if not best.response_ms or goal.objective != "mean" or goal.max_wait:
        yield f"Its {OBJECTIVES[goal.objective]} is {time(advice, best.objective)}."
    if not best.response_ms and other != name and advice.current:
        yield f"Under {other} it is {time(advice, advice.policies[other].objective.mean)}."
    if goal.min_throughput or advice.backends is None:
        yield f"Its baseline throughput is {(best.throughput or Interval(0)).mean:.3f}."
    if evidence.few_sizes:
        yield "So few sizes say little of the workload."


def _backends(advice: Advice, found: Backends) -> Iterator[str]:
    """What the log shows of its backends, or what it lacks."""
    fleet, check, fits = advice.settings.fleet, advice.reproduction, found.fits
    speeds = f" at speeds {', '.join(f'{each:g}' for each in fleet.speeds)}" * bool(fleet.speeds)
    servers = f"{found.servers} backend{'s' * (found.servers != 1)}{speeds}"
    if found.doubt:
        field = _BACKEND_FIELDS.get(found.log_format or "", "each request's backend")
        finer = "$msec" if found.log_format == "nginx" else "times in milliseconds"
        remedy = {"no backend": f"add {field} to it", "coarse stamps": f"add {finer} to it"}.get(
            found.doubt, "give --discipline and --slots, or a longer or busier log"
        )
        yield f"The log cannot tell how the backends serve: {remedy}."
        if fits:
            yield f"The advice holds for {servers} that {', or '.join(map(str, fits))}."
            yield from ["If that is not their number, give --servers."] * (not found.names)
    elif fits:
        service = _ms(advice, found.mean_service_ms or 0.0)
        yield f"The model has {servers} that {fits[0]}, and a mean service time of {service}."
    else:
        yield f"That is for {fleet}."
    if check and check.agrees:
        yield _replay(advice, check)


def _tomorrow(advice: Advice) -> Iterator[str]:
    if any(each.policy == advice.recommended for each in advice.tomorrow):
        yield "It holds with a fifth more traffic, and with half or twice the large requests."
    # Only a policy that the page shows to be ahead needs its refusal explained.
    best = advice.policies[advice.recommended].objective.mean
    ahead = (
        t for t in advice.tomorrow if t.fails and advice.policies[t.policy].objective.mean < best
    )
    if trial := next(ahead, None):
        yield f"{trial.policy} waits less today, but not with {trial.case}."


def _servers(advice: Advice, evidence: Evidence) -> Iterator[str]:
    groups: dict[int, list[str]] = {}
    for name, policy in advice.policies.items():
        if policy.fewest_servers:
            groups.setdefault(policy.fewest_servers, []).append(name)
    if listed := "; ".join(f"{n} under {', '.join(groups[n])}" for n in sorted(groups)):
        yield f"The fewest servers that keep these limits on this traffic: {listed}."
    elif evidence.sized:
        yield "No number of servers that was tried keeps these limits."


def _shared_state(advice: Advice) -> Iterator[str]:
    for name, policy in advice.policies.items():
        if name.startswith("shared-least-connections:") and "least-connections" in advice.policies:
            what = "response" if policy.response_ms else OBJECTIVES[advice.goal.objective]
            shared, own = (
                _ms(advice, (each.response_ms or each.objective).mean)
                for each in (policy, advice.policies["least-connections"])
            )
            yield (
                f"If proxies shared their counts, {time(advice, advice.goal.state_delay or 0.0)} "
                f"late, least-connections would have a {what} of {shared} in place of {own}."
            )


def _entanglement(advice: Advice, evidence: Evidence) -> Iterator[str]:
    needs, best = advice.link_needs, advice.policies[advice.recommended]
    if evidence.pairs_unused and advice.goal.min_throughput:
        yield f"On this link, {evidence.pairs_unused}."
    rival = found.rival if (found := advice.outright) and found.verdict == "beaten" else None
    if (best.uses_pairs or needs) and rival and rival.order != advice.settings.order:
        yield "Routers that hold jobs do better: try --order short-first before buying a link."
    if best.uses_pairs:
        yield "The gain from pairs is over the listed policies that meet the constraints."
        if best.tuned_split is None and advice.recommended not in advice.settings.policies:
            yield "The tables come from a search, so better ones may exist, with pairs or without."
    elif needs is None and not evidence.judged.unseen_tail:
        yield "Entanglement would not help here."
    if needs is not None:
        yield (
            f"The answer is {needs.policy} from a fidelity of {needs.fidelity:.3f} up, assuming "
            f"{advice.settings.link.noise_name} and given {figure(needs.pair_rate_hz)} usable "
            f"pairs a second (at a mean service time of {figure(advice.settings.unit_s * 1e3)} ms)."
        )
        if needs.least_pair_rate_hz is None:
            yield "With fewer pairs it stays ahead, by a gain that shrinks about in proportion."
        else:
            yield f"With perfect pairs it needs {figure(needs.least_pair_rate_hz)} a second."
        savings = [f"{name} would save {share:.1%}" for name, share in needs.presets.items()]
        yield f"Of the published links, {', '.join(savings) or 'none would do'}."


def verdict_text(advice: Advice) -> Iterator[str]:
    if (found := advice.outright) is None:
        return
    yield from verdict(found, lambda wait: time(advice, wait))
    best = advice.policies[advice.recommended]
    if best.uses_pairs and found.verdict == "beaten" and found.rival:
        ahead = best.objective.mean < found.rival.wait.mean
        yield "The advice waits less still." if ahead else "Your constraints rule that rival out."
    for name, policy in advice.policies.items():
        table = policy.uses_pairs and policy.tuned_split is None and policy.standing == "meets"
        if table and 0 < (policy.objective.high or 0) < wait_to_beat(found.informed):
            yield (
                f"{name} waits less than the bound, so it beats every classical policy. The "
                "classical side of that is a bound, and its own a simulation."
            )


def _size_fit(advice: Advice) -> Iterator[str]:
    if (fit := advice.size_fit) is None:
        return
    source = fit.size_from
    form = f"{source.base_s * 1e3:.3g} ms + {source.per_unit_s * 1e6:.3g} ms for each kB of body"
    if source.kind == "table":
        form = f"a table of {len(source.routes)} methods and paths"
    yield f"Sizes estimated as {form} explain {max(fit.r_squared, 0):.0%} of their variance."


def finding(advice: Advice) -> Iterator[str]:
    """What to run, what it gains, how far to trust that, and what a link would change."""
    evidence, backends, seen = evidence_of(advice), advice.backends, advice.observed
    idle = backends and backends.discipline == "none"
    paragraphs = (
        _disagreement(advice),
        (*_load(advice, evidence), *_recommendation(advice, evidence), *_figures(advice, evidence)),
        _servers(advice, evidence),
        _backends(advice, backends) if backends else (),
        () if idle else _tomorrow(advice),
        _shared_state(advice),
        _size_fit(advice),
        [f"Of {seen.pairs} pairs, {seen.split:.1%} were split."] if seen and seen.pairs else (),
        _entanglement(advice, evidence),
        verdict_text(advice),
    )
    yield from filter(None, (short(" ".join(each)) for each in paragraphs))
