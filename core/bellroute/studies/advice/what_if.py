"""The same requests with another link, or on other servers."""

import bisect
from dataclasses import dataclass, replace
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
from bellroute.studies.advice.contest import Contest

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


def link_needs(contest: Contest) -> LinkNeeds | None:
    """The limits for the best policy on perfect pairs, or None if even that is not the answer."""
    goal, experiment = contest.goal, contest.experiment
    if (best := contest.perfect) is None:
        return None

    def on(link: Link) -> Candidate:
        if best.split is None:
            return replace(best, link=link)
        return contest.candidates.make(best.name, None, best.split, best.clock, link)

    def wins(link: Link) -> bool:
        return contest.wins(on(link))

    rate_hz, least_rate_hz = 1 / best.applied_to(experiment.settings).demand.period_s, None
    if not wins(Link(availability=_MIN_SHARE)):
        least_rate_hz = rate_hz * edge(lambda s: wins(Link(availability=s)), 1, 0, _MIN_SHARE)
    pairs = Link(noise=experiment.link.noise, state=experiment.link.state)
    useless = _USELESS_FIDELITY if pairs.werner else 0.5
    step = (1 - useless) / (2000 if getattr(best.exact, goal.measure) else 60)
    fidelity = edge(lambda each: wins(pairs.with_fidelity(each)), 1.0, useless, step)
    theirs = contest.wait(choose(contest.classical, goal, contest.judge).best)
    presets = {
        name: 1 - contest.wait(on(each.link)) / theirs if theirs else 0.0
        for name, each in PRESETS.items()
        if wins(each.link)
    }
    return LinkNeeds(fidelity, rate_hz, least_rate_hz, presets, best.name)


def most_servers(fleet: Fleet) -> int:
    """The limit on servers with this fleet's slots."""
    return min(MAX_SERVERS, MAX_SLOTS_IN_ALL // fleet.slots)


def fewest_servers(comparison: Comparison, candidate: Candidate, offered: float) -> int | None:
    """The fewest with which it keeps the goal's limits: by growing steps, then by bisection."""
    goal, experiment = comparison.goal, comparison.experiment

    def enough(servers: int) -> bool:
        load = max(offered / (servers * experiment.slots), MIN_LOAD)
        changed, policy = replace(experiment.settings, servers=servers, load=load), candidate.policy
        if servers != experiment.servers:
            policy = policy.refit(replace(experiment.model, fleet=changed.fleet))
        runs = comparison.judged.runs(replace(candidate, policy=policy), changed)
        wait, throughput = measure(islice(runs, 1), goal.objective)
        return not goal.shortfall(wait, throughput.mean)

    short, step = int(offered / experiment.slots), 1
    most = min(_MAX_GROWTH * (short + 1), most_servers(experiment.fleet))
    while short < most:
        if enough(found := min(short + step, most)):
            return bisect.bisect_left(range(found), True, short + 1, key=enough)
        short, step = found, 2 * step
    return None
