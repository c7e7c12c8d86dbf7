"""The rivals, each as a curve over its own parameter."""

from collections.abc import Callable
from dataclasses import replace

from bellroute.compare.candidates import Candidate
from bellroute.compare.comparison import Comparison
from bellroute.compare.verdict import not_covered, outright, verdicts
from bellroute.model.formulas import Model
from bellroute.simulator.workers import Progress, share, worker_count
from bellroute.solver.informed.bound import InformedSolver
from bellroute.stats.summary import figures_of
from bellroute.studies.frontier.curves import CLASSES, OperatingPoint
from bellroute.studies.frontier.result import Frontier

# A table is tuned for this much more than a split's throughput, so that its interval clears that.
_SPARE = 0.004
# The bound is drawn as the highest of its tangents at these splits.
_TANGENTS = (0.1, 0.3, 0.45, 0.6, 0.8, 0.95)


def _curve(comparison: Comparison, name: str) -> list[Candidate]:
    """The candidates that their names stand for, and under a floor the one tuned for it."""
    candidates, experiment = comparison.candidates, comparison.experiment
    found = [comparison.tuner.best(name)] if comparison.goal.min_throughput else []
    if comparison.is_table(name):
        # Each point takes a search, so there are few.
        targets = (experiment.model.throughput(p) + _SPARE for p in (1, experiment.split, 0))
        most = experiment.task.full_speed
        found += [candidates.make(name, min(round(target, 3), most)) for target in targets]
        # One that has no use for its pairs is the plain table under another name.
        found = [each for each in found if not each.pairs_unused or name in experiment.policies]
    else:
        found += candidates.curve(name)
        # Where a name cannot hold the whole policy, the point is for what that name does run.
        found = [
            each if each.by_name else replace(candidates.make(each.name), value=each.value)
            for each in found
            if each.split in (None, experiment.split)
        ]
    return sorted({each.name: each for each in found}.values(), key=lambda e: e.value or 0.0)


def _informed(frontier: Frontier, model: Model) -> tuple[float, ...]:
    solver = InformedSolver(model)
    lines = {at: solver.bound(at) for at in map(model.throughput, _TANGENTS)}
    return tuple(
        max(0.0, *(b.wait_bound + b.price * (point.throughput - at) for at, b in lines.items()))
        for point in frontier.curves["classical"]
    )


def with_rivals(
    frontier: Frontier, comparison: Comparison, workers: int | None, progress: Progress
) -> Frontier:
    """The frontier with every rival's curve, the bound and the verdict."""
    given, shared = comparison.experiment, comparison.experiment.fleet.shared
    names = [name for name in comparison.rivals(live=False) if name not in CLASSES]
    names += ["entangled-for", "classical-for"] * shared
    curves = {str(name): curve for name in names if (curve := _curve(comparison, name))}
    every, judge = [each for curve in curves.values() for each in curve], comparison.judge

    def point(each: Candidate, report: Callable[[int], None]) -> OperatingPoint | None:
        figures = figures_of(each.exact if each.exact.wait else judge.simulated(each))
        report(1)
        if figures is None or judge.overloads(each):
            return None
        return OperatingPoint(**vars(figures), policy=str(each.name))

    # Plain Python gains nothing from threads, and need not be written for them.
    threads = worker_count(workers) if all(each.policy.is_compiled() for each in every) else 1
    points = share(point, every, threads, lambda done: progress(done, len(every)))
    ran = dict(zip(every, points, strict=True))
    rivals = {name: tuple(filter(None, map(ran.get, curve))) for name, curve in curves.items()}
    return replace(
        frontier,
        rivals={name: points for name, points in rivals.items() if points},
        needs=frontier.needs | {name: curve[0].policy.needs for name, curve in curves.items()},
        with_pairs=tuple(n for n, curve in curves.items() if any(e.uses_pairs for e in curve)),
        trust=judge.trust,
        outright=outright(comparison) or next(verdicts(comparison, [given.split], quick=True)),
        informed=() if shared or not_covered(given) else _informed(frontier, given.model),
    )
