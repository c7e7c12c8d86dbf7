"""Bringing the strongest classical rival into a benchmark at light load, where pairs may win."""

from dataclasses import replace

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.plan import Plan
from bellroute.reports.run_progress import COMPARED
from bellroute.solver.planning import Planner, make_plan
from bellroute_loadgen.bench.skipping import is_light

# The classical policies this far from the split give the rate at which throughput buys wait.
_STEP = 0.05


def plan_with_rival(experiment: Experiment) -> Plan:
    """The plan, with the verdict on every classical policy and a turn for the rival that it names.

    The rival holds jobs, so it runs only if the other policies may too. It stands in for the
    default rivals, which are weaker.
    """
    compared = set(COMPARED) <= set(experiment.policies) and experiment.strategy is None
    if not (compared and is_light(experiment) and experiment.paired_poisson):
        return make_plan(experiment, curves=True)
    # Imported here, so that most runs need not load Numba.
    from bellroute.compare.verdict import outright_for
    from bellroute.reports.verdict import verdict

    holds = experiment.turns == "short-first"
    found = outright_for(experiment.changed(source="stream", policies=COMPARED), quick=not holds)
    rival = found.rival.policy if found.rival and holds else None
    if rival:
        others = experiment.policies if "policies" in experiment.given else COMPARED
        # A table is tuned on requests in number to suit `pairs`, so a short run would weaken it.
        experiment = experiment.changed(policies=(*others, rival), pairs=None)
    plan = make_plan(experiment, curves=True)
    if found.verdict and experiment.source != "blind":
        theory = f"In theory: {next(verdict(found))}"
        plan = replace(plan, outright=found.verdict, notes=(theory, *plan.notes))
    if rival is None:
        return plan
    splits = max(experiment.split - _STEP, 0.0), min(experiment.split + _STEP, 1.0)
    neighbours = tuple(map(Planner(experiment).solver.classical_rule, splits))
    return replace(plan, rival=rival, neighbours=neighbours)
