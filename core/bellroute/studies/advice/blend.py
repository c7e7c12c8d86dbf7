"""Two classical policies taken in turn, which can reach a floor that lies between them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from bellroute.studies.advice.candidates import Candidate
from bellroute.studies.advice.goal import Goal
from bellroute.studies.advice.judging import Judge


@dataclass(frozen=True)
class Blend:
    """`first` for `share` of the time and `second` for the rest, in long spells.

    Means and throughput then average, so `wait` is interpolated, and was not itself run.
    """

    first: str
    second: str
    share: float
    wait: float


def best_blend(candidates: Sequence[Candidate], goal: Goal, judge: Judge) -> Blend | None:
    """The blend that waits least at exactly the floor. A p99 does not average, and has none."""
    floor = goal.min_throughput
    if not floor or goal.objective == "p99":
        return None
    points = [
        (each.name, judge.known(each, goal.objective).mean, judge.known(each, "throughput").mean)
        for each in candidates
        if each.deployable
        and not (each.name == "entangled" or goal.forbids(each.rule) or judge.overloads(each))
    ]
    blends = []
    for (first, quick, below), (second, slow, above) in itertools.permutations(points, 2):
        if below < floor < above and quick < slow:
            share = (above - floor) / (above - below)
            blends.append(Blend(first, second, share, share * quick + (1 - share) * slow))
    return min(blends, key=lambda blend: blend.wait, default=None)
