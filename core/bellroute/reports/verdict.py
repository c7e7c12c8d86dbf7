"""The words that the reports of comparisons share: the verdict, and how far to trust a run."""

from collections.abc import Callable, Iterator

from bellroute.compare.result import Outright, Trust
from bellroute.stats.validity import unseen_tail

SCOPE = (
    "The bound covers routers that send each job on arrival, whatever they remember or know of the "
    "queues, when the two jobs of a pair land in random order."
)


def verdict(found: Outright, wait: Callable[[float], str] = "{:.4g}".format) -> Iterator[str]:
    """The verdict in sentences. They leave the entangled policy's own wait to the report."""
    bound, rival = found.informed, found.rival
    if found.summary:
        yield from found.summary
        return
    if rival is None:
        yield (
            "The entangled policy cannot reach this throughput."
            if found.no_verdict == "this floor"
            else f"The bound on every classical policy does not apply to {found.no_verdict}: it is "
            "for two routers, two equal servers, paired Poisson arrivals, true and independent "
            "sizes, and a built-in baseline."
        )
        return
    at, lead = f"at throughput {found.throughput:.4f}", rival.lead
    if found.verdict == "proved" and bound and found.wait is not None:
        yield (
            f"Proved: pairs beat every classical policy {at}, by at least "
            f"{1 - found.wait / bound.wait_bound:.1%}. The best found is {rival.name}."
        )
    elif found.verdict == "beaten":
        yield f"Entangled routing {at} is beaten by {rival.name}."
    else:
        yield f"Entangled routing {at} has no known rival: a search found none, which is no proof."
        yield f"The best that it found is {rival.name}."
    half = (rival.wait.high or rival.wait.mean) - rival.wait.mean
    noise = f" ± {half / rival.wait.mean:.1%}" if half > 1e-9 * max(rival.wait.mean, 1) else ""
    yield f"With that throughput, this rival waits {wait(rival.wait.mean)}{noise}."
    if noise and (lead.low or 0) < 0 < (lead.high or 0):
        yield "The two differ by less than the simulation's noise."
    elif lead.mean < -1e-9:
        yield f"That is {-lead.mean:.1%} less."
    elif found.verdict == "no known rival":
        yield f"Pairs save {lead.mean:.1%} of that."
    if bound is None:
        return
    if not bound.rigorous:
        yield (
            f"Routers that knew both queues would wait about {wait(bound.wait_bound)}. At this "
            "load that is an estimate, and not a bound."
        )
    else:
        yield f"The bound on every classical policy is {wait(bound.wait_bound)}."
        rounded = "" if bound.exact_sizes else ", and it allows for rounding sizes to a few values"
        yield f"Its numerical error is {bound.error / (bound.wait_bound or 1):.2%}{rounded}."
    if found.proof_fidelity is not None:
        yield f"The proof needs a fidelity above {found.proof_fidelity:.4f} with this link's noise."
    yield SCOPE


def cautions(trust: Trust | None) -> Iterator[str]:
    """Reasons to trust the simulated figures less."""
    if trust and trust.few_backlogs:
        yield (
            f"The queues so seldom empty that the run holds only about {trust.backlogs:.1f} "
            "independent backlogs. Its intervals are likely too narrow, and none is taken to show "
            "a winner. A longer log, more --pairs or a lower load would settle it."
        )
    if trust and trust.pairs_to_settle:
        yield (
            "The run is short for queues that change this slowly: waits may read low. Use --pairs "
            f"{float(f'{trust.pairs_to_settle * 1.05:.2g}'):.0f} or more."
        )
    if trust and (tail := unseen_tail(trust.requests, trust.requests_for_tail)):
        yield tail
