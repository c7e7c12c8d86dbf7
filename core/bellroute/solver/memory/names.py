"""What `local-memory`, `entangled-memory` and `blend` stand for in an experiment."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

from bellroute.errors import InputError, number, require
from bellroute.experiment.experiment import Experiment
from bellroute.policies.blend import NAME, Blend, spelled_parts
from bellroute.policies.policy import Policy
from bellroute.simulator.run import run_on
from bellroute.solver.memory.search import REPLICA, MemorySearch, tuning_workload
from bellroute.solver.optimal import Solver

Found = tuple[Policy, str | None]

_BLEND = "blend:SHARE:FIRST+SECOND, as in blend:0.3:always-split+time-slice:4"

# The latest search of each solver, for as long as the solver is in use.
_searches = WeakKeyDictionary[Solver, tuple[object, MemorySearch]]()


def _search(experiment: Experiment, solver: Solver) -> MemorySearch:
    """One search serves experiments that differ only in their split and policies."""
    key = {name: getattr(experiment, name) for name in experiment.__dataclass_fields__}
    del key["split"], key["policies"]
    if _searches.get(solver, (None,))[0] != key:
        _searches[solver] = key, MemorySearch(experiment)
    return _searches[solver][1]


def tuned(name: str, experiment: Experiment, solver: Solver, *given: float) -> Found:
    """The tables for the given throughput, or for that of the balanced policies at the split."""
    target = given[0] if given else solver.model.throughput(experiment.split)
    require(0 <= target <= 1, "policies", f"{name} with a throughput from 0 to 1", target)
    search, pairs = _search(experiment, solver), name == "entangled-memory"
    found = search.entangled(target, solver) if pairs else search.local(target)
    notes = []
    if found.throughput < target - 1e-3:
        notes.append(
            f"{name} falls short of throughput {target:.4f}: the most that the search found "
            f"is {found.throughput:.4f}."
        )
    if pairs and not found.policy.may_measure():
        notes.append(f"{name} uses no pairs: the search found none that beat local-memory.")
    if not experiment.fleet.two_by_two:
        notes.append(
            f"{name} was tuned for two routers and two servers, and picks between the two that its "
            "link is scheduled: in this fleet it may miss its throughput, and others may wait less."
        )
    if experiment.process.kind == "trace":
        notes.append(
            f"{name} was tuned on the first half of the log that it runs on, which flatters it: "
            "advise judges on the second half alone."
        )
    return found.policy, " ".join(notes) or None


def _throughput(experiment: Experiment, policy: Policy) -> float:
    workload = tuning_workload(experiment)
    idle = run_on(experiment, policy, workload, experiment.estimate_weight, REPLICA).idle
    return float(experiment.task.output(idle).sum() / max(idle.sum(), 1e-300))


def blended(
    name: str,
    experiment: Experiment,
    solver: Solver,
    resolve: Callable[[str], tuple[Policy, float | None]],
) -> Found:
    """The blend that a name spells. `resolve` gives a part, and its throughput if that is exact."""
    if name == "blend":
        policy, note = tuned("local-memory", experiment, solver)
        hint = f"blend alone is local-memory's two tables in turn. For others, write {_BLEND}."
        return policy, f"{hint} {note or ''}".strip()
    names, spelled = spelled_parts(name), NAME.fullmatch(name)
    share = number(spelled["share"], "policies", _BLEND) if spelled and spelled["share"] else None
    require(len(names) == 2 and all(names), "policies", f"written as {_BLEND}", name)
    parts = [resolve(each) for each in names]
    (first, _), (second, _) = parts
    if share is None:
        target = solver.model.throughput(experiment.split)
        one, other = (exact or _throughput(experiment, part) for part, exact in parts)
        if not min(one, other) - 1e-9 <= target <= max(one, other) + 1e-9:
            raise InputError(
                f"{name} cannot reach the throughput {target:.4f} of split {experiment.split:g}, "
                f"since its policies give {one:.4f} and {other:.4f}: change --split, or give a "
                f"share with {_BLEND}",
                "policies",
            )
        share = 0.5 if one == other else min(max((other - target) / (other - one), 0.0), 1.0)
    return Blend.of(first, second, share, solver.model), None
