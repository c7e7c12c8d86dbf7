"""Whether the entangled policy beats every classical policy: the one verdict of all commands."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from scipy.optimize import brentq

from bellroute.errors import require
from bellroute.experiment.experiment import Experiment
from bellroute.solver.informed.bound import InformedSolver
from bellroute.solver.informed.process import MAX_RIGOROUS_LOAD
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import resolve
from bellroute.studies.regimes.result import SCOPE, Outright, Rival, Verdict, wait_to_beat
from bellroute.studies.regimes.rivals import MAX_PAIRS, MIN_PAIRS, best_rivals

# A map also finds the bound where a rival wins by less than this, to place the proof's edge.
_NEAR = 0.08


def why_not(experiment: Experiment) -> str | None:
    """Why the bound does not apply to this experiment, if it does not."""
    if experiment.estimated:
        return "The informed bound does not apply: it is for routers that know the true sizes."
    if not experiment.fleet.two_by_two:
        return "The informed bound does not apply: it is for two routers and two equal servers."
    if not experiment.paired_poisson:
        return "The informed bound does not apply: it holds only for paired Poisson arrivals."
    return None


def prepared(experiment: Experiment) -> Experiment:
    """The experiment as the verdict takes it: with real pairs, and every policy solved afresh."""
    enough = experiment.pairs is None or MIN_PAIRS <= experiment.pairs <= MAX_PAIRS
    require(enough, "pairs", f"from {MIN_PAIRS:,} to {MAX_PAIRS:,}", experiment.pairs)
    return replace(experiment, strategy=None, source="stream")


def _proof_fidelity(experiment: Experiment, solver: Solver, target: float) -> float | None:
    def excess(fidelity: float) -> float:
        link = experiment.link.with_fidelity(fidelity)
        return solver.entangled(experiment.split, link, experiment.demand).figures.wait - target

    return float(brentq(excess, 0.5, 1.0, xtol=1e-5)) if excess(1.0) < 0 < excess(0.5) else None


def _summary(found: Outright, wait: float, rival: Rival) -> Iterator[str]:
    bound = found.informed
    ours = f"At throughput {found.throughput:.4f} the entangled policy waits {wait:.4g}"
    half = (rival.wait.high or rival.wait.mean) - rival.wait.mean
    theirs = f"{rival.wait.mean:.4g}" + (f" ± {half:.2g}" if half > 1e-9 else "")
    if found.verdict == "proved" and bound:
        yield (
            f"Proved: pairs beat every classical policy here, by at least {found.lead:.1%}. "
            f"{ours}, and no classical policy waits less than {bound.wait_bound:.4g} (numerical "
            f"error {bound.error:.1g})."
        )
        yield f"The best rival found, {rival.name}, waits {theirs}."
    elif found.verdict == "beaten":
        yield f"Beaten by {rival.name}. {ours}, and that rival {theirs}."
    else:
        yield f"No known rival. {ours}, and the best found, {rival.name}, {theirs}."
        yield "That is the result of a search, and not a proof."
    if half > 1e-9 and abs(rival.wait.mean - wait) < half:
        yield "The two differ by less than the simulation's noise."
    if bound and found.verdict != "proved":
        figure = f"{bound.wait_bound:.4g} (numerical error {bound.error:.1g})"
        yield (
            f"The informed bound is {figure}, which does not rule out a better classical policy."
            if bound.rigorous
            else f"Routers that knew both queues would wait about {figure}. Above load "
            f"{MAX_RIGOROUS_LOAD} that is an estimate, and not a bound."
        )
    if bound and bound.rigorous and not bound.exact_sizes:
        yield "The sizes are rounded to a few values, with an allowance that keeps it a bound."
    if found.proof_fidelity is not None:
        yield f"The proof needs a fidelity above {found.proof_fidelity:.4f} with this link's noise."
    if bound:
        yield SCOPE


def verdicts(experiment: Experiment, splits: Sequence[float], always_bound: bool) -> list[Outright]:
    """The verdict at each split. The splits share their rivals' runs and the bound's grids."""
    solver = Solver(experiment.model)
    informed = cache(lambda: InformedSolver(experiment.model))
    settings = [replace(experiment, split=split) for split in splits]
    entangled = [resolve("entangled", each, solver) for each in settings]
    rivals, found = best_rivals(experiment, solver, entangled), []
    for each, ours, rival in zip(settings, entangled, rivals, strict=True):
        assert ours.figures is not None
        wait, throughput = ours.figures.wait, ours.figures.throughput
        hopeless = rival.lead.mean < -_NEAR or experiment.load > MAX_RIGOROUS_LOAD
        bound = informed().bound(throughput) if always_bound or not hopeless else None
        verdict: Verdict = "no known rival" if rival.lead.mean > 1e-9 else "beaten"
        lead = rival.lead.mean
        if bound and wait < wait_to_beat(bound):
            verdict, lead = "proved", 1 - wait / bound.wait_bound
        fidelity = _proof_fidelity(each, solver, wait_to_beat(bound)) if bound else None
        one = Outright(
            verdict, each.load, each.split, wait, throughput, lead, bound, rival, fidelity
        )
        found.append(replace(one, summary=tuple(_summary(one, wait, rival))))
    return found


def outright(experiment: Experiment, throughput: float | None = None) -> Outright:
    """The verdict at the experiment's split or, given a floor, at the split that just meets it."""
    model, split, reason = experiment.model, experiment.split, why_not(experiment)
    if throughput is not None and not reason:
        if throughput > model.throughput(0.0):
            reason = f"The entangled policy cannot reach a throughput of {throughput:g}."
        elif throughput <= model.throughput(1.0):
            split = 1.0
        else:
            split = float(brentq(lambda p: model.throughput(p) - throughput, 0.0, 1.0))
    if reason:
        return Outright(None, experiment.load, split, summary=(reason,))
    # An experiment's length is for its own runs, and the verdict must not change with it.
    return verdicts(prepared(replace(experiment, pairs=None)), [split], always_bound=True)[0]
