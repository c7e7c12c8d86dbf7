"""Picking a policy, and saying whether the intervals support it."""

from collections.abc import Sequence
from dataclasses import dataclass

from bellroute.compare.candidates import Candidate
from bellroute.compare.judging import Judge, ends
from bellroute.compare.question import Goal
from bellroute.compare.result import Standing, TunedPolicy


@dataclass(frozen=True)
class Choice:
    """A recommendation.

    Attributes:
        feasible: False if nothing meets the constraints, and `best` only comes closest.
        tied: The policies that may meet the constraints and are not clearly worse.
    """

    best: Candidate
    runner_up: Candidate | None
    feasible: bool
    clear: bool
    tied: tuple[Candidate, ...] = ()


def standing(candidate: Candidate, goal: Goal, judge: Judge) -> Standing:
    """Whether it keeps the floor and the cap: over the whole of its intervals, or only probably."""
    if goal.forbids(candidate.policy) or judge.overloads(candidate):
        return "misses"
    wait, throughput = (judge.figure(candidate, each) for each in (goal.measure, "throughput"))
    (least_wait, most_wait), (least, most) = ends(wait), ends(throughput)
    if not goal.shortfall(most_wait, least):
        return "meets"
    if not goal.shortfall(wait.mean, throughput.mean):
        return "probably meets"
    return "misses" if goal.shortfall(least_wait, most) else "probably misses"


def judged_policy(each: Candidate, goal: Goal, judge: Judge, unit_ms: float | None) -> TunedPolicy:
    wait = judge.figure(each, goal.measure)
    remarks = {"overloads a server": judge.overloads(each), "uses no pairs": each.pairs_unused}
    return TunedPolicy(
        **vars(judge.result(each)),
        objective=wait,
        objective_ms=None if unit_ms is None else wait.scaled(unit_ms),
        tuned_split=each.split,
        clock=each.clock,
        uses_pairs=each.uses_pairs,
        deployable=each.policy.live,
        standing=standing(each, goal, judge),
        remark=goal.forbids(each.policy) or next(filter(remarks.get, remarks), None),
        by_name=each.by_name,
    )


def choose(
    candidates: Sequence[Candidate],
    goal: Goal,
    judge: Judge,
    current: Candidate | None = None,
    whole: Judge | None = None,
) -> Choice:
    """The least wait within the constraints. A tie goes to the simplest policy.

    `whole` judges all of a replayed log. It ranks the policies, and is fair evidence for those
    that have nothing to tune.
    """
    measure = goal.measure

    def wait(each: Candidate) -> float:
        return (whole or judge).figure(each, measure).mean

    def shortfall(each: Candidate) -> float:
        return goal.shortfall(*(judge.figure(each, m).mean for m in (measure, "throughput")))

    def beats(winner: Candidate, other: Candidate) -> bool:
        judges = [judge, *[whole] * bool(winner.policy.in_proxy)]
        ahead = wait(winner) < wait(other)
        return ahead and any(each and each.beats(winner, other, measure) for each in judges)

    def complexity(each: Candidate) -> tuple[bool, ...]:
        changes = each != current, not each.policy.in_proxy, each.policy.needs == "sizes"
        is_table, draws = each.reached is not None, each.policy.in_proxy == "power-of-two"
        return each.uses_pairs, shortfall(each) > 0, *changes, is_table, draws

    # `entangled` with no use for its pairs is `classical` under another name.
    allowed = [each for each in candidates if not (goal.forbids(each.policy) or each.pairs_unused)]
    allowed = [each for each in allowed if not judge.overloads(each)]
    ranked = sorted(allowed, key=lambda each: (shortfall(each), wait(each)))
    if shortfall(ranked[0]):
        # Policies held to one throughput miss a floor alike, so hardware must earn its place here.
        closest = next(each for each in ranked if not each.uses_pairs)
        return Choice(closest, None, feasible=False, clear=False)

    # One that only probably misses stays in, or noise at a floor could hand its rival the win.
    open_to = [each for each in ranked if standing(each, goal, judge) != "misses"]
    meeting = [each for each in open_to if not shortfall(each)]
    best = next(
        each
        for each in sorted(open_to, key=complexity)
        if not any(beats(other, each) for other in meeting)
    )
    others = [each for each in open_to if each is not best]
    tied = tuple(each for each in others if not beats(best, each))
    clear = not tied and standing(best, goal, judge) == "meets"
    return Choice(best, min(others, key=wait, default=None), feasible=True, clear=clear, tied=tied)
