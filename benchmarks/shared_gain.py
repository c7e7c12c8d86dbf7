"""What pairs gain on servers that share their time, against the strongest classical rival found.

Every policy is made for the throughput of the split, and judged on fresh requests. The tables of
`local-memory` are tuned on queues that serve the shorter job of a pair first, whose game is the
same at light load. A classical rival may also hold each job, for a time that depends on its size
and server; the holds are found by coordinate descent.
"""

import argparse
import itertools

import numpy as np

from bellroute import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.simulator.run import run_on
from bellroute.solver.planning import Planner
from bellroute.stats.intervals import around, mean_error
from bellroute.stats.tally import replay

SETTINGS = [("values:1,10", 0.02, 0.4), ("values:1,10", 0.1, 0.4), ("exp", 0.8, 0.2)]
HOLDS = (0.0, 0.05, 0.2, 1.0, 2.0)


def held(experiment, policy, jobs, server, holds):
    """What becomes of the jobs with a hold for small and for large ones at each server."""
    return replay(experiment, policy, jobs, server, hold=holds[(jobs.size > 1) * 2 + server])


def mean_wait(served):
    return float(np.mean(served.buffer_wait + served.queue_wait))


def best_holds(experiment, policy, jobs):
    server, holds = run_on(experiment, policy, jobs).server, np.zeros(4)
    for _, cell in itertools.product(range(2), range(4)):
        tried = [np.where(np.arange(4) == cell, hold, holds) for hold in HOLDS]
        holds = min(tried, key=lambda h: mean_wait(held(experiment, policy, jobs, server, h)))
    return holds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=1_000_000)
    pairs = parser.parse_args().pairs
    for sizes, load, split in SETTINGS:
        experiment = Experiment(discipline="shared", sizes=sizes, load=load, split=split)
        planner, queued = (
            Planner(experiment),
            experiment.changed(discipline="fcfs", order="short-first"),
        )
        policies = {
            name: planner.resolve(name).rule for name in ("entangled", "classical", "unbalanced")
        }
        policies["local-memory"] = Planner(queued).resolve("local-memory").rule
        policies["classical, 0.1 more split"] = planner.solver.classical_rule(split + 0.1)
        jobs, tuning = make_workload(experiment, pairs, 1), make_workload(experiment, 20_000, 2)
        print(f"sizes {sizes}, load {load}, split {split}")
        for name, policy in policies.items():
            served = run_on(experiment, policy, jobs)
            holds = np.zeros(4) if name == "entangled" else best_holds(experiment, policy, tuning)
            if holds.any():
                served = min(
                    served, held(experiment, policy, jobs, served.server, holds), key=mean_wait
                )
            batches = (served.buffer_wait + served.queue_wait).reshape(20, -1).mean(axis=1)
            wait = around(batches.mean(), mean_error(batches), len(batches))
            print(
                f"  {name:26} wait {wait.mean:.4f} ± {wait.high - wait.mean:.4f}"
                f"  throughput {served.throughput(jobs, experiment.task):.4f}  holds {holds}"
            )


if __name__ == "__main__":
    main()
