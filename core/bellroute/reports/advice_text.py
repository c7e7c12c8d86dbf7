"""The advice in sentences."""

import re
from collections.abc import Iterator

from bellroute.compare.question import Objective
from bellroute.compare.result import wait_to_beat
from bellroute.errors import InputError
from bellroute.experiment.settings import MIN_LOAD
from bellroute.policies import registry
from bellroute.policies.policy import Policy
from bellroute.proxies.observed import Observed
from bellroute.reports.verdict import cautions, verdict
from bellroute.reports.wording import UNTRUSTED
from bellroute.stats.intervals import Interval
from bellroute.studies.advice.result import Advice, Evidence

OBJECTIVES: dict[Objective, str] = {
    "mean": "mean wait",
    "size-weighted": "size-weighted wait",
    "p99": "p99 wait",
}
# Jobs that take this long on average, such as a cluster's, are spoken of in seconds.
_LONG_MS = 60_000
_MAX_NAMED = 8
# Jobs that wait this many times as long as under the runner-up are worth a mention.
_NOTABLE = 1.1


def figure(value: float) -> str:
    """A number to three significant digits, or whole if it is large."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def short(text: str) -> str:
    """Policies' names without any parameter that is too long to read."""
    return re.sub(r":\d+\.\d{8,}", "", text)


def _time(advice: Advice, value: float | Interval) -> str:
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
    return f"{_time(advice, value.mean)} ({detail})"


def _size(advice: Advice, size: float) -> str:
    if advice.unit_ms is not None:
        return _time(advice, size)
    if advice.workload.name is None:
        return f"{size:.3g} times the mean"
    return f"{figure(size * advice.workload.mean_size)} in the log's unit"


def _introduce(advice: Advice, name: str) -> str:
    policy, what = advice.policies[name], "your own"
    if name.partition(":")[0] in registry.ENTRIES:
        rule = advice.strategy.rules.get(name, Policy())
        what = registry.describe(name, rule, lambda size: _size(advice, size))
    split = "" if policy.tuned_split is None else f" --split {policy.tuned_split:g}"
    clock = "" if policy.clock is None else f" --pairing clock:{policy.clock:g}"
    return f"{name}{split}{clock} ({what})"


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


def _headline(advice: Advice, evidence: Evidence) -> Iterator[str]:
    name, now = advice.recommended, advice.current
    best, named = advice.policies[name], _introduce(advice, name)
    if evidence.judged.unseen_tail and not advice.clear_winner:
        yield f"{UNTRUSTED} The best guess is {named}."
        return
    if not advice.feasible:
        yield f"No policy was found to meet these constraints. The closest is {named}."
    elif now and now.policy == name:
        yield f"Keep {named}, which you run now: no other policy clearly waits less."
    else:
        yield f"{'Run' if best.deployable else 'The best is'} {named}."
    yield (
        f"Its {OBJECTIVES[advice.goal.objective]} is {_time(advice, best.objective)}, at a "
        f"baseline throughput of {(best.throughput or Interval(0)).mean:.3f}."
    )
    if now and now.policy != name:
        mean, p99 = (
            f"{_time(advice, abs(saved) / (advice.unit_ms or 1))} {'less' if saved > 0 else 'more'}"
            if measure in now.clear and not evidence.few_sizes
            else "not clearly different"
            for measure, saved in (("wait", now.mean.mean), ("wait_p99", now.p99.mean))
        )
        yield f"Against the {now.policy} that you run now, the mean wait is {mean}, and p99 {p99}."
    if advice.tied:
        tied = ", ".join(advice.tied)
        yield f"It is not a clear winner: the evidence does not put it ahead of {tied}."
        if not best.uses_pairs and any(advice.policies[each].uses_pairs for each in advice.tied):
            yield "A tie goes to the policy that needs no quantum hardware."
    elif evidence.few_sizes:
        yield "It is not a clear winner: so few sizes say little of the workload."
    yield from _first_half(advice, evidence.first_half)
    if best.standing.startswith("probably"):
        yield "Its interval crosses a constraint, so it could lie on either side of that."
    if not best.by_name:
        yield "The name alone may give a slightly different policy: use the strategy file."


def _first_half(advice: Advice, waits: dict[str, float]) -> Iterator[str]:
    """What the half that tuned says, where it disagrees with the half that judged."""
    if (wait := waits.get(name := advice.recommended)) is None:
        return
    judged = advice.policies[name].objective
    least = min((name, *advice.tied), key=waits.__getitem__)
    there = f"That is for the log's second half. On the first, it waits {_time(advice, wait)}"
    if least != name:
        ours, theirs = (
            _time(advice, (waits[n] + advice.policies[n].objective.mean) / 2) for n in (name, least)
        )
        yield f"{there}, and {least} only {_time(advice, waits[least])}."
        yield f"Over both halves that is {ours} against {theirs}."
    elif judged.high is not None and not (judged.low or 0.0) <= wait <= judged.high:
        yield f"{there}."


def _servers(advice: Advice, evidence: Evidence) -> Iterator[str]:
    groups: dict[int, list[str]] = {}
    for name, policy in advice.policies.items():
        if policy.fewest_servers:
            groups.setdefault(policy.fewest_servers, []).append(name)
    if listed := "; ".join(f"{n} under {', '.join(groups[n])}" for n in sorted(groups)):
        yield f"The fewest servers that keep these limits on this traffic: {listed}."
    elif evidence.sized:
        yield "No number of servers that was tried keeps these limits."


def _deployable(advice: Advice) -> Iterator[str]:
    if advice.deployable != advice.recommended:
        policy = advice.policies[advice.deployable]
        yield (
            f"{advice.recommended} runs in model time only, since Bellroute's routers read no "
            "queue state. The strategy file holds the best that they can run: "
            f"{_introduce(advice, advice.deployable)}. It waits {_time(advice, policy.objective)}"
            f"{'' if policy.standing == 'meets' else f', and {policy.standing} the constraints'}."
        )


def _runner_up(advice: Advice, evidence: Evidence) -> Iterator[str]:
    if (name := advice.runner_up) is None or advice.gain is None:
        yield from ["No other policy meets the constraints."] * advice.feasible
        return
    if evidence.judged.unseen_tail and name in advice.tied:
        return
    best, other = advice.policies[advice.recommended], advice.policies[name]
    yield f"The runner-up, {name}, waits {_time(advice, other.objective)}."
    if advice.clear_winner and other.objective.mean:
        share = advice.gain.mean / other.objective.mean
        yield f"The gain over it is {_time(advice, advice.gain)}, or {share:.1%}."
    if other.standing == "probably misses":
        yield "That one probably misses the constraints."
    longer = {
        a.jobs * (a.wait.mean - b.wait.mean): (a.low, a.wait.mean, b.wait.mean)
        for a, b in zip(best.wait_by_size, other.wait_by_size, strict=True)
        if a.wait and b.wait and a.wait.mean > _NOTABLE * b.wait.mean
    }
    if longer and advice.gain.mean > 0:
        size, ours, theirs = longer[max(longer)]
        yield (
            f"Some jobs may pay for it: those in the band of sizes from {_size(advice, size)} wait "
            f"{_time(advice, ours)}, against {_time(advice, theirs)}."
        )


def _entanglement(advice: Advice, evidence: Evidence) -> Iterator[str]:
    needs, best = advice.link_needs, advice.policies[advice.recommended]
    if evidence.pairs_unused and advice.goal.min_throughput:
        yield f"On this link, {evidence.pairs_unused}."
    if best.uses_pairs:
        yield "The gain from pairs is over the listed policies that meet the constraints."
        if best.tuned_split is None and advice.recommended not in advice.settings.policies:
            yield "The tables come from a search, so better ones may exist, with pairs or without."
    elif needs is None and not evidence.judged.unseen_tail:
        yield "Entanglement would not help here, on any link."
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


def _verdict(advice: Advice) -> Iterator[str]:
    if (found := advice.outright) is None:
        return
    yield from verdict(found, lambda wait: _time(advice, wait))
    for name, policy in advice.policies.items():
        table = policy.uses_pairs and policy.tuned_split is None and policy.standing == "meets"
        if table and 0 < (policy.objective.high or 0) < wait_to_beat(found.informed):
            yield (
                f"{name} waits less than the bound, so it beats every classical policy. The "
                "classical side of that is a bound, and its own a simulation."
            )


def _queueing(advice: Advice, evidence: Evidence) -> Iterator[str]:
    if (found := evidence.without_queueing) is None:
        return
    yield f"The log's times include queueing. If this fleet made them under {found.current},"
    if not found.queueing:
        yield "that is under 1% of them, and the advice stands."
        return
    then = "the advice stands" if found.best == advice.deployable else f"{found.best} comes first"
    waits = ", ".join(f"{_time(advice, wait)} under {name}" for name, wait in found.waits.items())
    yield f"that is about {found.queueing:.0%} of them, and the true load is {found.load:.2g}."
    yield f"Then {then}: the {OBJECTIVES[advice.goal.objective]} is {waits}."


def _size_fit(advice: Advice) -> Iterator[str]:
    if (fit := advice.size_fit) is None:
        return
    source = fit.size_from
    form = f"{source.base_s * 1e3:.3g} ms + {source.per_unit_s * 1e6:.3g} ms for each kB of body"
    if source.kind == "table":
        form = f"a table of {len(source.routes)} methods and paths"
    yield (
        f"Sizes are estimated as {form}. That was fitted to the log's first half. On the second "
        f"it explains {max(fit.r_squared, 0):.0%} of their variance (R² {fit.r_squared:.2f}), and "
        f"its median error is {fit.median_error:.0%} of the mean size."
    )
    # Of the policies that use sizes and of those that do not, the first and so the best.
    best = {p.needs == "sizes": n for n, p in reversed(advice.policies.items()) if not p.remark}
    if len(best) == 2 and (blind := advice.policies[best[False]].objective.mean):
        change = advice.policies[best[True]].objective.mean / blind - 1
        yield (
            f"On such estimates {best[True]} has a {OBJECTIVES[advice.goal.objective]} "
            f"{abs(change):.0%} {'longer' if change > 0 else 'shorter'} than {best[False]}, the "
            "best policy that ignores sizes."
        )


def _observed(seen: Observed, servers: int) -> Iterator[str]:
    def shares(counts: dict[str, int]) -> str:
        named = [f"{name} {count / seen.requests:.1%}" for name, count in counts.items()]
        return ", ".join(named[:_MAX_NAMED] + ["and more"] * (len(named) > _MAX_NAMED))

    yield (
        f"In this log, {seen.requests} requests were decided by {shares(seen.decided_by)}, and "
        f"went to {shares(seen.servers)}. Their mean response time was {seen.response_ms:.4g} ms "
        f"(p99 {seen.response_p99_ms:.4g} ms), for sizes estimated at {seen.estimate_ms:.4g} ms."
    )
    if len(seen.servers.keys() - {"-"}) > servers:
        yield f"That is more than {servers} backends: for the waits, give --servers and --slots."
        return
    queue = f"each backend serves {seen.slots} at a time (--slots) in order of arrival"
    if seen.wait_ms is None:
        yield f"The waits cannot be told, since requests overlap more than if {queue}."
    else:
        waiting = f"{seen.wait_ms:.4g} ms was waiting (p99 {seen.wait_p99_ms:.4g} ms)"
        yield f"Of that, {waiting}, if {queue} and has no other traffic."
    if seen.split is None:
        yield "No pair has both of its requests here; for the split, give both proxies' logs."
    else:
        yield f"Of {seen.pairs} pairs, {seen.split:.1%} were split."


def _evidence(advice: Advice) -> Evidence:
    if advice.evidence is None:
        raise InputError("the advice has neither its evidence nor its sentences")
    return advice.evidence


def finding(advice: Advice) -> Iterator[str]:
    """What to run, what it gains and who pays, and what a link would change, in paragraphs."""
    evidence = _evidence(advice)
    paragraphs = (
        (*_load(advice, evidence), *_headline(advice, evidence)),
        _servers(advice, evidence),
        _deployable(advice),
        _runner_up(advice, evidence),
        _entanglement(advice, evidence),
        _verdict(advice),
        _queueing(advice, evidence),
        _size_fit(advice),
        _observed(advice.observed, advice.settings.servers) if advice.observed else (),
    )
    yield from filter(None, (short(" ".join(each)) for each in paragraphs))


def notes(advice: Advice) -> Iterator[str]:
    """Cautions about the log, the link and the run."""
    evidence, workload = _evidence(advice), advice.workload
    yield from evidence.input_notes
    if evidence.not_replayed:
        yield f"The log supplies sizes only, because it has {evidence.not_replayed}."
    if advice.unit_ms is not None and evidence.own_load is None:
        yield "The log shows no arrival rate, so its load could not be worked out."
    if evidence.own_load is not None and evidence.time_unit_assumed:
        yield "The load rests on an assumed unit of the log's times: give --time-unit."
    if workload.name and advice.settings.mean_service_ms is None:
        yield (
            "The log does not give its sizes' unit, so the strategy takes a size of 1 to last "
            f"{advice.settings.unit_s / workload.mean_size:.3g} seconds. For real times, give "
            "--seconds-per-unit."
        )
    yield from (*(advice.size_fit.notes if advice.size_fit else ()), *cautions(evidence.judged))


def assumptions(advice: Advice) -> Iterator[str]:
    """What must be true of a real system for the advice to carry over."""
    yield (
        f"The model has {advice.settings.fleet}. Routers never talk to each other, and each slot "
        "of a server runs one job at a time, first come first served. A server that batches jobs "
        "or shares its time among them, as LLM servers do, is outside it. Baseline throughput, 0 "
        "to 1, is what a background task that must warm up gets done for each unit of idle time."
    )
    if (correlation := advice.workload.estimate_correlation) is None:
        yield (
            "A router is assumed to know each request's true size on arrival. If it has only an "
            "estimate, give --estimate-column or --estimate-error: the answer may change."
        )
    else:
        poor = " That says next to nothing of the size." if correlation < 0.2 else ""
        yield f"Routers see an estimate whose correlation with the size is {correlation:.2f}.{poor}"
    if advice.settings.paired:
        yield (
            "Requests are assumed to arrive in pairs, one at each router at the same instant. For "
            "independent ones, give --pairing none."
        )


def method(advice: Advice) -> Iterator[str]:
    evidence, goal = _evidence(advice), advice.goal
    limits = [
        goal.min_throughput and f"a baseline throughput of at least {goal.min_throughput:g}",
        goal.max_wait and f"a cap on that wait of {_time(advice, goal.max_wait)}",
        goal.equal_treatment and "equal treatment of all sizes",
        goal.fresh_coin and "a fresh fair coin for every pair",
    ]
    given = "; ".join(each for each in limits if isinstance(each, str)) or "no constraints"
    yield f"The goal is the least {OBJECTIVES[goal.objective]}, with {given}."
    workload, tuned, judged = advice.workload, evidence.tuned_requests, evidence.judged.requests
    if workload.half_loads:
        first, second = workload.half_loads
        sampled = ", in evenly spaced stretches" if tuned + judged < workload.requests else ""
        own = evidence.own_load == workload.load
        pace = "left as they are" if own else f"scaled to {workload.load:.3g}"
        yield (
            f"Each policy was tuned on the first half of the log ({tuned:,} requests) and judged "
            f"on the second ({judged:,}){sampled}. The halves have loads {first:.3g} and "
            f"{second:.3g}; the times of each were {pace}."
        )
    else:
        fixed = " The log's sizes are taken as the true distribution." if workload.name else ""
        yield (
            f"Each policy was tuned on {tuned:,} simulated requests and judged on {judged:,} "
            f"others, with {advice.settings.arrivals} arrivals.{fixed}"
        )
    yield (
        f"Intervals are 95%, from {evidence.judged.batches} batches. Policies meet the same "
        "requests, so a difference can be clear where intervals overlap."
    )


def workload(advice: Advice) -> Iterator[str]:
    """The workload's description, a sentence for each point."""
    found = advice.workload
    mean, median, p90, p99 = (
        figure(size) if advice.unit_ms is None else _time(advice, size / found.mean_size)
        for size in (found.mean_size, *found.size_quantiles)
    )
    source = f"{found.name} has {found.requests:,} request{'s' * (found.requests != 1)}. "
    yield (
        f"{source * bool(found.name)}Sizes have mean {mean}, median {median}, p90 {p90} and p99 "
        f"{p99}; their coefficient of variation is {found.size_variation:.2f}."
    )
    yield f"The load is {found.load:.3g}, and {found.peak_load:.3g} in the busiest 5% of the time."
    if found.fit is not None:
        most = max(each.measured for each in found.dispersion)
        fit = "fits well" if found.fit.good else "comes closest, but fits poorly"
        yield (
            f"A router's arrival counts vary up to {figure(most)} times as much as Poisson "
            f"counts; --arrivals {found.fit.arrivals} {fit}."
        )
    if found.clock is not None:
        yield (
            "To gain from a pair, a request must share a tick with one at the other router. Under "
            f"clock:{found.clock:g}, which ticks {found.clock:g} times for each request at a "
            f"router, {found.coincidence:.0%} would, after a mean wait for the tick of "
            f"{_time(advice, found.buffer_wait)}."
        )
