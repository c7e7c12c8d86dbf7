"""Advice for an operator's own fleet."""

import numpy as np
import pytest

from bellroute import Experiment, Trace, advise, simulate


def log(count, rate, **more):
    """Requests that take 100 ms on average."""
    rng = np.random.default_rng(0)
    times = rng.exponential(1 / rate, count).cumsum()
    return Trace(rng.exponential(100, count), times, size_unit="ms", **more)


def test_the_saving_over_the_current_policy_is_in_milliseconds():
    fleet = {"routers": 4, "servers": 8, "slots": 4}
    advice = advise(log(10_000, 256), current="round-robin", pairs=2500, pairing="none", **fleet)
    assert advice.workload.load == pytest.approx(0.8, abs=0.02)
    assert advice.strategy.fleet.servers == 8
    best, now = (advice.policies[name] for name in (advice.recommended, "round-robin"))
    assert advice.current.mean.mean == pytest.approx(now.objective_ms.mean - best.objective_ms.mean)
    assert advice.current.mean.low > 0 and advice.current.p99.mean > 0
    assert advice.finding[0].startswith("Switch to") and "under round-robin" in advice.finding[0]
    assert (now.needs, advice.policies["least-connections"].needs) == ("nothing", "replies")


def test_an_idle_fleet_keeps_its_policy():
    advice = advise(
        log(1000, 5), current="round-robin", pairs=200, servers=8, slots=4, pairing="none"
    )
    assert advice.recommended == "round-robin" and advice.finding[0].startswith("Keep round-robin")
    assert advice.policies["round-robin"].response_ms.mean == pytest.approx(100, rel=0.1)


def test_a_cap_gives_the_fewest_servers_under_each_policy():
    # At 5.5 servers' worth of work, random routing is M/M/1, and waits 100 ms · 5.5 / (M − 5.5).
    advice = advise(log(40_000, 55), max_wait=140, pairs=10_000, pairing="none")
    assert f"the advice is for {advice.strategy.fleet.servers}. Run " in advice.finding[0]
    assert advice.feasible and 6 <= advice.strategy.fleet.servers <= 7
    assert advice.policies["random"].fewest_servers == 10
    assert advice.policies["least-connections"].fewest_servers < 9
    assert "fewest servers" in advice.finding[1]
    given = advise(log(1000, 55), max_wait=140, pairs=200, pairing="none", servers=8)
    assert given.policies["random"].fewest_servers is None


@pytest.mark.parametrize(
    "fleet", [{"routers": 1, "servers": 1}, {"routers": 3, "servers": 3, "speeds": "1,1,0.5"}]
)
def test_the_strategy_runs_on_its_fleet_as_it_was_judged(fleet):
    advice = advise(log(1200, 5), pairs=300, min_throughput=0.3, **fleet)
    again = simulate(Experiment(strategy=advice.strategy, policies=advice.deployable, pairs=500))
    assert again.config.settings.fleet == advice.settings.fleet
    assert again.policies[advice.deployable].wait
