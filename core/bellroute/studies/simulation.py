"""`simulate`: solve an experiment's policies, and run them in model time."""

from typing import Annotated

from bellroute.experiment.experiment import Experiment
from bellroute.options import Option
from bellroute.simulator.run import simulate_plan
from bellroute.simulator.workers import Progress, worker_count
from bellroute.solver.planning import make_plan
from bellroute.stats.result import Result


def simulate(
    experiment: Experiment | None = None,
    *,
    workers: Annotated[
        int | None, Option("Threads to use. The result is the same.", default="all cores")
    ] = None,
    progress: Progress | None = None,
) -> Result:
    """Run every policy on one workload in model time, by default for 4,000,000 pairs.

    Args:
        experiment: What to run; by default the paper's setting.
        progress: Called from time to time with the pairs done and the pairs in all.
    """
    experiment = experiment or Experiment()
    workers = worker_count(workers)
    plan = make_plan(experiment, curves=True)
    return simulate_plan(experiment, plan, workers=workers, progress=progress)
