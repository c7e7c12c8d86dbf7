"""The 95% intervals hold the exact value in about 95% of seeds.

Over 200 seeds the share has a standard error of 1.5%, so 89% to 99.5% is a wide margin.
"""

from dataclasses import replace

import numpy as np
import pytest

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.simulator.engine import run_held, run_streamed
from bellroute.simulator.layout import Replica, relaxation_pairs, replicas
from bellroute.simulator.run import run_policies, simulate_plan
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import make_plan
from bellroute.stats.gain import inferred_gain, measured_gain
from bellroute.stats.intervals import ratio
from bellroute.studies.solution import solve

SEEDS = 200


def held(experiment, rules, price):
    return run_held(experiment, rules, make_workload(experiment, 6000), 1.0, price)


def streamed(experiment, rules, price):
    return run_streamed(experiment, rules, Replica(0, 40_000, 20), 1.0, price, lambda count: None)


@pytest.mark.parametrize(("run", "load"), [(held, 0.6), (streamed, 0.8)])
def test_intervals_cover(run, load):
    experiment = Experiment(load=load, policies="entangled,classical")
    plan, solver = make_plan(experiment), Solver(experiment.model)
    rules = [*plan.rules.values(), solver.classical_rule(0.15), solver.classical_rule(0.25)]
    exact = plan.theory["entangled"]
    gain = plan.theory["classical"].wait - exact.wait
    covered = []
    for seed in range(SEEDS):
        totals = run(replace(experiment, seed=seed), rules, plan.price)
        tally = totals[0].tally
        checks = (
            (ratio(tally.wait, tally.jobs), exact.wait),
            (ratio(tally.splits, tally.pairs), exact.split),
            (ratio(tally.output, tally.idle), exact.throughput),
            (inferred_gain(totals[0].score, totals[1].score, 1000), gain),
            (measured_gain(*(each.tally for each in totals)), gain),
        )
        covered.append([found.low <= truth <= found.high for found, truth in checks])
    shares = np.mean(covered, axis=0)
    assert (shares >= 0.89).all() and (shares <= 0.995).all(), shares


@pytest.mark.parametrize("load", [0.5, 0.9, 0.99, 0.999])
@pytest.mark.parametrize("pairs", [100_001, 10**6 + 7, 10**8, 10**13])
def test_a_run_is_cut_only_where_each_piece_can_warm_up(load, pairs):
    relaxation = relaxation_pairs(Experiment(load=load), [])
    assert relaxation == pytest.approx(6 / (1 - load) ** 2)
    cut = replicas(pairs, relaxation)
    assert sum(each.pairs for each in cut) == pairs and len(cut) <= 64
    assert sum(each.batches for each in cut) >= 20
    assert len(cut) == 1 or min(each.edges[0] for each in cut) >= 7.9 * relaxation


def test_replicas_do_not_lower_the_wait_near_saturation():
    # Each server is M/M/1. The margin is about four standard errors.
    experiment = Experiment(load=0.99, policies="always-split", pairs=50_000_000)
    (tally,) = run_policies(experiment, make_plan(experiment).rules).values()
    found = ratio(tally.wait, tally.jobs)
    assert found.mean == pytest.approx(99, abs=2 * (found.high - found.mean))
    assert found.high - found.mean < 7


def test_the_gains_interval_allows_for_huge_jobs_that_a_run_never_met():
    """The spread that such runs show for themselves covers the gain in about 85% of seeds."""
    experiment = Experiment(sizes="lognormal:2", pairs=500_000, policies="entangled,classical")
    plan, exact = make_plan(experiment), solve(experiment).gain
    gains = [simulate_plan(replace(experiment, seed=seed), plan).gain for seed in range(100)]
    assert np.mean([gain.low <= exact <= gain.high for gain in gains]) >= 0.93
