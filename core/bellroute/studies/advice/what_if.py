"""The same requests on fewer or more servers, or with the logged queueing taken out."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import islice

from bellroute.compare.candidates import Candidate
from bellroute.compare.comparison import Comparison
from bellroute.compare.question import Objective
from bellroute.compare.samples import measure
from bellroute.compare.search import edge
from bellroute.experiment.settings import MIN_LOAD
from bellroute.model.fleet import MAX_SERVERS, MAX_SLOTS_IN_ALL, Fleet

# The search for servers gives up at this many times the fewest that keep up at all.
_MAX_GROWTH = 16


@dataclass(frozen=True)
class WithoutQueueing:
    """The advice again, if `current` made the log's times and so added its waits to them.

    Attributes:
        queueing: The share of the logged times that was waiting.
        load: The true load.
        best: The policy that then waits least.
        waits: Those of `best`, `current` and the advised policy.
    """

    current: str
    queueing: float
    load: float
    best: str
    waits: dict[str, float]


def _figures(
    comparison: Comparison, candidate: Candidate, fleet: Fleet, offered: float, wait: Objective
) -> tuple[float, float]:
    """The wait and the throughput when `offered` units of work arrive in a unit of time."""
    experiment, load = comparison.experiment, max(offered / fleet.capacity, MIN_LOAD)
    if load >= 1:
        return math.inf, 0.0
    if fleet != experiment.fleet:
        rule = candidate.rule.refit(replace(experiment.model, fleet=fleet))
        candidate = replace(candidate, rule=rule)
    changed = replace(experiment.settings, load=load, **asdict(fleet))
    found, throughput = measure(islice(comparison.judged.runs(candidate, changed), 1), wait)
    return found, throughput.mean


def most_servers(fleet: Fleet) -> int:
    """The limit on servers with this fleet's slots."""
    return min(MAX_SERVERS, MAX_SLOTS_IN_ALL // fleet.slots)


def fewest_servers(comparison: Comparison, candidate: Candidate, offered: float) -> int | None:
    """The fewest with which it keeps the goal's limits: by growing steps, then by bisection."""
    goal, fleet = comparison.goal, comparison.experiment.fleet

    def enough(servers: int) -> bool:
        larger = replace(fleet, servers=servers)
        return not goal.shortfall(*_figures(comparison, candidate, larger, offered, goal.objective))

    short, step = int(offered / fleet.slots), 1
    most = min(_MAX_GROWTH * (short + 1), most_servers(fleet))
    while short < most:
        if enough(found := min(short + step, most)):
            return bisect.bisect_left(range(found), True, short + 1, key=enough)
        short, step = found, 2 * step
    return None


def without_queueing(
    comparison: Comparison,
    current: Candidate,
    advised: Candidate,
    allowed: Sequence[Candidate],
    offered: float,
) -> WithoutQueueing:
    """Sizes are scaled down until a size plus the wait under `current` averages the logged time."""
    goal, fleet = replace(comparison.goal, max_wait=None), comparison.experiment.fleet

    def explains(share: float) -> bool:
        return share * (1 + _figures(comparison, current, fleet, share * offered, "mean")[0]) >= 1

    share = edge(explains, 1.0, 0.0, 0.01)
    figures = {
        each: _figures(comparison, each, fleet, share * offered, goal.objective)
        for each in {*allowed, advised, current}
    }
    best = min(allowed, key=lambda e: (goal.shortfall(*figures[e]), figures[e][0], e != advised))
    waits = {e.name: figures[e][0] * share for e in (advised, best, current)}
    finite = {name: wait for name, wait in waits.items() if wait < math.inf}
    load = share * offered / fleet.capacity
    return WithoutQueueing(current.name, 1 - share, load, best.name, finite)
