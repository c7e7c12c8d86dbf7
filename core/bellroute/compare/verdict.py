"""Whether the entangled policy beats every classical policy: the one verdict of all commands."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from scipy.optimize import brentq

from bellroute.compare.comparison import Comparison
from bellroute.compare.judging import ends
from bellroute.compare.question import Question
from bellroute.compare.result import NoVerdict, Outright, Verdict, wait_to_beat
from bellroute.compare.rival import best_rival
from bellroute.compare.samples import TUNED_PAIRS
from bellroute.compare.search import split_for
from bellroute.experiment.experiment import Experiment
from bellroute.solver.informed.bound import InformedSolver
from bellroute.solver.informed.process import MAX_RIGOROUS_LOAD

# The bound is also found where a rival wins by less than this, to place the proof's edge on a map.
_NEAR = 0.08


def not_covered(experiment: Experiment) -> NoVerdict | None:
    """What in this experiment the bound does not cover, if anything."""
    if experiment.estimated:
        return "estimated sizes"
    if not experiment.fleet.two_by_two:
        return "this fleet"
    return None if experiment.paired_poisson else "these arrivals"


def _proof_fidelity(comparison: Comparison, split: float, target: float) -> float | None:
    experiment, solver = comparison.experiment, comparison.candidates.solver

    def excess(fidelity: float) -> float:
        link = experiment.link.with_fidelity(fidelity)
        return solver.entangled(split, link, experiment.demand).figures.wait - target

    return float(brentq(excess, 0.5, 1.0, xtol=1e-5)) if excess(1.0) < 0 < excess(0.5) else None


def verdicts(
    comparison: Comparison, splits: Sequence[float], always_bound: bool = False
) -> Iterator[Outright]:
    """The verdict at each split. The splits share their rivals' runs and the bound's grids."""
    given, load = comparison.experiment, comparison.experiment.load
    longer = cache(lambda: Comparison(Question(replace(given, pairs=TUNED_PAIRS))))
    informed = cache(lambda: InformedSolver(given.model))
    for split in splits:
        if reason := not_covered(given):
            yield Outright(None, load, split, no_verdict=reason)
            continue
        ours, judge = comparison.candidates.make("entangled", split=split), comparison.judge
        wait, throughput = judge.figure(ours, "wait").mean, judge.figure(ours, "throughput").mean
        rival = best_rival(comparison, split)
        # A short run can find a rival that clearly wins, but cannot show that there is none.
        doubtful = judge.trust.few_backlogs or ends(rival.lead)[1] >= 0
        if doubtful and given.pairs and given.pairs < TUNED_PAIRS:
            rival = best_rival(longer(), split)
        hopeless = rival.lead.mean < -_NEAR or load > MAX_RIGOROUS_LOAD
        bound = informed().bound(throughput) if always_bound or not hopeless else None
        verdict: Verdict = "no known rival" if rival.lead.mean > 1e-9 else "beaten"
        lead = rival.lead.mean
        if bound and wait < wait_to_beat(bound):
            verdict, lead = "proved", 1 - wait / bound.wait_bound
        fidelity = _proof_fidelity(comparison, split, wait_to_beat(bound)) if bound else None
        yield Outright(verdict, load, split, wait, throughput, lead, bound, rival, fidelity)


def outright(comparison: Comparison) -> Outright | None:
    """The verdict at the split that just meets the goal's floor on the mean wait.

    Without a floor the best balanced policy splits every pair, and needs no pairs for that.
    """
    given, floor = comparison.experiment, comparison.goal.min_throughput
    if not floor or comparison.goal.objective != "mean":
        return None
    split = given.split if not_covered(given) else split_for(given.model, floor)
    if split is None:
        return Outright(None, given.load, given.split, no_verdict="this floor")
    return next(verdicts(comparison, [split], always_bound=given.load <= MAX_RIGOROUS_LOAD))


def outright_for(experiment: Experiment) -> Outright:
    """The verdict at the experiment's split, with the bound, whatever its own runs' length."""
    comparison = Comparison(Question(replace(experiment, pairs=None)))
    return next(verdicts(comparison, [experiment.split], always_bound=True))
