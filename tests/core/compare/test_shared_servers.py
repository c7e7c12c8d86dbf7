"""The studies on servers that share their time, where every wait is simulated."""

from dataclasses import replace

import pytest

from bellroute import Experiment, Frontier, Regimes, frontier, regimes, simulate, solve
from bellroute.compare import verdict
from bellroute.compare.comparison import Comparison
from bellroute.compare.question import Question

PAIRS = 8000
SHARED = Experiment(discipline="shared", sizes="values:1,10", load=0.02, split=0.4, pairs=PAIRS)
SMALL = 2 / 11


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(verdict, "TUNED_PAIRS", PAIRS)


@pytest.mark.slow
def test_frontier_and_regimes_give_one_verdict_and_claim_no_bound(tmp_path):
    curves = frontier(SHARED, points=3, max_wait=0.3)
    mapped = regimes(SHARED, loads=[0.02], splits=[0.4], lags=[], workers=1)
    (cell,) = mapped.cells
    for found in (cell, curves.outright):
        assert (found.verdict, found.informed, found.proof) == ("no known rival", None, None)
        assert found.rival.name == cell.rival.name and found.tuned.startswith("entangled")
        # A million pairs give 0.141 and 0.203. The margin is over four standard errors.
        assert (found.wait, found.rival.wait.mean) == pytest.approx((0.141, 0.203), rel=0.15)
        assert found.concession.throughput < found.throughput
    assert curves.advantage is None and not curves.informed
    assert len(curves.rivals["entangled-for"]) > 2
    assert all(p.wait_margin and p.wait_bound is None for p in curves.curves["entangled"])
    within = curves.within_wait.policies["classical"]
    assert 0 < within.split < 0.4 and within.wait + within.wait_margin <= 0.3
    for kind, result in ((Frontier, curves), (Regimes, mapped)):
        shown = kind.read(result.save(tmp_path / "result.json"))._repr_html_()
        assert "no bound applies" in shown and "withdrawn" not in shown


def test_solve_simulates_its_waits_where_the_game_is_far_from_them():
    heavy = replace(SHARED, load=0.6, pairs=40_000)
    solution = solve(heavy)
    ran = simulate(
        replace(heavy, strategy=solution.strategy, policies="entangled,classical", seed=1)
    )
    for name, seen in ran.policies.items():
        said = solution.policies[name]
        assert said.wait_bound is None and 0 < said.wait_margin < 0.1 * said.wait
        assert seen.wait.mean == pytest.approx(said.wait, abs=3 * said.wait_margin)
        assert seen.throughput.mean == pytest.approx(said.throughput, abs=0.01)
    assert solution.gain_interval.low < solution.gain < solution.gain_interval.high
    assert solution.pairs_needed is None and "simulated" in solution._repr_html_()


@pytest.mark.parametrize(("discipline", "lag"), [("shared", 0.0), ("fcfs", 0.1)])
def test_a_hold_lets_the_small_job_go_first_where_an_instant_does_not(discipline, lag):
    light = replace(SHARED, discipline=discipline, load=1e-4, order="short-first")
    comparison = Comparison(Question(light, lag=lag))
    plain, *held = verdict.with_holds(comparison, comparison.candidates.make("classical", split=0))
    hold = lag or 0.2
    (both,) = (each for each in held if each.holds == pytest.approx((hold, hold), abs=1e-5))
    # A pair's two waits in all, if it is small, mixed or large.
    if lag:
        waits = SMALL - lag, (SMALL - lag) / 2 + lag + SMALL / 2, 10 * SMALL + lag
    else:
        waits = 2 * SMALL, hold, 20 * SMALL + 2 * hold
    expected = (waits[0] + 2 * waits[1] + waits[2]) / 8
    assert comparison.judge.figure(both, "wait").mean == pytest.approx(expected, rel=0.07)
    assert comparison.tuning.measured(both)[0] != comparison.tuning.measured(plain)[0]
    assert "holding large jobs" in verdict.name_of({both: 1.0})
