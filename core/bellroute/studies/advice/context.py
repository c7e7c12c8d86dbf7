"""The words around the finding: what was assumed, what the workload is like, how it was judged."""

from collections.abc import Iterator, Mapping

from bellroute.experiment.experiment import Experiment
from bellroute.stats.intervals import Interval
from bellroute.studies.advice.description import Description
from bellroute.studies.advice.goal import OBJECTIVES, Goal
from bellroute.studies.advice.judging import MIN_BATCHES, Judge
from bellroute.studies.advice.parts import Part

# Jobs that take this long on average, such as a cluster's, are spoken of in seconds.
_LONG_MS = 60_000


def figure(value: float) -> str:
    """A number to three significant digits, or whole if it is large."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def duration(value: float | Interval, unit_ms: float | None) -> str:
    """A time in model units as the user reads it, with its interval unless it is exact."""
    scale, unit = (1.0, "mean service times") if unit_ms is None else (unit_ms, "ms")
    if unit_ms is not None and unit_ms >= _LONG_MS:
        scale, unit = unit_ms / 1e3, "s"
    if not isinstance(value, Interval):
        return f"{figure(value * scale)} {unit}"
    if value.low is None or value.high is None:
        detail = "no interval"
    elif value.low == value.high:
        detail = "exact" if value.mean else "no request waited"
    else:
        detail = f"95% interval {figure(value.low * scale)} to {figure(value.high * scale)}"
    return f"{duration(value.mean, unit_ms)} ({detail})"


def goal_in_words(goal: Goal, unit_ms: float | None) -> str:
    """The objective and the constraints."""
    limits = [
        goal.min_throughput and f"baseline throughput of at least {goal.min_throughput:g}",
        goal.max_wait and f"a cap on that wait of {duration(goal.max_wait, unit_ms)}",
        goal.equal_treatment and "equal treatment of all sizes",
        goal.fresh_coin and "a fresh fair coin for every pair",
    ]
    given = "; ".join(each for each in limits if isinstance(each, str)) or "no constraints"
    return f"The goal is the least {OBJECTIVES[goal.objective]}, with {given}."


def assumptions(experiment: Experiment, workload: Description) -> Iterator[str]:
    """What must be true of a real system for the advice to carry over."""
    yield (
        f"The model has {experiment.fleet}. Routers never talk to each other, and each slot of a "
        "server runs one job at a time, first come first served. A server that batches jobs or "
        "shares its time among them, as LLM servers do, is outside it. Baseline throughput, from 0 "
        "to 1, is what a background task that must warm up gets done for each unit of idle time."
    )
    correlation = workload.estimate_correlation
    if correlation is None:
        yield (
            "A router is assumed to know each request's true size on arrival. If it has only an "
            "estimate, give --estimate-column or --estimate-error: the answer may change."
        )
    else:
        poor = " That says next to nothing of the size." if correlation < 0.2 else ""
        yield (
            "Routers see an estimate of each size. Its correlation with the true size is "
            f"{correlation:.2f}.{poor}"
        )
    if experiment.paired:
        yield (
            "Requests are assumed to arrive in pairs, one at each router at the same instant. For "
            "independent ones, give --pairing none."
        )


def workload_in_words(workload: Description, unit_ms: float | None) -> Iterator[str]:
    """The description, a sentence for each point."""
    mean, median, p90, p99 = (
        figure(size) if unit_ms is None else duration(size / workload.mean_size, unit_ms)
        for size in (workload.mean_size, *workload.size_quantiles)
    )
    requests = f"{workload.requests:,} request{'' if workload.requests == 1 else 's'}"
    source = f"{workload.name} has {requests}. " if workload.name else ""
    yield (
        f"{source}Sizes have mean {mean}, median {median}, p90 {p90} and "
        f"p99 {p99}; their coefficient of variation is {workload.size_variation:.2f}."
    )
    yield (
        f"The load is {workload.load:.3g}, and {workload.peak_load:.3g} in the busiest twentieth "
        "of the time."
    )
    if workload.fit is not None:
        most = max(each.measured for each in workload.dispersion)
        fit = "fits well" if workload.fit.good else "comes closest, but fits poorly"
        yield (
            f"A router's arrival counts vary up to {figure(most)} times as much as Poisson "
            f"counts; --arrivals {workload.fit.arrivals} {fit}."
        )
    if workload.clock is not None:
        yield (
            "To gain from a pair, a request must share a tick with one at the other router. Under "
            f"clock:{workload.clock:g}, which ticks {workload.clock:g} times for each request at a "
            f"router, {workload.coincidence:.0%} would, after a mean wait for the tick of "
            f"{duration(workload.buffer_wait, unit_ms)}."
        )


def method(
    workload: Description, tuning: Part, judge: Judge, exact: bool, real_times: bool
) -> Iterator[str]:
    """How the figures were got."""
    tuned, judged = tuning.requests, judge.part.requests
    if workload.half_loads:
        first, second = workload.half_loads
        sampled = ", in evenly spaced stretches" if tuned + judged < workload.requests else ""
        pace = "were left as they are" if real_times else f"were scaled to {workload.load:.3g}"
        yield (
            f"Each policy was tuned on the first half of the log ({tuned:,} requests) and judged "
            f"on the second ({judged:,}){sampled}. The halves have loads {first:.3g} and "
            f"{second:.3g}; the times of each {pace}."
        )
    else:
        fixed = " The log's sizes are taken as the true distribution." if workload.name else ""
        yield (
            f"Each policy was tuned on {tuned:,} simulated requests and judged on {judged:,} "
            f"others, with {judge.part.experiment.arrivals} arrivals.{fixed}"
        )
    formulas = " Figures marked exact come from formulas." if exact else ""
    yield (
        f"Intervals are 95%, from {judge.batches} batches. Policies meet the same requests and are "
        f"compared batch by batch, so a difference can be clear where intervals overlap.{formulas}"
    )


def cautions(judge: Judge) -> Iterator[str]:
    """Reasons to trust the simulated figures less."""
    if judge.episodes < MIN_BATCHES:
        yield (
            "The queues so seldom empty that the judged requests hold only about "
            f"{judge.episodes:.1f} independent backlogs. The intervals are likely too narrow, and "
            "none is taken to show a winner. More requests or a lower load would settle it."
        )
    if judge.unseen_tail:
        yield judge.unseen_tail


def fewest_servers(counts: Mapping[str, int | None]) -> str:
    """How many servers each policy needs, fewest first."""
    numbers = sorted({count for count in counts.values() if count})
    if not numbers:
        return "No number of servers that was tried keeps these limits."
    groups = [
        f"{number} under {', '.join(name for name in counts if counts[name] == number)}"
        for number in numbers
    ]
    if len(set(counts.values())) == 1:
        groups = [f"{numbers[0]}, under every policy"]
    return f"The fewest servers that keep these limits on this traffic: {'; '.join(groups)}."
