"""Servers that share their time, and routers that share their counts."""

import math

import ciw
import numpy as np
import pytest

from bellroute import Experiment, simulate
from bellroute.experiment.workload import make_workload
from bellroute.policies.least_connections import LeastConnections, SharedLeastConnections
from bellroute.policies.random import Random
from bellroute.policies.round_robin import RoundRobin
from bellroute.simulator import stream
from bellroute.simulator.engine import run_streamed
from bellroute.simulator.layout import Replica
from bellroute.simulator.run import run_on
from bellroute.simulator.system import System
from bellroute.solver.planning import make_plan
from tests import reference
from tests.core.simulator.cases import OneServer
from tests.core.simulator.test_theory import near

SHARED = {"discipline": "shared", "pairing": "none"}


@pytest.mark.parametrize("slots", [1, 2])
@pytest.mark.parametrize("sizes", ["exp", "values:1,10"])
def test_random_routing_gives_the_formulas_whatever_the_sizes(sizes, slots):
    load = 0.6
    options = {"sizes": sizes, "slots": slots, "load": load, "servers": 3, "pairs": 300_000}
    result = simulate(Experiment(**SHARED, **options, policies="random"))
    found, wait = result.policies["random"], load**slots / (1 - load**slots)
    # The mean is that of M/M/slots, and each job's wait is in proportion to its size.
    assert near(found.wait, wait) and found.wait.high < 1.03 * wait
    assert near(found.size_weighted_wait, wait * Experiment(sizes=sizes).distribution.second_moment)
    if slots == 1:
        assert near(found.throughput, 0.5 / (0.5 + load))


def test_no_policy_claims_the_figures_of_first_come_first_served():
    policies = "entangled,classical,oracle,size-interval,random,always-split"
    plan = make_plan(Experiment(discipline="shared", policies=policies), curves=True)
    assert not plan.theory and not plan.curves and plan.price is None


@pytest.mark.parametrize("slots", [1, 3])
def test_ciw_gives_each_job_the_same_response_under_round_robin(slots):
    experiment = Experiment(**SHARED, slots=slots, sizes="lognormal:1", pairs=600)
    jobs = make_workload(experiment, 0)
    served = run_on(experiment, RoundRobin(), jobs)
    for mine in (served.server == 0, served.server == 1):
        gaps = [*np.diff(jobs.time[mine], prepend=0.0), math.inf]
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Sequential(gaps)],
            service_distributions=[ciw.dists.Sequential(jobs.size[mine].tolist())],
            number_of_servers=[math.inf],
            ps_thresholds=[slots],
        )
        simulation = ciw.Simulation(network, node_class=ciw.PSNode)
        simulation.simulate_until_max_customers(int(mine.sum()))
        records = sorted(simulation.get_all_records(), key=lambda record: record.id_number)
        theirs = [record.exit_date - record.arrival_date for record in records]
        np.testing.assert_allclose((served.queue_wait + jobs.size)[mine], theirs, atol=1e-6)


CROWDS = {
    "ties": {"sizes": "values:0,1,2", "arrivals": "deterministic", "load": 0.77},
    "overloaded": {"pairing": "none", "speeds": "1,0.2,1", "servers": 3, "load": 0.99},
    "slots": {"routers": 5, "servers": 3, "slots": 4, "pairing": "clock:1.5"},
}


@pytest.mark.parametrize("case", CROWDS)
def test_every_job_is_served_as_in_plain_python_whole_or_in_pieces(case, monkeypatch):
    monkeypatch.setattr(stream, "BLOCK_PAIRS", 61)
    names = "classical,size-interval,least-connections,join-idle-queue,shared-least-connections:3"
    experiment = Experiment(**CROWDS[case], discipline="shared", policies=names)
    jobs, replica = make_workload(experiment, 500, 1), Replica(1, 500, 2)
    for policy in [*make_plan(experiment).rules.values(), OneServer()]:
        served = run_on(experiment, policy, jobs, 1.0, 1)
        expected = reference.replay(experiment, policy, jobs, served.server)
        np.testing.assert_allclose(served.queue_wait, expected.queue_wait, atol=1e-8)
        np.testing.assert_allclose(served.idle, expected.idle, atol=1e-8)

        system, waits = System(experiment, policy, 1), []
        for step in stream.steps(experiment, replica, 1.0):
            block = step.arrived if experiment.tick_for(policy) is None else step.ticked
            waits += system.run(block, 1e99 * step.last)[1][-1].tolist()
        np.testing.assert_allclose(sorted(waits), np.sort(served.queue_wait), atol=1e-8)


def test_jobs_in_progress_when_a_streamed_run_ends_are_counted():
    experiment, replica = Experiment(discipline="shared", load=0.99), Replica(0, 19, 1)
    (totals,) = run_streamed(experiment, [Random()], replica, 1.0, None, lambda requests: None)
    assert totals.tally.jobs.sum() == 38


@pytest.mark.parametrize("discipline", ["fcfs", "shared"])
@pytest.mark.parametrize("delay", [0, 1.5])
def test_a_router_counts_its_own_jobs_now_and_the_others_a_delay_ago(delay, discipline):
    fleet = {"routers": 3, "servers": 4, "slots": 2, "discipline": discipline}
    experiment = Experiment(**fleet, pairing="none", pairs=200)
    jobs = make_workload(experiment, 0)
    served = run_on(experiment, SharedLeastConnections(delay), jobs)
    finish = jobs.time + served.queue_wait + jobs.size
    for row, (now, router) in enumerate(zip(jobs.time, jobs.side, strict=True)):
        then = now - delay * (jobs.side != router)
        counted = (np.arange(len(jobs)) < row) & (jobs.time <= then) & (finish > then)
        counts = np.bincount(served.server[counted], minlength=4)
        assert counts[served.server[row]] == counts.min()


def test_counts_that_never_arrive_leave_least_connections():
    experiment = Experiment(**SHARED, routers=3, servers=4, pairs=300)
    jobs = make_workload(experiment, 0)
    ours, plain = (
        run_on(experiment, p, jobs) for p in (SharedLeastConnections(1e6), LeastConnections())
    )
    assert (ours.server == plain.server).all()
