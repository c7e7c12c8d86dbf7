"""Whether a policy that suits one log still does when the traffic changes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bellroute.compare.candidates import Candidate
from bellroute.compare.choice import Choice
from bellroute.compare.question import Measure
from bellroute.model.workload import Workload
from bellroute.stats.result import PolicyResult
from bellroute.studies.advice.replay import Replay

_MORE_TRAFFIC = 1.2
# Large requests are the largest tenth, of those above the mean.
_LARGE = 0.9
# A clearly longer wait matters if it adds this share to the response.
_MATTERS = 0.05


def _busier(workload: Workload) -> Workload:
    return replace(workload, time=workload.time / _MORE_TRAFFIC)


def _remixed(factor: float, workload: Workload) -> Workload:
    """The same arrivals with more or fewer large requests, slowed to at most a fifth more work."""
    size, rng = workload.size, np.random.default_rng(0)
    large = (size >= np.quantile(size, _LARGE)) & (size > size.mean())
    losing, gaining = (np.flatnonzero(large == side) for side in (factor < 1, factor > 1))
    count = min(int(abs(factor - 1) * large.sum()), len(losing))
    if not count or not len(gaining):
        return workload
    rows = np.arange(len(size))
    rows[rng.choice(losing, count, replace=False)] = rng.choice(gaining, count)
    time = workload.time * max(size[rows].sum() / size.sum() / _MORE_TRAFFIC, 1)
    return replace(workload, time=time, size=size[rows], estimate=workload.estimate[rows])


SHIFTS: dict[str, Callable[[Workload], Workload]] = {
    "a fifth more traffic": _busier,
    "half the share of large requests": partial(_remixed, 0.5),
    "twice the share of large requests": partial(_remixed, 2.0),
}


@dataclass(frozen=True)
class Trial:
    """A finalist's objective and p99 wait in one case, beside the best everyday balancer's.

    Waits are in ms if the log's unit is known. It `fails` if it clearly waits longer.
    """

    policy: str
    case: str
    waits: tuple[float, float]
    balancer: str
    balancer_waits: tuple[float, float]
    fails: bool


def _trial(finalist: Candidate, balancers: Sequence[Candidate], case: str, replay: Replay) -> Trial:
    judge, measures = replay.judge, tuple[Measure, ...]((replay.question.goal.measure, "wait_p99"))
    # Formulas are for the traffic as it was.
    ours, *others = (replace(each, exact=PolicyResult()) for each in (finalist, *balancers))
    theirs = min(others, key=lambda each: judge.figure(each, measures[0]).mean)

    def longer(measure: Measure) -> bool:
        excess, response = (
            judge.excess(ours, theirs, measure),
            1 + judge.figure(theirs, measure).mean,
        )
        return excess.sign > 0 and excess.mean > _MATTERS * response

    def waits(each: Candidate) -> tuple[float, float]:
        objective, p99 = (judge.figure(each, m).mean * replay.unit_ms for m in measures)
        return objective, p99

    fails = any(map(longer, measures))
    return Trial(ours.name, case, waits(ours), theirs.name, waits(theirs), fails)


def surviving(
    pick: Callable[[Sequence[Candidate]], Choice],
    candidates: Sequence[Candidate],
    balancers: Sequence[Candidate],
    cases: Mapping[str, Replay],
) -> tuple[Choice, list[Trial]]:
    """The pick of the candidates that fail in no case. The last balancer left has to do."""
    trials: list[Trial] = []
    while True:
        choice = pick(candidates)
        if not balancers or not choice.feasible:
            return choice, trials
        rivals = [each for each in balancers if each != choice.best]
        found = [_trial(choice.best, rivals or balancers, *case) for case in cases.items()]
        trials += found
        if not any(each.fails for each in found):
            return choice, trials
        candidates, balancers = [each for each in candidates if each != choice.best], rivals
