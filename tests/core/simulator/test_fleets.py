"""Fleets in the simulator, against plain Python, queueing formulas and SimPy."""

import math
import random

import numpy as np
import pytest
import simpy
from scipy import optimize

from bellroute import Experiment, InputError, Policy, Trace, simulate
from bellroute.experiment.workload import make_workload
from bellroute.policies.custom import Custom
from bellroute.simulator import stream
from bellroute.simulator.engine import run_streamed
from bellroute.simulator.layout import Replica
from bellroute.simulator.run import run_on
from bellroute.simulator.system import System
from bellroute.solver.planning import make_plan, resolve
from tests.core.simulator.cases import LINKS
from tests.reference import decide, replay

FLEETS = {
    "one and one": {"routers": 1, "servers": 1},
    "odd": {"routers": 5, "servers": 3, "speeds": "1,2,0.5", "sizes": "values:1,1,4"},
    "slots": {
        "routers": 4,
        "servers": 4,
        "slots": 3,
        "pairing": "clock:1.5",
        "order": "short-first",
    },
    "apart": {"routers": 6, "servers": 130, "pairing": "none", "estimate_error": 0.3},
}
SILENT = (
    "entangled,classical-on-arrival:2,random,round-robin,local-least-work,size-interval,"
    "size-interval-round-robin,block-round-robin:2,time-slice:0.3"
)
TOLD = (
    "least-connections,power-of-two,join-idle-queue,stale-least-work:1,oracle,"
    "shared-least-connections:2"
)


@pytest.mark.parametrize("fleet", FLEETS)
def test_the_simulator_decides_and_serves_as_plain_python_does(fleet):
    experiment = Experiment(
        **FLEETS[fleet], link=LINKS["noisy"], force_entangled=True, policies=SILENT
    )
    workload = make_workload(experiment, 300)
    for name, policy in make_plan(experiment).rules.items():
        served = run_on(experiment, policy, workload)
        expected = replay(experiment, policy, workload, decide(experiment, policy, workload).server)
        np.testing.assert_array_equal(served.server, expected.server, name)
        np.testing.assert_array_equal(served.queue_wait, expected.queue_wait, name)
        np.testing.assert_array_equal(served.idle, expected.idle, name)


@pytest.mark.parametrize("fleet", FLEETS)
@pytest.mark.parametrize(
    ("name", "discipline"),
    [("least-connections", "fcfs"), ("power-of-two", "fcfs"), ("least-connections", "shared")],
)
def test_the_compiled_loop_decides_as_routers_that_hear_replies_do(name, discipline, fleet):
    experiment = Experiment(**FLEETS[fleet], discipline=discipline)
    compiled = resolve(name, experiment).rule
    plain = Custom.load(f"{type(compiled).__module__}:{type(compiled).__name__}")
    workload = make_workload(experiment, 300)
    ours, theirs = (run_on(experiment, each, workload).server for each in (compiled, plain))
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("fleet", FLEETS)
def test_a_streamed_run_is_the_held_run_in_pieces(fleet, monkeypatch):
    monkeypatch.setattr(stream, "BLOCK_PAIRS", 61)
    experiment = Experiment(**FLEETS[fleet], policies=f"{SILENT},{TOLD}")
    workload, replica = make_workload(experiment, 200, 1), Replica(1, 200, 1)
    rows = {
        key: row for row, key in enumerate(zip(workload.side, workload.pair_index, strict=True))
    }
    steps, policies = list(stream.steps(experiment, replica, 1.0)), make_plan(experiment).rules
    for name, policy in policies.items():
        if name == "oracle" and experiment.unpaired:
            continue
        served, system, seen = (
            run_on(experiment, policy, workload, 1.0, 1),
            System(experiment, policy, 1),
            [],
        )
        for step in steps:
            block = step.arrived if experiment.tick_for(policy) is None else step.ticked
            these = [rows[key] for key in zip(block.side, block.pair_index, strict=True)]
            server, (*_, wait), _ = system.run(block)
            np.testing.assert_array_equal(server, served.server[these], name)
            np.testing.assert_array_equal(wait, served.queue_wait[these], name)
            seen += these
        assert sorted(seen) == list(range(len(workload)))
    for totals in run_streamed(
        experiment, [*policies.values()], replica, 1.0, None, lambda n: None
    ):
        assert totals.server_work.sum() == pytest.approx(totals.tally.work.sum())


def wait_of(policy, **options):
    return simulate(Experiment(policies=policy, pairing="none", **options)).policies[policy].wait


def assert_near(interval, exact):
    """Within twice the 95% margin, which is itself under 5%."""
    margin = interval.high - interval.mean
    assert abs(interval.mean - exact) < 2 * margin < 0.1 * exact


def test_random_routing_to_several_slots_is_erlang_c():
    slots, load = 4, 0.7
    busy = (slots * load) ** slots / math.factorial(slots) / (1 - load)
    waits = busy / (busy + sum((slots * load) ** n / math.factorial(n) for n in range(slots)))
    found = wait_of("random", routers=3, servers=5, slots=slots, load=load, pairs=400_000)
    assert_near(found, waits / (slots * (1 - load)))


def test_round_robin_gives_each_server_erlang_arrivals():
    servers, load = 6, 0.8
    rate = servers * load
    root = optimize.brentq(lambda s: (rate / (rate + 1 - s)) ** servers - s, 0, 1 - 1e-6)
    found = wait_of("round-robin", routers=1, servers=servers, load=load, pairs=1_500_000)
    assert_near(found, root / (1 - root))


def test_least_connections_at_unequal_speeds_matches_simpy():
    speeds, slots, routers, load = (2, 1, 1), 2, 2, 0.7
    env, rng, waits = simpy.Environment(), random.Random(1), []
    servers = [simpy.Resource(env, slots) for _ in speeds]

    def job(held, at):
        began = env.now
        with servers[at].request() as turn:
            yield turn
            waits.append(env.now - began)
            yield env.timeout(rng.expovariate(speeds[at]))
        held[at] -= 1

    def router(held):
        while True:
            yield env.timeout(rng.expovariate(load * slots * sum(speeds) / routers))
            shares = [count / speed for count, speed in zip(held, speeds, strict=True)]
            tied = [at for at, share in enumerate(shares) if share == min(shares)]
            (at,) = rng.choices(tied, [speeds[each] for each in tied])
            held[at] += 1
            env.process(job(held, at))

    for _ in range(routers):
        env.process(router([0] * len(speeds)))
    env.run(20_000)
    fleet = {"routers": routers, "servers": 3, "slots": slots, "speeds": speeds, "load": load}
    # SimPy's 110,000 jobs have a standard error of 2%, and it breaks ties at random.
    found = wait_of("least-connections", **fleet, pairs=200_000)
    assert found.mean == pytest.approx(np.mean(waits), rel=0.1)


def test_join_idle_queue_nears_its_papers_large_system_limit():
    """Lu et al.: with r servers to a router, a job waits as in M/M/1 at load λ(1 − ρ)."""
    load, each = 0.6, 10
    found = wait_of("join-idle-queue", routers=20, servers=20 * each, load=load, pairs=15_000)
    effective = load / (1 + each * (1 - load))
    # The formula ignores notices that a random job has made stale, which add to the wait.
    assert effective / (1 - effective) * 0.9 < found.mean < load / (1 - load) / 4


def test_every_policy_loads_unequal_servers_by_their_speed():
    experiment = Experiment(**FLEETS["odd"] | {"sizes": "exp"}, policies=SILENT)
    workload = make_workload(experiment, 8000)
    for name, policy in make_plan(experiment).rules.items():
        work = np.bincount(run_on(experiment, policy, workload).server, workload.size)
        np.testing.assert_allclose(
            work / work.sum(), [2 / 7, 4 / 7, 1 / 7], atol=0.025, err_msg=name
        )


def test_the_largest_promised_fleet_runs_and_says_what_each_policy_needs():
    policies = "entangled,classical,round-robin,least-connections,join-idle-queue"
    result = simulate(Experiment(routers=64, servers=256, slots=2, pairs=4000, policies=policies))
    needs = [each.needs for each in result.policies.values()]
    assert needs == ["sizes", "sizes", "nothing", "replies", "messages"]
    assert {each.completed for each in result.policies.values()} == {64 * 4000}
    assert result.policies["entangled"].split.mean == pytest.approx(0.2, abs=0.01)


def test_without_pairing_no_pair_is_used_and_no_split_is_given():
    result = simulate(Experiment(pairing="none", pairs=2000))
    assert result.verdict == "control"
    assert all(each.split is None for each in result.policies.values())


class Last(Policy):
    def server(self, job, outcome):
        return job.fleet.servers - 1


class LastOfAll(Last):
    whole_fleet = True


def test_a_users_policy_says_if_it_names_any_server():
    with pytest.raises(InputError, match="set whole_fleet = True"):
        simulate(Experiment(servers=3, policies=[Last], pairs=500))
    (found,) = simulate(Experiment(servers=3, policies=[LastOfAll], pairs=500)).policies.values()
    assert "server 2 is offered a load of 2.4" in found.unstable


def test_balancers_are_compared_with_each_other_on_a_log_whose_own_load_is_given():
    rng = np.random.default_rng(0)
    log = Trace(rng.exponential(100, 4000), np.arange(4000) / 12, size_unit="ms")
    options = {"trace": log, "arrivals": "trace", "servers": 3, "pairing": "none"}
    result = simulate(Experiment(**options, policies="random,least-connections"))
    assert result.finding[0].startswith("least-connections had the least mean wait")
    assert result.finding[1].startswith("Against least-connections, random waited longer")
    assert "pairs" not in " ".join(result.finding)
    own = next(note for note in result.notes if "own load on 3 servers" in note)
    assert float(own.split()[-1].rstrip(".")) == pytest.approx(0.4, abs=0.02)
