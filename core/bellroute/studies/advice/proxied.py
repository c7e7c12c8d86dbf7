"""Advice behind a proxy: sizes that it can read from a request, and what its log shows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bellroute.errors import InputError
from bellroute.logs.trace import Trace
from bellroute.policies import registry
from bellroute.proxies.observed import Observed, estimates_s, is_exported, observe
from bellroute.proxies.size_from import SizeFit
from bellroute.studies.advice.goal import OBJECTIVES
from bellroute.studies.advice.result import Advice

_MAX_NAMED = 8


def read_for(size_from: str | None, read: Callable[[Sequence[str]], Trace | None]) -> Trace | None:
    """A log, with the best fields that it has for fitting this source of sizes."""
    if size_from is None:
        return read(())
    from bellroute.proxies.fit import fields_for

    for fields in (choices := fields_for(size_from)):
        try:
            return read(fields)
        except InputError as error:
            # Standard input cannot be read twice, so any later error needs the hint too.
            if error.option != "fields" and fields is choices[0]:
                raise
            lacking = error
    needed = " or ".join(" and ".join(fields) for fields in choices)
    hint = ", or a field named as body:COLUMN" * (len(choices) > 1)
    raise InputError(f"--size-from {size_from} needs {needed}{hint}: {lacking}", "size_from")


def with_estimates(
    trace: Trace | None, size_from: str | None
) -> tuple[Trace | None, SizeFit | None]:
    """The log with the sizes that a proxy would see: fitted ones, or those that it logged."""
    if size_from is not None:
        from bellroute.proxies.fit import fit_sizes

        if trace is None or trace.estimates is not None:
            raise InputError("--size-from needs a log, and no --estimate-column", "size_from")
        fit, estimates = fit_sizes(trace, size_from)
        return replace(trace, estimates=estimates), fit
    unset = trace is not None and trace.estimates is None and is_exported(trace)
    if trace is not None and unset and np.ptp(logged := estimates_s(trace)):
        return replace(trace, estimates=logged), None
    return trace, None


def _shares(counts: dict[str, int], total: int) -> str:
    named = [f"{name} {count / total:.1%}" for name, count in list(counts.items())[:_MAX_NAMED]]
    return ", ".join(named + ["and more"] * (len(counts) > _MAX_NAMED))


def _observed_in_words(seen: Observed, servers: int) -> Iterator[str]:
    split = "No pair has both of its requests here; for the split, give both proxies' logs."
    if seen.split is not None:
        split = f"Of {seen.pairs} pairs, {seen.split:.1%} were split."
    if unknown := len(seen.servers.keys() - {"-"}) > servers:
        split = f"That is more backends than --servers {servers}, so the split cannot be told."
    yield (
        f"In this log, {seen.requests} requests were decided by "
        f"{_shares(seen.decided_by, seen.requests)}, and went to "
        f"{_shares(seen.servers, seen.requests)}. {split}"
    )
    queue = f"serves {seen.slots} at a time (--slots) in order of arrival"
    wait = f"The waits cannot be told, since requests overlap more than if each backend {queue}."
    if unknown:
        wait = "To tell the waits, give --servers and --slots."
    elif seen.wait_ms is not None:
        wait = (
            f"Of that, {seen.wait_ms:.4g} ms was waiting (p99 {seen.wait_p99_ms:.4g} ms), if each "
            f"backend {queue} and has no other traffic."
        )
    yield (
        f"Their mean response time was {seen.response_ms:.4g} ms (p99 {seen.response_p99_ms:.4g} "
        f"ms), for sizes estimated at {seen.estimate_ms:.4g} ms. {wait}"
    )


def _fit_in_words(fit: SizeFit, advice: Advice) -> str:
    source = fit.size_from
    form = f"{source.base_s * 1e3:.3g} ms + {source.per_unit_s * 1e6:.3g} ms for each kB of body"
    if source.kind == "table":
        form = f"a table of {len(source.routes)} methods and paths"
    text = (
        f"Sizes are estimated as {form}. That was fitted to the log's first half. On the second "
        f"it explains {max(fit.r_squared, 0):.0%} of their variance (R² {fit.r_squared:.2f}), and "
        f"its median error is {fit.median_error:.0%} of the mean size."
    )
    # For the policies that use sizes and those that do not, the first and so the best.
    best: dict[bool, str] = {}
    for name, policy in advice.policies.items():
        if policy.remark is None and (entry := registry.entry_of(name)):
            best.setdefault(entry.policy.needs == "sizes", name)
    if len(best) < 2:
        return text
    sighted, blind = (advice.policies[best[uses]].objective.mean for uses in (True, False))
    change = sighted / blind - 1 if blind else 0.0
    return (
        f"{text} On such estimates {best[True]} has a {OBJECTIVES[advice.goal.objective]} "
        f"{abs(change):.0%} {'longer' if change > 0 else 'shorter'} than {best[False]}, the best "
        "policy that ignores sizes."
    )


def completed(advice: Advice, trace: Trace | None, fit: SizeFit | None) -> Advice:
    """The advice with the fit, in the strategy's seconds, and with what the log shows."""
    finding, notes = list(advice.finding), list(advice.notes)
    if fit is not None:
        fit = fit.times(advice.strategy.mean_service_ms / 1e3)
        finding.append(_fit_in_words(fit, advice))
        notes += fit.notes
    slots, servers = advice.settings.slots, advice.settings.servers
    if seen := None if trace is None else observe(trace, slots, servers):
        finding += _observed_in_words(seen, servers)
    return replace(advice, finding=(*finding,), notes=(*notes,), size_fit=fit, observed=seen)
