"""The verdict on one setting, as `solve` and `advise` give it."""

import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from bellroute import Experiment, Link, Solution, solve
from bellroute.compare.comparison import Comparison
from bellroute.compare.question import Goal, Question
from bellroute.compare.result import wait_to_beat
from bellroute.compare.verdict import outright, verdicts
from bellroute.reports.verdict import verdict
from bellroute.solver.optimal import Solver
from bellroute_cli.main import app

LIGHT = Experiment(sizes="values:1,10", load=0.02, split=0.69, pairs=20_000)


def at_split(experiment):
    return next(verdicts(Comparison(Question(experiment)), [experiment.split], always_bound=True))


def at_floor(experiment, floor):
    return outright(Comparison(Question(experiment, Goal(min_throughput=floor))))


def words(found):
    return " ".join(verdict(found))


@pytest.fixture(scope="module")
def proved():
    return at_split(LIGHT)


def test_at_light_load_pairs_beat_every_classical_policy(proved):
    assert proved.verdict == "proved"
    assert proved.wait == pytest.approx(0.0934, abs=1e-4)
    assert proved.lead == pytest.approx(0.084, abs=0.003)
    assert proved.informed.wait_bound < proved.rival.wait.high
    assert "send each job on arrival" in words(proved)


def test_the_proof_is_lost_at_the_fidelity_that_it_names(proved):
    solver, needed = Solver(LIGHT.model), proved.proof_fidelity
    worse, better = (solver.entangled(0.69, Link(fidelity=needed + s)) for s in (-1e-3, 1e-3))
    assert better.figures.wait < wait_to_beat(proved.informed) < worse.figures.wait


@pytest.mark.slow
def test_just_below_that_fidelity_there_is_no_proof(proved):
    needed = proved.proof_fidelity
    poor = at_split(replace(LIGHT, link=Link(fidelity=needed - 1e-3)))
    assert poor.verdict != "proved"
    assert poor.proof_fidelity == pytest.approx(needed, abs=1e-4)


def test_at_a_heavier_load_a_rule_with_memory_wins_and_is_named():
    found = at_floor(replace(LIGHT, load=0.2), 0.7474)
    assert found.split == pytest.approx(0.69, abs=1e-3)
    assert found.verdict == "beaten" and found.proof_fidelity is None
    assert "local-memory" in found.rival.name and found.rival.name in words(found)
    assert found.informed.wait_bound < found.rival.wait.mean < 0.27 < found.wait


@pytest.mark.slow
def test_a_link_too_poor_to_use_is_beaten():
    assert at_split(replace(LIGHT, link=Link(fidelity=0.6))).verdict == "beaten"


@pytest.mark.parametrize(
    "changes",
    [{"arrivals": "mmpp:0.1"}, {"pairing": "clock:2"}, {"estimate_error": 0.5}, {"servers": 4}],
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
    options = ["--sizes", "values:1,10", "--load", "0.02", "--split", "0.69"]
    ran = CliRunner().invoke(app, ["solve", *options, "--bound", "--json"])
    data = json.loads(ran.stdout)
    assert data["outright"] == "proved"
    assert data["informed"]["wait_bound"] == pytest.approx(proved.informed.wait_bound)
    assert data["informed"]["error"] < 1e-3
    (tmp_path / "solution.json").write_text(ran.stdout)
    assert "Proved: pairs beat every" in Solution.read(tmp_path / "solution.json")._repr_html_()


def test_solve_says_where_the_bound_does_not_apply():
    solution = solve(replace(LIGHT, pairing="clock:2"), bound=True)
    assert solution.outright is None and "does not apply" in solution._repr_html_()
