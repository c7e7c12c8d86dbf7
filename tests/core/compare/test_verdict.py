"""The verdict on one setting, as `solve` and `advise` give it."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bellroute import Experiment, Link, Regimes, Solution, simulate, solve
from bellroute.compare.comparison import Comparison
from bellroute.compare.question import Goal, Question
from bellroute.compare.result import wait_to_beat
from bellroute.compare.verdict import outright, outright_for
from bellroute.reports.kinds import as_text
from bellroute.reports.verdict import verdict
from bellroute.solver.optimal import Solver
from bellroute_cli.main import app

LIGHT = Experiment(sizes="values:1,10", load=0.02, split=0.4, order="short-first", pairs=20_000)


def at_split(experiment):
    return outright_for(experiment, quick=True)


def at_floor(experiment, floor):
    return outright(Comparison(Question(experiment, Goal(min_throughput=floor))))


def words(found):
    return " ".join(verdict(found))


@pytest.fixture(scope="module")
def proved():
    return at_split(LIGHT)


def test_at_light_load_pairs_beat_every_classical_policy(proved):
    assert (proved.verdict, proved.proof) == ("proved", "exact")
    assert (proved.wait, proved.informed.wait_bound) == pytest.approx((0.0778, 0.1008), abs=5e-5)
    assert proved.lead == pytest.approx(0.228, abs=0.002)
    assert "that has a formula is unbalanced" in words(proved)
    assert "an exact bound" in words(proved) and "send each job exactly once" in words(proved)


def test_a_win_says_how_little_throughput_buys_a_classical_router_the_same_wait(proved):
    given_up = proved.concession
    assert 0.97088 < given_up.throughput < proved.throughput
    at = replace(LIGHT, split=given_up.split, policies=given_up.policy, pairs=1_000_000)
    ran = simulate(at, workers=1).policies[given_up.policy]
    # Five standard errors.
    assert ran.wait.mean == pytest.approx(proved.wait, rel=0.02)
    assert ran.throughput.mean == pytest.approx(given_up.throughput, abs=2e-4)
    assert "0.13% less throughput" in words(proved)


def test_under_random_order_the_rivals_still_hold_their_large_jobs():
    found = at_split(replace(LIGHT, split=0.69, order="random"))
    assert (found.verdict, found.proof, found.concession) == ("beaten", None, None)
    assert (found.wait, found.rival.wait.mean) == pytest.approx((0.0934, 0.046), abs=5e-4)
    assert "beaten by classical, with --order short-first" in next(verdict(found))


@pytest.mark.parametrize(
    "changes",
    [
        {"link": Link(fidelity=0.995, availability=0.95, efficiency=0.98)},
        pytest.param({"sizes": "exp", "load": 0.008}, marks=pytest.mark.slow),
    ],
)
def test_where_the_exact_bound_falls_short_the_numerical_one_proves_it(changes):
    found = at_split(replace(LIGHT, **changes))
    assert (found.verdict, found.proof) == ("proved", "numerical")
    assert found.informed.exact_bound < found.wait < found.informed.wait_bound
    assert "a numerical bound" in next(verdict(found))


def test_the_proof_is_lost_at_the_fidelity_that_it_names(proved):
    solver, needed = Solver(LIGHT.model), proved.proof_fidelity
    worse, better = (solver.entangled(0.4, Link(fidelity=needed + s)) for s in (-1e-3, 1e-3))
    assert better.figures.wait < wait_to_beat(proved.informed) < worse.figures.wait


@pytest.mark.slow
def test_just_below_that_fidelity_there_is_no_proof(proved):
    needed = proved.proof_fidelity
    poor = at_split(replace(LIGHT, link=Link(fidelity=needed - 1e-3)))
    assert poor.verdict == "no known rival" and "memory" in poor.rival.policy
    assert poor.proof_fidelity == pytest.approx(needed, abs=1e-4)


def test_at_a_heavier_load_a_rule_with_memory_wins_and_is_named():
    found = at_floor(replace(LIGHT, load=0.2), 0.7474)
    assert found.split == pytest.approx(0.69, abs=1e-3)
    assert found.verdict == "beaten" and found.proof_fidelity is None
    assert found.rival.policy == "local-memory" and found.rival.name in words(found)
    assert found.informed.wait_bound < found.rival.wait.mean < 0.9 * found.wait


def test_a_link_too_poor_to_use_is_beaten():
    assert at_split(replace(LIGHT, link=Link(fidelity=0.6))).verdict == "beaten"


@pytest.mark.parametrize(
    "changes",
    [
        {"arrivals": "mmpp:0.1"},
        {"pairing": "clock:2"},
        {"estimate_error": 0.5},
        {"servers": 4},
        {"discipline": "shared", "slots": 2},
    ],
)
def test_outside_its_model_the_bound_does_not_apply(changes):
    found = at_split(replace(LIGHT, **changes))
    assert found.verdict is None and found.informed is None
    assert "does not apply" in words(found)


def test_a_floor_that_the_entangled_policy_cannot_reach_has_no_verdict():
    found = at_floor(LIGHT, 0.999)
    assert found.verdict is None and "cannot reach" in words(found)


@pytest.mark.slow
def test_solve_gives_the_bound_only_when_asked(proved, tmp_path):
    assert solve(LIGHT).outright is None
    options = [
        "--sizes",
        "values:1,10",
        "--load",
        "0.02",
        "--split",
        "0.4",
        "--order",
        "short-first",
    ]
    ran = CliRunner().invoke(app, ["solve", *options, "--bound", "--json"])
    data = json.loads(ran.stdout)
    assert (data["outright"], data["proof"]) == ("proved", "exact")
    assert data["informed"]["wait_bound"] < data["rival"]["wait"]["mean"] < 0.1137
    assert data["informed"]["wait_bound"] == pytest.approx(proved.informed.wait_bound)
    assert data["informed"]["error"] < 1e-3
    (tmp_path / "solution.json").write_text(ran.stdout)
    assert "Proved, by an exact bound" in Solution.read(tmp_path / "solution.json")._repr_html_()


@pytest.mark.parametrize(("kind", "name"), [(Solution, "solution"), (Regimes, "regimes")])
def test_a_stored_proof_that_let_no_rival_hold_is_shown_as_withdrawn(kind, name):
    stored = kind.read(Path(__file__).parents[2] / f"compatibility/v1-more/{name}/{name}.json")
    for shown in (as_text(stored), stored._repr_html_()):
        assert "withdrawn" in shown and "Proved" not in shown and "provably" not in shown


def test_solve_gives_the_best_state_and_the_efficiency_at_which_the_gain_is_lost():
    lossy = Experiment(sizes="values:1,10", split=0.334).changed(efficiency=0.85)
    bell, best = solve(lossy), solve(lossy, state="best")
    assert (bell.gain, best.gain) == pytest.approx((0, 0.0428), abs=1e-4)
    assert best.critical_efficiency < 0.85 < bell.critical_efficiency < 0.9
    assert "The best state is" in as_text(best)


def test_solve_says_where_the_bound_does_not_apply():
    solution = solve(replace(LIGHT, pairing="clock:2"), bound=True)
    assert solution.outright is None and "does not apply" in solution._repr_html_()
