"""`simulate`: solve an experiment's policies, and run them in model time."""

from bellroute.experiment.experiment import Experiment
from bellroute.simulator.run import simulate_plan
from bellroute.simulator.workers import Progress, worker_count
from bellroute.solver.planning import make_plan
from bellroute.stats.result import Result


def simulate(
    experiment: Experiment | None = None,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run every policy of an experiment on one workload, in model time.

    Args:
        experiment: What to run; by default the paper's setting.
        workers: How many threads to use; by default one for each core. The result is the same.
        progress: Called from time to time with the pairs done and the pairs in all.
    """
    experiment = experiment or Experiment()
    workers = worker_count(workers)
    plan = make_plan(experiment, curves=True)
    return simulate_plan(experiment, plan, workers=workers, progress=progress)
