"""The words that the reports of comparisons share: the verdict, and how far to trust a run."""

from collections.abc import Callable, Iterator

from bellroute.compare.result import Outright, Trust
from bellroute.experiment.settings import Settings
from bellroute.model.baseline import baseline_name
from bellroute.quantum.link import Link
from bellroute.reports.wording import describe_link
from bellroute.stats.validity import unseen_tail

SCOPE = (
    "This assumes that a pair's requests arrive together, and that routers send each job exactly "
    "once, send nothing else, and learn nothing of the present pair but their own job. They may "
    "hold jobs for any time, and remember anything."
)
SIMULATED = (
    "On shared servers every wait is simulated, and no bound applies. The best rivals may also "
    "hold their large jobs, for a time that depends on the server."
)
WITHDRAWN = (
    "This stored verdict is withdrawn: its classical rivals could not hold a job for an instant, "
    "and those that can may beat pairs. Run it again."
)


def setting(settings: Settings, trace: str | None) -> str:
    """What a comparison over splits assumed, but for the load."""
    warm = settings.task.kind == "warmup"
    task = f"warm-up rate {settings.warmup_rate:g}" if warm else baseline_name(settings.baseline)
    link = "perfect pairs" if settings.link == Link() else describe_link(settings.link)
    turns = "shared servers" if settings.fleet.shared else f"order {settings.order}"
    return (
        f"Sizes {trace or settings.sizes}, {turns}, baseline task {task}, {link}. Waits are in "
        "mean service times."
    )


def verdict(found: Outright, wait: Callable[[float], str] = "{:.4g}".format) -> Iterator[str]:
    """The verdict in sentences, of which the first can stand alone.

    They leave the entangled policy's own wait to the report.
    """
    bound, rival = found.informed, found.rival
    if found.withdrawn:
        yield WITHDRAWN
        return
    if rival is None:
        yield from found.summary or [
            "The entangled policy cannot reach this throughput."
            if found.no_verdict == "this floor"
            else f"The bound on every classical policy does not apply to {found.no_verdict}: it is "
            "for two routers, two equal first-come-first-served servers, paired Poisson arrivals, "
            "true and independent sizes, and a built-in baseline."
        ]
        return
    at, lead = f"at throughput {found.throughput:.4f}", rival.lead
    name = rival.name if found.tuned else f"{rival.name}, with --order {rival.order}"
    if found.verdict == "beaten":
        yield f"Entangled routing {at} is beaten by {name}."
    elif found.proof:
        yield (
            f"Proved, by {'an exact' if found.proof == 'exact' else 'a numerical'} bound: pairs "
            f"beat every classical policy {at}."
        )
        tried = "found" if rival.searched else "that has a formula"
        yield f"The best rival {tried} is {name}."
    else:
        yield f"Entangled routing {at} has no known rival: a search found none, which is no proof."
        yield f"The best rival found is {name}."
    half = (rival.wait.high or rival.wait.mean) - rival.wait.mean
    noise = f" ± {half / rival.wait.mean:.1%}" if half > 1e-9 * max(rival.wait.mean, 1) else ""
    yield f"With that throughput, this rival waits {wait(rival.wait.mean)}{noise}."
    if noise and (lead.low or 0) < 0 < (lead.high or 0):
        yield "The two differ by less than the simulation's noise."
    elif abs(lead.mean) > 1e-9:
        share = f"{abs(lead.mean):.1%}"
        yield f"Pairs save {share} of that." if lead.mean > 0 else f"That is {share} less."
    if (other := found.concession) and found.throughput:
        yield (
            f"For {100 * (1 - other.throughput / found.throughput):.2g}% less throughput, "
            f"{other.policy} at split {other.split:g} waits as little as pairs do."
        )
    if bound and bound.exact_bound is not None:
        rounded = "" if bound.exact_sizes else " Both allow for rounding sizes to a few values."
        yield (
            f"No classical policy waits less than {wait(bound.wait_bound)} by the numerical bound "
            f"(error {bound.error / (bound.wait_bound or 1):.2%}), or {wait(bound.exact_bound)} by "
            f"the exact one.{rounded}"
        )
        if fidelity := found.proof_fidelity:
            yield f"A proof needs a fidelity above {fidelity:.4f} with this link's noise."
    if found.tuned:
        yield SIMULATED + f" Pairs ran as {found.tuned}." * (found.tuned != "entangled")
    elif found.verdict != "beaten":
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
