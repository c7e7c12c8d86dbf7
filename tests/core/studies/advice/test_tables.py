"""What `advise` recommends at light load, where the tuned tables win."""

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


@pytest.mark.slow
def test_where_pairs_lead_it_names_the_rival_that_holds_and_the_link_it_takes():
    light = {"sizes": SIZES, "load": 0.03, "min_throughput": 0.951, "pairs": 200_000}
    advice = advise(**light)
    assert advice.recommended.startswith("entangled-memory:")
    assert advice.outright.verdict == "beaten"
    assert "--order short-first before" in advice.finding[1] and "beats every" not in str(advice)
    assert [name.partition(":")[0] for name in advice.strategy.rules] == [
        "entangled-memory",
        "local-memory",
    ]
    poor = advise(**light, link=Link(fidelity=0.75))
    assert poor.recommended.startswith("local-memory:")
    assert poor.link_needs == advice.link_needs
    assert 0.8 < poor.link_needs.fidelity < 1
