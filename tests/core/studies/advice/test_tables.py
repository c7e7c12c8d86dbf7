"""What `advise` recommends at light load, where the tuned tables win."""

from dataclasses import replace

import pytest

from bellroute import Experiment, Link, advise, simulate
from bellroute.experiment.runs import Standing
from bellroute_services.supervisor import LocalStack
from tests.stacks import post

SIZES = "values:1,10"


@pytest.mark.slow
def test_at_load_0_2_local_memory_wins_and_a_stack_runs_it():
    advice = advise(sizes=SIZES, load=0.2, min_throughput=0.7474, pairs=100_000)
    name = advice.recommended
    assert name.startswith("local-memory:")
    assert (advice.clear_winner, advice.outright.verdict) == (True, "beaten")
    fresh = Experiment(
        sizes=SIZES, load=0.2, policies=(name,), strategy=advice.strategy, pairs=1_000_000, seed=7
    )
    found = simulate(fresh).policies[name]
    assert found.wait.high <= 0.265
    assert found.throughput.high >= 0.7474
    with LocalStack(Standing(advice.strategy), {}) as local:
        sizes_s = [0.001, 0.009, 0.009, 0.001] * 5
        replies = [post(local, s, "/v1/route", service_time=x) for x in sizes_s for s in "ab"]
    assert {reply.status_code for reply in replies} == {200}
    assert len({reply.json()["server"] for reply in replies}) == 2


def light(split):
    """A workload at which pairs once led, with the floor that this split just keeps."""
    workload = {"sizes": SIZES, "load": 0.02}
    return workload | {"min_throughput": Experiment(**workload).model.throughput(split)}


@pytest.mark.slow
def test_pairs_are_not_recommended_where_a_router_that_holds_jobs_beats_them():
    """Pairs that do not hold wait 0.0934 here, and a classical router that holds waits 0.046."""
    asked = light(0.69)
    advice = advise(**asked, pairs=50_000)
    best, name = advice.policies[advice.recommended], advice.recommended
    assert advice.strategy.order == "short-first" and "--order short-first" in advice.finding[0]
    assert not best.uses_pairs and advice.link_needs is None
    assert advice.outright.verdict == "beaten"
    # The printed commands give only the strategy, which must therefore carry the hold.
    again = Experiment(sizes=SIZES, load=0.02, policies=name, strategy=advice.strategy, seed=7)
    found = simulate(replace(again, pairs=200_000), workers=1).policies[name]
    assert found.wait.high < 0.05 and found.throughput.high >= asked["min_throughput"]


@pytest.mark.slow
def test_where_pairs_beat_routers_that_hold_jobs_it_names_the_link_that_they_take():
    advice = advise(**light(0.4), pairs=50_000)
    assert advice.policies[advice.recommended].uses_pairs
    assert (advice.outright.verdict, advice.strategy.order) == ("proved", "short-first")
    assert len(advice.strategy.rules) == 2
    poor = advise(**light(0.4), pairs=50_000, link=Link(fidelity=0.75))
    assert not poor.policies[poor.recommended].uses_pairs
    assert poor.link_needs.fidelity == pytest.approx(advice.link_needs.fidelity, abs=0.01)
    assert 0.8 < poor.link_needs.fidelity < 1
