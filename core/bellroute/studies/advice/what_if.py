"""The same requests with another link, or on other servers."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import islice

from bellroute.compare.candidates import Candidate
from bellroute.compare.choice import choose
from bellroute.compare.comparison import Comparison
from bellroute.compare.samples import measure
from bellroute.compare.search import edge
from bellroute.experiment.settings import MIN_LOAD
from bellroute.model.fleet import MAX_SERVERS, MAX_SLOTS_IN_ALL, Fleet
from bellroute.quantum.link import Link
from bellroute.quantum.presets import PRESETS

# No Werner state violates a Bell inequality below this fidelity, measured in one plane.
_USELESS_FIDELITY = 0.78
_MIN_SHARE = 1 / 64
# The search for servers gives up at this many times the fewest that keep up at all.
_MAX_GROWTH = 16


@dataclass(frozen=True)
class LinkNeeds:
    """Where the answer changes. Each limit holds with the link perfect in every other way.

    Attributes:
        fidelity: The least fidelity, at the moment of use, that makes `policy` the answer. It is
            for the given link's kind of noise, which is white unless the link says otherwise.
        pair_rate_hz: The rate of usable pairs that gives every pair index one.
        least_pair_rate_hz: The least rate that makes it the answer; None if any rate does.
        presets: The published links that would make it the answer at this service time, each
            with the share of the best rival's wait that it would save.
        policy: The policy that these are for. A tuned table is held as it is for perfect pairs.
    """

    fidelity: float
    pair_rate_hz: float
    least_pair_rate_hz: float | None
    presets: dict[str, float]
    policy: str = "entangled"


def link_needs(comparison: Comparison, tuned: Sequence[Candidate]) -> LinkNeeds | None:
    """The limits for the best policy on perfect pairs, or None if even that is not the answer."""
    goal, judge, experiment = comparison.goal, comparison.judge, comparison.experiment
    classical, entangled = comparison.tuner.balanced(Link())
    rivals = [classical, *(e for e in tuned if not (e.link or e.name == classical.name))]

    def wait(candidate: Candidate) -> float:
        return judge.figure(candidate, goal.measure).mean

    def on(policy: Candidate, link: Link) -> Candidate:
        if policy.split is None:
            return replace(policy, link=link)
        return comparison.candidates.make(policy.name, None, policy.split, policy.clock, link)

    def wins(policy: Candidate, link: Link) -> bool:
        ours = on(policy, link)
        return ours.uses_pairs and choose([*rivals, ours], goal, judge).best is ours

    perfect = sorted([entangled, *comparison.tables(Link())], key=wait)
    if (best := next((each for each in perfect if wins(each, Link())), None)) is None:
        return None
    rate_hz, least_rate_hz = 1 / best.applied_to(experiment.settings).demand.period_s, None
    if not wins(best, Link(availability=_MIN_SHARE)):
        least_rate_hz = rate_hz * edge(lambda s: wins(best, Link(availability=s)), 1, 0, _MIN_SHARE)
    pairs = Link(noise=experiment.link.noise, state=experiment.link.state)
    useless = _USELESS_FIDELITY if pairs.werner else 0.5
    step = (1 - useless) / (2000 if getattr(best.exact, goal.measure) else 60)
    fidelity = edge(lambda each: wins(best, pairs.with_fidelity(each)), 1.0, useless, step)
    theirs = wait(choose(rivals, goal, judge).best)
    presets = {
        name: 1 - wait(on(best, each.link)) / theirs if theirs else 0.0
        for name, each in PRESETS.items()
        if wins(best, each.link)
    }
    return LinkNeeds(fidelity, rate_hz, least_rate_hz, presets, best.name)


def _figures(
    comparison: Comparison, candidate: Candidate, fleet: Fleet, offered: float
) -> tuple[float, float]:
    """The wait and the throughput when `offered` units of work arrive in a unit of time."""
    experiment, load = comparison.experiment, max(offered / fleet.capacity, MIN_LOAD)
    if load >= 1:
        return math.inf, 0.0
    if fleet != experiment.fleet:
        policy = candidate.policy.refit(replace(experiment.model, fleet=fleet))
        candidate = replace(candidate, policy=policy)
    changed = replace(experiment.settings, load=load, **asdict(fleet))
    runs = islice(comparison.judged.runs(candidate, changed), 1)
    found, throughput = measure(runs, comparison.goal.objective)
    return found, throughput.mean


def most_servers(fleet: Fleet) -> int:
    """The limit on servers with this fleet's slots."""
    return min(MAX_SERVERS, MAX_SLOTS_IN_ALL // fleet.slots)


def fewest_servers(comparison: Comparison, candidate: Candidate, offered: float) -> int | None:
    """The fewest with which it keeps the goal's limits: by growing steps, then by bisection."""
    goal, fleet = comparison.goal, comparison.experiment.fleet

    def enough(servers: int) -> bool:
        larger = replace(fleet, servers=servers)
        return not goal.shortfall(*_figures(comparison, candidate, larger, offered))

    short, step = int(offered / fleet.slots), 1
    most = min(_MAX_GROWTH * (short + 1), most_servers(fleet))
    while short < most:
        if enough(found := min(short + step, most)):
            return bisect.bisect_left(range(found), True, short + 1, key=enough)
        short, step = found, 2 * step
    return None
