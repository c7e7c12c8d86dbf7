"""`local-memory`, `entangled-memory` and `blend`: their stored forms, names and search."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bellroute import Experiment, InputError, Link, Strategy, simulate
from bellroute.experiment.runs import RunSpec
from bellroute.policies import registry
from bellroute.policies.blend import Blend
from bellroute.policies.entangled import Angles, Entangled
from bellroute.policies.job import Coins, Job
from bellroute.policies.memory import LocalMemory, Table
from bellroute.simulator.run import run_on
from bellroute.solver.memory.search import REPLICA, MemorySearch, tuning_workload
from bellroute.solver.planning import make_plan, make_strategy
from tests.core.simulator.cases import MIXTURE, ROUTER_RULES

LIGHT = Experiment(sizes="values:1,10", load=0.1, split=0.69)


def policy(name, experiment=LIGHT, **changes):
    plan = make_plan(replace(experiment, policies=(name,), **{"pairs": 1000} | changes))
    return plan.rules[name], " ".join(plan.notes)


def test_a_table_worked_out_on_paper():
    # Small jobs go where the router has less work, and large ones stay unless the gap is long.
    table = Table((2.0,), (1e-9,), (3.0,), (("00001111", "01100110"),) * 2, drain=0.5)
    router, coins = LocalMemory(table).start(), Coins(0)
    jobs = [(0, 1), (1.5, 1), (2, 5), (3, 1), (7, 5), (8, 5)]
    servers = [router.server(Job(0, size, 0, time, coins), None) for time, size in jobs]
    assert servers == [0, 1, 1, 0, 1, 1]


@pytest.mark.parametrize("options", [{}, {"baseline": "setup:1", "pairing": "clock:1.5"}])
@pytest.mark.parametrize("name", ["local-memory", "entangled-memory"])
def test_the_search_measures_a_table_as_the_simulator_does(name, options):
    experiment = replace(LIGHT, load=0.4, pairs=2000, estimate_error=0.3, **options)
    rule, workload = ROUTER_RULES[name], tuning_workload(experiment)
    pairs = (rule.entangled, experiment.link) if rule.may_measure() else None
    point = MemorySearch(experiment)._point(rule.table, pairs)
    served = run_on(experiment, rule, workload, experiment.estimate_weight, REPLICA)
    assert point.wait == pytest.approx(np.mean(served.queue_wait + served.buffer_wait))
    throughput = served.throughput(workload, experiment.task)
    assert point.throughput == pytest.approx(throughput, abs=1e-3)


def test_on_fresh_requests_memory_beats_entangled_and_pairs_add_to_it():
    names = ("entangled", "local-memory", "entangled-memory")
    found = simulate(replace(LIGHT, policies=names, pairs=400_000)).policies
    for name in names:
        assert found[name].throughput.mean == pytest.approx(LIGHT.model.throughput(0.69), abs=0.002)
    entangled, local, both = (found[name].wait.mean for name in names)
    # About 9% and 3%. The informed bound here is 0.1521.
    assert 0.15 < local < 0.94 * entangled
    assert both < 0.99 * local


def test_with_independent_arrivals_it_beats_the_rules_that_it_starts_from():
    names = ("local-memory:0", "local-least-work", "size-interval")
    experiment = Experiment(load=0.6, pairing="clock:1.5", policies=names, pairs=10_000)
    local, *others = (each.wait.mean for each in simulate(experiment).policies.values())
    assert local < 0.95 * min(others)


@pytest.mark.parametrize(
    "fleet", [{"routers": 5, "servers": 8}, {"slots": 2, "speeds": (1, 0.5)}, {"pairing": "none"}]
)
def test_in_a_fleet_it_runs_and_beats_random(fleet):
    names = ("random", "local-memory:0", "entangled-memory:0")
    found = simulate(Experiment(**fleet, load=0.6, policies=names, pairs=4000)).policies
    random, *tables = (found[name].wait.mean for name in names)
    assert max(tables) < random


def test_an_answer_depends_on_the_seed_and_not_on_what_else_was_asked():
    names = ("local-memory:0.9", "entangled-memory", "local-memory:0.85")
    together = make_plan(replace(LIGHT, policies=names, pairs=1000)).rules
    assert together[names[-1]] == policy(names[-1])[0] != policy(names[-1], seed=1)[0]
    assert together["entangled-memory"] == policy("entangled-memory", source="blind")[0]


def test_it_says_when_pairs_are_of_no_use_or_a_throughput_is_out_of_reach():
    poor, note = policy("entangled-memory", link=Link(fidelity=0.6))
    assert poor == policy("local-memory")[0]
    assert "uses no pairs" in note
    assert "falls short of throughput 0.99" in policy("local-memory:0.99")[1]
    assert "blend:SHARE:FIRST+SECOND" in policy("blend")[1]


def test_a_blend_meets_the_throughput_of_the_split():
    name = "blend:always-split+time-slice:4e+00"
    found = simulate(Experiment(policies=(name,), load=0.5, pairs=200_000)).policies[name]
    assert found.throughput.mean == pytest.approx(0.625, abs=0.005)
    exact, _ = policy("blend:always-split+always-bunch", split=0.5)
    assert exact.share == pytest.approx((1 / 1.1 - 1 / 1.15) / (1 / 1.1 - 1 / 1.2))
    assert exact.fresh_coin
    assert policy("blend:0.25:random+size-interval:2")[0].share == 0.25


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("local-memory:2", "throughput from 0 to 1"),
        ("local-memory:x", "THROUGHPUT"),
        ("entangled-memory:0.5:1", "written as"),
        ("blend:0.5", "FIRST\\+SECOND"),
        ("blend:0.5:random", "FIRST\\+SECOND"),
        ("blend:random+", "FIRST\\+SECOND"),
        ("blend:1.5:random+classical", "share must be from 0 to 1"),
        ("blend:0.5:random+oracle", "routers can run, not oracle"),
        ("blend:0.5:random+nothing", "unknown policy 'nothing'"),
        ("blend:random+always-bunch", "cannot reach the throughput"),
    ],
)
def test_a_wrong_name_says_what_to_write(name, words):
    with pytest.raises(InputError, match=words):
        policy(name)


def test_nested_policies_are_stored_whole_and_checked(tmp_path):
    rules, path = (
        {name: ROUTER_RULES[name] for name in ROUTER_RULES if "blend" in name},
        tmp_path / "s",
    )
    make_strategy(LIGHT, rules, "blend by time").save(path)
    assert Strategy.read(path).rules == rules
    assert registry.customs(rules["blend by index"]) == [ROUTER_RULES["custom"]]
    good = path.read_text()
    for change, words in [
        ({"rows": [["0"], ["1"]]}, "3 rows of 30 entries"),
        ({"rows": [["+" * 30] * 3] * 2}, "no pair to measure"),
        ({"rows": [["2" * 30] * 3] * 2}, "not '2'"),
        ({"gap_cuts": [2, 1]}, "rising order"),
        ({"drain": 0}, "drain"),
    ]:
        data = json.loads(good)
        data["rules"]["blend by time"]["first"]["table"] |= change
        path.write_text(json.dumps(data))
        with pytest.raises(InputError, match=words):
            Strategy.read(path)
    huge = Entangled((Angles("polynomial", ((1e300,), (0.0,))),), MIXTURE)
    with pytest.raises(InputError, match="coefficients"):
        RunSpec(rule=Blend(MIXTURE, huge, 0.5, 100))
