"""`frontier`: the whole trade-off between wait and throughput."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

from bellroute.compare.question import Goal, Question
from bellroute.errors import InputError, require, whole
from bellroute.experiment.experiment import Experiment
from bellroute.options import Option
from bellroute.policies import registry
from bellroute.studies.frontier.curves import CLASSES, Curves
from bellroute.studies.frontier.result import Frontier, Limit

# Fewer pairs than this give no intervals.
_MIN_PAIRS = 1000


def _check(experiment: Experiment) -> None:
    pairs = experiment.pairs
    require(pairs is None or pairs >= _MIN_PAIRS, "pairs", f"at least {_MIN_PAIRS}", pairs)
    queued = replace(experiment, discipline="fcfs")
    if not queued.paired_poisson or experiment.estimated or experiment.source == "blind":
        raise InputError(
            "the frontier is only for paired Poisson arrivals, true sizes, real pairs and two "
            "equal servers: for any other experiment, sweep the split in the simulator"
        )
    if experiment.force_entangled:
        raise InputError(
            "the frontier uses pairs only where they help, so they cannot be forced",
            "force_entangled",
        )


def frontier(
    experiment: Experiment | None = None,
    *,
    max_wait: Annotated[float | None, Option("Find the most throughput within this wait.")] = None,
    min_throughput: Annotated[float | None, Option("Find the least wait above this floor.")] = None,
    points: Annotated[int, Option("Splits to solve, from 0 to 1.")] = 51,
    rivals: Annotated[bool, Option("Add the rivals, most by simulation.")] = True,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Frontier:
    """Wait against throughput for every split from 0 to 1, on the experiment's link.

    Args:
        experiment: Its load, sizes, baseline task and link set the curves. Its `pairs` and `seed`
            are for the simulated rivals.
        workers: Threads for the simulation; by default one for each core.
        progress: Called from time to time with the policies simulated and the policies in all.
    """
    experiment = experiment or Experiment()
    question = Question(experiment, Goal(min_throughput=min_throughput, max_wait=max_wait))
    points = whole(points, "points", 2, 2001)
    _check(experiment)
    solved, splits = Curves(question), [step / (points - 1) for step in range(points)]
    found = Frontier(
        settings=experiment.settings,
        trace=experiment.trace.name if experiment.trace else None,
        curves={name: tuple(solved.at(name, split) for split in splits) for name in CLASSES},
        needs={name: registry.ENTRIES[name].policy.needs for name in CLASSES},
        at_split=solved.at("entangled", experiment.split),
        advantage=None if experiment.fleet.shared else solved.advantage(splits),
        input_notes=experiment.log_notes,
        _solved=solved,
    )
    if rivals:
        # Imported here, so that a frontier without rivals does not wait for Numba.
        from bellroute.studies.frontier.rivals import with_rivals

        found = with_rivals(
            found, solved.comparison, workers, progress or (lambda done, total: None)
        )
    if max_wait is not None:
        found = replace(found, within_wait=Limit(found.most_throughput(max_wait), None, max_wait))
    if min_throughput is not None:
        found = replace(found, above_floor=Limit(found.least_wait(min_throughput), min_throughput))
    return found
