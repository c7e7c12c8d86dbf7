"""Whether the entangled policy beats its best classical rival, and then every classical policy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from heapq import nsmallest
from itertools import filterfalse

import numpy as np
from scipy.optimize import brentq

from bellroute.arrays import Floats
from bellroute.compare.candidates import Candidate, takes_pairs
from bellroute.compare.comparison import Comparison
from bellroute.compare.judging import ends, sums
from bellroute.compare.question import Goal, Question
from bellroute.compare.result import (
    Concession,
    NoVerdict,
    Outright,
    Part,
    Proof,
    Rival,
    Verdict,
    wait_to_beat,
)
from bellroute.compare.samples import TUNED_PAIRS, Sample
from bellroute.compare.search import edge, split_for
from bellroute.compare.tuning import Mix, Tuner, best_mix
from bellroute.experiment.experiment import Experiment
from bellroute.policies.blend import Blend
from bellroute.solver.informed.bound import InformedSolver
from bellroute.stats.intervals import Interval, around, mean_error

_SPLIT_STEP = 0.1
# After tuning, those within this share of the entangled wait of the best are tried again.
_SHORT_LIST = 0.1
# The bound is also found where a rival wins by less than this, to place the proof's edge on a map.
_NEAR = 0.08
_CONCESSION_STEP = 1e-3
# Where an instant cannot order a pair, this many of the best rivals also try these holds.
_HOLDERS, _HOLDS = 4, (0.05, 0.2, 1.0)


def _holding(comparison: Comparison) -> Comparison:
    """The same requests under `short-first`. A hold needs no message, so any rival may use it."""
    if comparison.experiment.order == "short-first":
        return comparison
    return Comparison(Question(replace(comparison.experiment, order="short-first")))


def with_holds(comparison: Comparison, candidate: Candidate) -> list[Candidate]:
    """It, and it keeping large jobs back from either server or both, where an instant won't do."""
    lag = comparison.question.lag
    times = [lag + 1e-6] * bool(lag) + [*_HOLDS] * comparison.experiment.fleet.shared
    # A policy that hears replies would decide otherwise once its jobs were held.
    times *= candidate.policy.needs != "replies"
    holds = (each for time in times for each in ((time, time), (time, 0.0), (0.0, time)))
    return [candidate, *(replace(candidate, holds=each) for each in holds)]


def _pool(comparison: Comparison, split: float) -> Iterator[Candidate]:
    """Each policy over its range, at nearby splits, and wherever its search for the floor led.

    That does not depend on the comparison's goal, or on what else it was asked.
    """
    candidates, model = comparison.candidates, comparison.experiment.model
    near = {round(min(max(split + s, 0.0), 1.0), 9) for s in (-_SPLIT_STEP, 0, _SPLIT_STEP)}
    question = replace(comparison.question, goal=Goal(min_throughput=model.throughput(split)))
    tuner = Tuner(question, candidates, comparison.tuning, judge=None)
    for name in filterfalse(takes_pairs, ("classical", *comparison.rivals())):
        best = tuner.best(name)
        if not comparison.is_table(name):
            yield from candidates.curve(name, sorted(near))
        else:
            parts = (
                (best.policy.first, best.policy.second) if isinstance(best.policy, Blend) else ()
            )
            yield from (Candidate(name, part, split) for part in parts or [best.policy])
    yield from (*tuner.tried, *comparison.balanced("classical", split))


def _exact_excess(theirs: Candidate, ours: Candidate) -> Floats | None:
    a, b = theirs.exact, ours.exact
    if not (a.wait and a.throughput and b.wait and b.throughput):
        return None
    return np.array([a.wait.mean - b.wait.mean, a.throughput.mean - b.throughput.mean])


def _choose(
    pool: Sequence[Candidate], ours: Candidate, sample: Sample
) -> tuple[Mix, dict[Candidate, float]]:
    """The one or two that wait least with our throughput, and how far each is behind at its price.

    Figures are taken less ours on the same requests, which removes most of their noise.
    """
    points = {}
    for each in pool:
        if (excess := _exact_excess(each, ours)) is None:
            (wait, theirs), (our_wait, own) = sample.measured(each), sample.measured(ours)
            excess = np.array([wait - our_wait, theirs.mean - own.mean])
        if excess[0] < math.inf:
            points[each] = float(excess[0]), float(excess[1])
    # Noise must not leave us with no rival that meets the floor.
    floor = min(max(throughput for _, throughput in points.values()), 0.0)
    single = min((e for e in points if points[e][1] >= floor - 1e-9), key=lambda e: points[e][0])
    mix = best_mix(points, floor)
    if mix is None or mix.wait >= points[single][0] - 1e-9:
        mix = Mix(single, single, 1.0, points[single][0], 0.0)
    return mix, {e: w - mix.price * (t - floor) - mix.wait for e, (w, t) in points.items()}


def name_of(shares: dict[Candidate, float]) -> str:
    """What to call one policy, or two in turn. `blend` cannot run one that needs replies."""
    replies = [each for each in shares if each.policy.needs == "replies"]
    names = dict.fromkeys(
        each.name
        + " (which needs servers' replies)" * (each in replies)
        + (" (holding large jobs for {:.3g} and {:.3g})".format(*each.holds) if each.holds else "")
        for each in sorted(shares, key=lambda each: -shares[each])
    )
    text = " and ".join(names)
    return text if len(names) == 1 else f"{'an average' if replies else 'a blend'} of {text}"


def _rival(shares: dict[Candidate, float], wait: Interval, our_wait: float) -> Rival:
    limits = (end or 0.0 for end in (wait.mean, wait.low, wait.high))
    lead = Interval(*((end - our_wait) / max(end, our_wait, 1e-12) for end in limits))
    parts = tuple(Part(each.name, each.split, share) for each, share in reversed(shares.items()))
    policy = max(parts, key=lambda part: (part.split is not None, part.share)).policy
    if len(parts) > 1 and all(e.split is None and e.policy.needs != "replies" for e in shares):
        policy = f"blend:{parts[0].share:.3f}:{parts[0].policy}+{parts[1].policy}"
    return Rival(name_of(shares), parts, wait, lead, policy, "short-first")


def _memoryless(held: Comparison, split: float) -> tuple[Candidate, Interval]:
    """The best classical policy that a formula solves for, and its wait."""
    both = (held.candidates.make(name, split=split) for name in ("classical", "unbalanced"))
    waits = ((each, each.exact.wait or held.judge.figure(each, "wait")) for each in both)
    return min(waits, key=lambda found: round(found[1].mean, 9))


def best_rival(comparison: Comparison, ours: Candidate, our_wait: float | None = None) -> Rival:
    """Tuned on one sample, chosen on a second and judged on a third, for the mean wait.

    `our_wait` is for an entangled policy that runs in another order than its rivals.
    """
    split, judge = ours.split or 0.0, comparison.judge
    pool = [
        e for e in dict.fromkeys(_pool(comparison, split)) if e.policy.live and not e.uses_pairs
    ]
    reference = judge.figure(ours, "wait").mean
    _, behind = _choose(pool, ours, comparison.tuning)
    pool += [
        e
        for b in nsmallest(_HOLDERS, behind, behind.__getitem__)
        for e in with_holds(comparison, b)
    ]
    _, behind = _choose(pool, ours, comparison.tuning)
    pool = [e for e in behind if behind[e] <= _SHORT_LIST * reference or e.exact.wait]
    mix, _ = _choose(pool, ours, comparison.choosing)

    def by_batch(each: Candidate) -> Floats:
        totals = sums(judge.tally(each), "wait"), sums(judge.tally(each), "throughput")
        return np.column_stack([top / bottom.clip(1e-300) for top, bottom in totals])

    shares = {mix.second: 1 - mix.share, mix.first: mix.share}
    excess = np.zeros((judge.trust.batches, 2))
    for each, share in shares.items():
        exact = _exact_excess(each, ours)
        excess += share * (by_batch(each) - by_batch(ours) if exact is None else exact)
    # On fresh requests a blend misses the floor a little, and is charged for it at the price.
    longer = excess @ [1.0, -mix.price]
    wait = around(reference + float(longer.mean()), mean_error(longer), judge.trust.batches)
    return _rival(shares, wait, reference if our_wait is None else our_wait)


def not_covered(experiment: Experiment) -> NoVerdict | None:
    """What in this experiment rules out a verdict, if anything."""
    if experiment.estimated:
        return "estimated sizes"
    if experiment.joint:
        return "joint sizes"
    if experiment.task.kind == "curve":
        return "your own baseline"
    if not replace(experiment.fleet, discipline="fcfs").two_by_two:
        return "this fleet"
    return None if experiment.paired and experiment.process.kind == "poisson" else "these arrivals"


def _proof_fidelity(comparison: Comparison, split: float, target: float) -> float | None:
    experiment, solver = comparison.experiment, comparison.candidates.solver

    def excess(fidelity: float) -> float:
        link = experiment.link.with_fidelity(fidelity)
        return solver.entangled(split, link, experiment.demand).figures.wait - target

    return float(brentq(excess, 0.5, 1.0, xtol=1e-5)) if excess(1.0) < 0 < excess(0.5) else None


def _concession(held: Comparison, split: float, wait: float) -> Concession:
    enough = edge(lambda at: _memoryless(held, at)[1].mean <= wait, 1.0, split, _CONCESSION_STEP)
    enough = math.ceil(enough / _CONCESSION_STEP) / round(1 / _CONCESSION_STEP)
    throughput = held.experiment.model.throughput(enough)
    return Concession(_memoryless(held, enough)[0].name, enough, throughput)


def verdicts(
    comparison: Comparison, splits: Sequence[float], always_bound: bool = False, quick: bool = False
) -> Iterator[Outright]:
    """The verdict at each split. The splits share their rivals' runs and the bound's grids.

    With `quick`, rivals are simulated only if the bound and the formulas leave the verdict open.
    On shared servers every wait is simulated, and there is no bound.
    """
    given, load = comparison.experiment, comparison.experiment.load
    if reason := not_covered(given):
        yield from (Outright(None, load, split, no_verdict=reason) for split in splits)
        return
    held, shared = _holding(comparison), given.fleet.shared
    short = bool(given.pairs and given.pairs < TUNED_PAIRS)
    longer = cache(lambda: Comparison(Question(replace(held.experiment, pairs=TUNED_PAIRS))))
    if shared and short:
        held, short = longer(), False
    informed = cache(lambda: InformedSolver(given.model))
    for split in splits:
        solved = comparison.candidates.solver.entangled(split, given.link, given.demand).figures
        ours, throughput = held.least(held.balanced("entangled", split)), solved.throughput
        wait = held.judge.figure(ours, "wait").mean if shared else solved.wait
        simple, its_wait = _memoryless(held, split)
        rival = _rival({simple: 1.0}, its_wait, wait)
        bounded = not shared and (always_bound or rival.lead.mean > -_NEAR)
        bound = informed().bound(throughput) if bounded else None
        if shared or not quick or wait_to_beat(bound) <= wait < its_wait.mean - 1e-9:
            found = best_rival(held, ours, wait)
            # A short run can find a rival that clearly wins, but cannot show that there is none.
            if short and (held.judge.trust.few_backlogs or ends(found.lead)[1] >= 0):
                found = best_rival(longer(), ours, wait)
            rival = min(rival, found, key=lambda each: round(each.wait.mean, 9))
        else:
            rival = replace(rival, searched=False)
        lead = rival.lead.mean
        verdict: Verdict = "no known rival" if lead > 1e-9 else "beaten"
        proof: Proof | None = None
        if bound and wait < wait_to_beat(bound):
            verdict, lead = "proved", 1 - wait / bound.wait_bound
            proof = "exact" if wait < (bound.exact_bound or 0.0) else "numerical"
        fidelity = _proof_fidelity(comparison, split, wait_to_beat(bound)) if bound else None
        yield Outright(
            *(verdict, load, split, wait, throughput, lead, bound, rival, fidelity),
            proof=proof,
            concession=None if verdict == "beaten" else _concession(held, split, wait),
            tuned=ours.name if shared else None,
        )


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
    return next(verdicts(comparison, [split], always_bound=True))


def outright_for(experiment: Experiment, quick: bool = False) -> Outright:
    """The verdict at the experiment's split, whatever its own runs' length. See `verdicts`."""
    comparison = Comparison(Question(replace(experiment, pairs=None)))
    return next(verdicts(comparison, [experiment.split], always_bound=not quick, quick=quick))
