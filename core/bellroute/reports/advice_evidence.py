"""What the advice rests on, in sentences for its page."""

from collections.abc import Iterator

from bellroute.proxies.observed import Observed
from bellroute.reports.advice_text import OBJECTIVES, evidence_of, figure, time
from bellroute.reports.verdict import cautions
from bellroute.studies.advice.result import Advice

_MAX_NAMED = 8


def rivals(advice: Advice) -> Iterator[str]:
    """How the advice compares with the policies nearest to it."""
    if advice.tied:
        yield (
            f"The evidence does not put it clearly ahead of {', '.join(advice.tied)}. A tie goes "
            "to the simplest: no quantum hardware, then no change, then an everyday balancer."
        )
    if not advice.policies[advice.recommended].by_name:
        yield "The name alone may give a slightly different policy: use the strategy file."
    if advice.gain and advice.gain.mean > 0:
        yield f"The runner-up, {advice.runner_up}, waits longer by {time(advice, advice.gain)}."


def _observed(seen: Observed) -> Iterator[str]:
    """What an exported proxy's log shows."""

    def shares(counts: dict[str, int]) -> str:
        named = [f"{name} {count / seen.requests:.1%}" for name, count in counts.items()]
        return ", ".join(named[:_MAX_NAMED] + ["and more"] * (len(named) > _MAX_NAMED))

    yield (
        f"In this log, {seen.requests} requests were decided by {shares(seen.decided_by)}, and "
        f"went to {shares(seen.servers)}. Their mean response time was {seen.response_ms:.4g} ms "
        f"(p99 {seen.response_p99_ms:.4g} ms), for sizes estimated at {seen.estimate_ms:.4g} ms."
    )
    if seen.wait_ms is not None:
        yield f"Of that, {seen.wait_ms:.4g} ms was waiting (p99 {seen.wait_p99_ms:.4g} ms)."
    if not seen.pairs:
        yield "No pair has both of its requests here; for the split, give both proxies' logs."


def notes(advice: Advice) -> Iterator[str]:
    """Cautions about the log, the link and the run."""
    evidence, workload = evidence_of(advice), advice.workload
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
        f"The model has {advice.settings.fleet}. Routers never talk to each other. A server runs "
        "one job at a time in each slot, first come first served, or if shared divides its slots "
        "among all its jobs. One that batches jobs, as LLM servers do, is outside the model. "
        "Baseline throughput, 0 to 1, is what a background task that must warm up gets done for "
        "each unit of idle time."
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
    evidence, goal = evidence_of(advice), advice.goal
    limits = [
        goal.min_throughput and f"a baseline throughput of at least {goal.min_throughput:g}",
        goal.max_wait and f"a cap on that wait of {time(advice, goal.max_wait)}",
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
            f"{second:.3g}; the times of each were {pace}. Responses are for the whole log."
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
        figure(size) if advice.unit_ms is None else time(advice, size / found.mean_size)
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
            f"{time(advice, found.buffer_wait)}."
        )
    if advice.observed:
        yield from _observed(advice.observed)
