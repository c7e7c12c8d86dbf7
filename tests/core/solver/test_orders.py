"""Routing where the shorter of two bunched jobs goes first, or both share the server."""

import numpy as np
import pytest

from bellroute import Experiment, Link, Strategy, simulate, solve
from bellroute.experiment.workload import make_workload
from bellroute.model.joint_sizes import JointSizes
from bellroute.policies import registry
from bellroute.simulator.run import run_on
from bellroute.solver import routing_table
from bellroute.solver.bounds import TableBounds
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import make_plan
from bellroute.solver.routing_table import TableGame

HELD = Experiment(sizes="values:1,10", order="short-first")


@pytest.mark.parametrize(
    ("load", "split", "order", "entangled", "classical", "last_digit"),
    [
        (0.02, 0.69, "random", 0.0934, 0.1092, 1e-4),
        (0.02, 0.4, "short-first", 0.0778, 0.1153, 1e-4),
        (0.05, 0.4, "short-first", 0.1072, 0.1466, 1e-4),
        (0.1, 0.4, "short-first", 0.1606, 0.2034, 1e-4),
        (0.8, 0.35, "short-first", 3.862, 4.187, 1e-3),
    ],
)
def test_the_table_for_held_jobs(load, split, order, entangled, classical, last_digit):
    solver = Solver(HELD.changed(load=load, order=order).model)
    for best, wait in ((solver.entangled, entangled), (solver.classical, classical)):
        figures = best(split).figures
        assert figures.wait == pytest.approx(wait, abs=last_digit / 2)
        assert figures.wait_bound == pytest.approx(figures.wait, abs=1e-5)


@pytest.mark.parametrize(
    ("sizes", "load"), [("exp", 0.02), ("pareto:2.5", 0.7), ("gamma:0.1", 0.3)]
)
def test_binned_classes_are_ordered_and_near_their_bounds(sizes, load):
    model = HELD.changed(sizes=sizes, load=load).model
    solver, scale = Solver(model), model.mean_benefit
    for split in (0, 0.1, 0.4, 0.9):
        oracle, entangled, classical = (
            best(split).figures for best in (solver.oracle, solver.entangled, solver.classical)
        )
        waits = [oracle.wait, entangled.wait, classical.wait, model.size_blind(split).wait]
        assert np.diff(waits).min() >= -1e-5 * scale
        for figures in (entangled, classical):
            assert 0 <= figures.wait - figures.wait_bound <= 0.01 * scale


@pytest.mark.parametrize("seed", range(4))
def test_the_search_meets_the_exact_value_and_few_knots_bound_it(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    sizes = "values:" + ",".join(map(str, rng.lognormal(0, 0.3 + seed / 2, 12)))
    model = HELD.changed(sizes=sizes, load=rng.uniform(0, 1) ** 3).model
    table = TableGame(model.load, JointSizes.independent(model.sizes), model.turns)
    prices = rng.uniform(0.05, 2, 6) * model.mean_benefit
    exact = np.array([table.value(table.classical(price), price) for price in prices])
    monkeypatch.setattr("bellroute.solver.bounds._KNOTS", 4)
    coarse = TableBounds(model)
    assert ([coarse.classical(price) for price in prices] >= exact - 1e-12).all()
    monkeypatch.setattr(routing_table, "BINS", 0)
    assert [table.value(table.classical(p), p) for p in prices] == pytest.approx(exact, abs=1e-12)


@pytest.mark.slow
def test_binned_figures_are_those_of_the_policy_that_runs():
    """The margins are about four standard errors."""
    names = ("entangled", "classical", "oracle", "classical-equal")
    experiment = HELD.changed(sizes="exp", load=0.1, split=0.3, fidelity=0.98, policies=names)
    plan, result = make_plan(experiment), simulate(experiment.changed(pairs=400_000))
    assert plan.theory["entangled"].wait < plan.theory["classical"].wait - 0.005
    for name in names:
        assert result.policies[name].wait.mean == pytest.approx(plan.theory[name].wait, abs=0.004)
        assert result.policies[name].split.mean == pytest.approx(0.3, abs=0.004)


def test_the_gain_ends_at_the_critical_fidelity_and_is_greatest_at_the_peak():
    solution = solve(HELD.changed(load=0.02, split=0.4))
    solver, critical = Solver(HELD.changed(load=0.02).model), solution.critical_fidelity
    above, below = (solver.entangled(0.4, Link(critical + step)) for step in (1e-3, -1e-3))
    assert above.reason is None and "effective fidelity" in below.reason
    waits = [(solver.classical(p), solver.entangled(p)) for p in np.linspace(0.1, 0.9, 17)]
    assert solution.best.gain >= max(a.figures.wait - b.figures.wait for a, b in waits) - 1e-6


def test_a_strategy_file_says_what_it_was_solved_for(tmp_path):
    solve(HELD.changed(split=0.35, efficiency_b=0.95)).strategy.save(tmp_path / "s.json")
    strategy = Strategy.read(tmp_path / "s.json")
    assert (strategy.order, strategy.efficiencies) == ("short-first", (1, 0.95))
    assert Experiment(strategy=strategy).order == "short-first"


def test_shared_servers_get_policies_for_their_game_and_no_figures():
    names = ("entangled", "classical", "entangled-for:0.5", "classical-for:0.5")
    experiment = Experiment(
        sizes="values:1,10", load=0.02, split=0.4, discipline="shared", policies=names
    )
    plan, workload = make_plan(experiment), make_workload(experiment, 100_000)
    assert plan.theory == {}
    assert plan.rules["entangled-for:0.5"] != plan.rules["entangled"]
    assert len(registry.tuning("entangled-for", experiment.model).grid) > 2
    # At light load the wait is E[min(x, y); bunched]: twice that of the held pair, less the queue.
    for name, held in (("entangled", 0.0778), ("classical", 0.1153)):
        wait = run_on(experiment.settings, plan.rules[name], workload).queue_wait.mean()
        assert 1.6 * held < wait < 2 * held
