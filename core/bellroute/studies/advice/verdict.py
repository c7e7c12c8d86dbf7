"""The verdict on `entangled` against every classical policy, for the goal's floor."""

from collections.abc import Sequence

from bellroute.experiment.experiment import Experiment
from bellroute.solver.informed.process import MAX_RIGOROUS_LOAD
from bellroute.stats.intervals import Interval
from bellroute.studies.advice.candidates import Candidate
from bellroute.studies.advice.goal import Goal
from bellroute.studies.advice.judging import Judge, ends
from bellroute.studies.regimes.result import Outright, Part, Rival
from bellroute.studies.regimes.verdict import outright


def verdict(
    experiment: Experiment,
    goal: Goal,
    judge: Judge,
    entangled: Candidate,
    rivals: Sequence[Candidate],
) -> Outright | None:
    """None without a floor: the best balanced policy then splits every pair, with no pairs."""
    floor = goal.min_throughput
    if not floor or goal.objective != "mean":
        return None
    winners = [
        each
        for each in rivals
        if entangled.exact.get("throughput", 0.0) >= floor
        and each.deployable
        and not (each.uses_pairs or judge.overloads(each))
        and ends(judge.known(each, "throughput"))[0] >= floor
        and judge.beats(each, entangled, "mean")
    ]
    # Where there is no bound to add, a rival that has already won spares a second search.
    if experiment.load <= MAX_RIGOROUS_LOAD or not winners:
        return outright(experiment, floor)
    best = min(winners, key=lambda each: judge.known(each, "mean").mean)
    ours, theirs = entangled.exact["mean"], judge.known(best, "mean")
    lead = Interval(*(1 - ours / max(end, 1e-12) for end in (theirs.mean, *ends(theirs))))
    summary = (
        f"Beaten by {best.name}. At this floor the entangled policy waits {ours:.4g}, and that "
        f"rival {theirs.mean:.4g}."
    )
    return Outright(
        verdict="beaten",
        load=experiment.load,
        split=entangled.exact["split"],
        wait=ours,
        throughput=entangled.exact["throughput"],
        lead=lead.mean,
        rival=Rival(best.name, (Part(best.name, best.split, 1.0),), theirs, lead),
        summary=(summary,),
    )
