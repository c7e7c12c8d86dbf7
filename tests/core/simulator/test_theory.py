"""The simulator against formulas and against Ciw."""

import math
from dataclasses import replace

import ciw
import numpy as np
import pytest

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.policies.stale_least_work import StaleLeastWork
from bellroute.quantum.link import Link
from bellroute.simulator.run import run_on, simulate_plan
from bellroute.solver.planning import make_plan
from tests.core.simulator.cases import LINKS, ROUTER_RULES

WITH_FORMULAS = "entangled,classical,oracle,size-interval,random,always-split,always-bunch"


def run(**options):
    experiment = Experiment(**options)
    return simulate_plan(experiment, make_plan(experiment))


def near(found, exact):
    """Within 2.2 half-widths, or about 4.5 standard errors."""
    return (
        abs(found.mean - exact) <= 2.2 * max(found.high - found.mean, found.mean - found.low) + 1e-9
    )


@pytest.mark.parametrize(
    "options",
    [
        {"policies": WITH_FORMULAS + ",size-interval:1.5,classical-equal,entangled-poly:2"},
        {"load": 0.5, "split": 0.6, "sizes": "gamma:0.5", "baseline": "setup:1"},
        {"load": 0.6, "split": 0.35, "sizes": "values:1,10", "warmup_rate": 2},
        {"load": 0.02, "split": 0.4, "sizes": "values:1,10", "order": "short-first"},
        {"load": 0.3, "order": "short-first", "policies": WITH_FORMULAS + ",size-interval:0.6"},
        {
            "load": 0.7,
            "sizes": "lognormal:0.7",
            "link": Link(0.97, availability=0.6, readout_error=0.005),
        },
        {"load": 0.3, "sizes": "pareto:6", "split": 0.0, "baseline": "linear"},
        {"link": Link(0.7), "force_entangled": True, "split": 0.3},
        {
            "link": replace(LINKS["physical"], fidelity=0.99, coherence_ms=300),
            "policies": "entangled",
        },
    ],
    ids=str,
)
def test_every_policy_with_a_formula_agrees_with_it(options):
    result = run(**{"policies": WITH_FORMULAS, "pairs": 1_000_000, **options})
    assert result.config.theory.keys() == result.policies.keys()
    for name, exact in result.config.theory.items():
        found = result.policies[name]
        for figure in ("wait", "split", "throughput"):
            assert near(getattr(found, figure), getattr(exact, figure)), (name, figure)
        assert found.wait.high < 1.05 * found.wait.mean


@pytest.mark.parametrize("pairs", [20_000, 300_000], ids=["held", "streamed"])
@pytest.mark.parametrize(
    "options",
    [
        {"sizes": "values:1,4"},
        {"sizes": "exp"},
        {"sizes": "exp", "baseline": lambda idle: idle**2 / (3 + idle)},
    ],
    ids=["never", "rarely", "own baseline"],
)
def test_a_server_that_is_seldom_used_counts_its_idle_time_to_the_end(options, pairs):
    result = run(**options, load=0.2, policies="size-interval:9", pairs=pairs)
    found, exact = result.policies["size-interval:9"], result.config.theory["size-interval:9"]
    assert near(found.throughput, exact.throughput)
    assert found.throughput.high - found.throughput.low < 0.01
    if options == {"sizes": "values:1,4"}:
        # One server is idle 60% of the time, in spells that end at rate 0.2, and the other always.
        assert exact.throughput == pytest.approx((0.6 * 0.5 / 0.7 + 1) / 1.6)


def test_lost_photons_leave_the_gain_that_the_solver_expects():
    setting = {"sizes": "values:1,10", "split": 0.334, "policies": "entangled,classical"}
    gain = run(**setting, link=Link(efficiency=0.95), pairs=1_000_000).gain
    assert near(gain, 0.1839) and gain.high - gain.low < 0.02


def test_the_gain_is_resolved_by_default_and_is_the_exact_one():
    result = run()
    assert result.verdict == "advantage"
    assert near(result.gain, 0.0935) and result.gain.high - result.gain.low < 0.005
    assert result.policies["block-round-robin:3"].wait.mean == pytest.approx(4.62, abs=0.08)


def test_the_blind_control_gains_nothing():
    result = run(source="blind", pairs=500_000)
    assert result.verdict == "control" and result.gain.high < 0
    assert result.policies["entangled"].decided_by == {"blind": 1_000_000}


def test_quantiles_and_bands_are_those_of_two_mm1_queues():
    # Split, each server gets one job of each pair.
    found = run(policies="always-split", pairs=2_000_000).policies["always-split"]
    assert near(found.wait_p50, 5 * math.log(0.8 / 0.5))
    assert near(found.wait_p99, 5 * math.log(0.8 / 0.01))
    assert near(found.size_weighted_wait, 4)
    assert all(near(band.wait, 4) for band in found.wait_by_size)


def test_the_buffer_is_a_slotted_queue():
    # Poisson arrivals served one a tick wait tick / (2 (1 − 1/R)).
    result = run(policies="classical,random", pairing="clock:1.5", pairs=1_000_000)
    assert near(result.policies["classical"].buffer_wait, 1 / 1.2 / (2 * (1 - 1 / 1.5)))
    assert result.policies["random"].buffer_wait.mean == 0
    assert near(result.policies["random"].wait, 4)


def test_fresh_least_work_is_erlangs_two_server_queue():
    result = run(policies="stale-least-work:0", pairing="clock:2", pairs=1_000_000)
    assert near(result.policies["stale-least-work:0"].wait, 0.8**2 / (1 - 0.8**2))


def test_the_report_names_the_delay_at_which_stale_state_waits_longer():
    result = run(policies="entangled,stale-least-work:6,stale-least-work:4,stale-least-work:0")
    assert "at a delay of about 4.4 mean service times" in " ".join(result.finding)
    waits = [result.policies[f"stale-least-work:{delay}"].wait.mean for delay in (0, 4, 6)]
    assert waits[0] < waits[1] < result.policies["entangled"].wait.mean < waits[2]


def ciw_waits(times, sizes, servers=1):
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*np.diff(times, prepend=0.0), math.inf])],
        service_distributions=[ciw.dists.Sequential(sizes.tolist())],
        number_of_servers=[servers],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(len(times))
    records = sorted(simulation.get_all_records(), key=lambda record: record.id_number)
    return [record.waiting_time for record in records]


def test_ciw_gives_each_job_the_same_wait_under_the_entangled_policy():
    experiment = Experiment(pairs=1500)
    jobs = make_workload(experiment, 0)
    served = run_on(experiment, ROUTER_RULES["affine"], jobs)
    for server in (0, 1):
        mine = served.server == server
        theirs = ciw_waits(jobs.time[mine], jobs.size[mine])
        np.testing.assert_allclose(served.queue_wait[mine], theirs, atol=1e-8)


def test_fresh_least_work_is_ciws_shared_queue_job_for_job():
    experiment = Experiment(pairs=1500, pairing="clock:1.5")
    jobs = make_workload(experiment, 0)
    served = run_on(experiment, StaleLeastWork(0), jobs)
    np.testing.assert_allclose(served.queue_wait, ciw_waits(jobs.time, jobs.size, 2), atol=1e-8)


def test_ciw_with_its_own_draws_finds_the_same_mean_wait():
    # Under always-bunch a server gets batches of two at half the rate.
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.2)],
        batching_distributions=[ciw.dists.Deterministic(2)],
        service_distributions=[ciw.dists.Gamma(2, 0.5)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(30_000)
    theirs = np.mean([record.waiting_time for record in simulation.get_all_records()])
    ours = run(policies="always-bunch", load=0.4, sizes="gamma:2", pairs=500_000)
    # Ciw's standard error is about 1.7%.
    assert ours.policies["always-bunch"].wait.mean == pytest.approx(theirs, rel=0.07)
