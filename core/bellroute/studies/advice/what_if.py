"""The same requests on fewer or more servers, or with the logged queueing taken out."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

from bellroute.experiment.settings import MIN_LOAD
from bellroute.model.fleet import MAX_SERVERS, MAX_SLOTS_IN_ALL, Fleet
from bellroute.policies.size_interval import SizeInterval
from bellroute.policies.size_interval_round_robin import SizeIntervalRoundRobin
from bellroute.studies.advice.candidates import Candidate
from bellroute.studies.advice.context import duration
from bellroute.studies.advice.goal import OBJECTIVES, Goal, Objective
from bellroute.studies.advice.parts import Part

# The search for servers gives up at this many times the fewest that keep up at all.
_MAX_GROWTH = 16
_HALVINGS = 7


class WhatIf:
    """Runs candidates on a part's requests, which bring `offered` units of work a unit of time."""

    def __init__(self, part: Part, goal: Goal, offered: float) -> None:
        self._part, self._goal, self._offered = part, goal, offered
        self._fleet = part.experiment.fleet

    def _figures(
        self, candidate: Candidate, fleet: Fleet, offered: float, objective: Objective
    ) -> tuple[float, float]:
        """The wait and the throughput. The wait is infinite if a server is overloaded."""
        load = max(offered / fleet.capacity, MIN_LOAD)
        if load >= 1:
            return math.inf, 0.0
        experiment, policy = self._part.experiment, candidate.rule
        if fleet != self._fleet and isinstance(policy, SizeInterval | SizeIntervalRoundRobin):
            policy = policy.sharing(replace(experiment.model, fleet=fleet))
        changed = replace(experiment.settings, load=load, **asdict(fleet))
        run = next(self._part.runs(replace(candidate, rule=policy), changed))
        if not policy.equal_treatment and run.overloads(changed):
            return math.inf, 0.0
        idle = run.served.idle[run.batch >= 0]
        return run.wait(objective), float(experiment.task.output(idle).sum() / (idle.sum() or 1))

    def fewest_servers(self, candidate: Candidate) -> int | None:
        """The fewest servers with which it keeps the goal's limits, or None if none were found."""

        def enough(servers: int) -> bool:
            fleet = replace(self._fleet, servers=servers)
            figures = self._figures(candidate, fleet, self._offered, self._goal.objective)
            return not self._goal.shortfall(*figures)

        short = int(self._offered / self._fleet.slots)
        most = min(_MAX_GROWTH * (short + 1), MAX_SERVERS, MAX_SLOTS_IN_ALL // self._fleet.slots)
        return _first(enough, short, most)

    def without_queueing(
        self, current: Candidate, best: Candidate, others: Sequence[Candidate], unit_ms: float
    ) -> str:
        """What the advice becomes if the log's times hold the waits that `current` causes."""
        low, share = 0.0, 1.0
        for _ in range(_HALVINGS):
            middle = (low + share) / 2
            wait, _ = self._figures(current, self._fleet, middle * self._offered, "mean")
            low, share = (middle, share) if middle * (1 + wait) < 1 else (low, middle)
        offered, objective = share * self._offered, self._goal.objective
        opening = f"The log's times include queueing. If this fleet made them under {current.name},"
        if share == 1:
            return f"{opening} that is under 1% of them, and the advice stands."
        figures = {
            each: self._figures(each, self._fleet, offered, objective)
            for each in {*others, best, current}
        }
        limits = replace(self._goal, max_wait=None)
        least = min(others, key=lambda e: (limits.shortfall(*figures[e]), figures[e][0], e != best))
        waits = {e.name: duration(figures[e][0] * share, unit_ms) for e in (best, least, current)}
        shown = ", ".join(f"{wait} under {name}" for name, wait in waits.items())
        verdict = "the advice stands" if least == best else f"{least.name} comes first"
        return (
            f"{opening} that is about {1 - share:.0%} of them, and the true load is "
            f"{offered / self._fleet.capacity:.2g}. Then {verdict}: the {OBJECTIVES[objective]} "
            f"is {shown}."
        )


def _first(holds: Callable[[int], bool], fails: int, most: int) -> int | None:
    """The least number above `fails` at which it holds: by growing steps, then by bisection."""
    step = 1
    while fails < most:
        if holds(found := min(fails + step, most)):
            return bisect.bisect_left(range(found), True, fails + 1, key=holds)
        fails, step = found, 2 * step
    return None
