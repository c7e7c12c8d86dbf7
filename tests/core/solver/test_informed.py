"""The informed policies, checked against formulas and simulation."""

from dataclasses import replace

import numpy as np
import pytest

from bellroute import Experiment, InputError, Link, simulate
from bellroute.model.sizes import Empirical, parse_sizes
from bellroute.simulator.run import run_policies
from bellroute.solver.informed.grid import best_price
from bellroute.solver.informed.knots import knots_of
from bellroute.solver.informed.maps import best_maps
from bellroute.solver.informed.policy import figures_of, informed_policy, measuring
from bellroute.solver.informed.process import Process
from bellroute.solver.optimal import Solver
from bellroute.stats.summary import summarise

LIGHT = Experiment(sizes="values:1,10", load=0.02, split=0.69)


def optimum(experiment):
    """The least wait at the split's throughput, of routers that send on arrival, and its price."""
    model = experiment.model
    coarse, fine, short = (
        Process(model, True),
        Process(model),
        1 - model.throughput(experiment.split),
    )
    price = best_price(model, lambda at: coarse.cost(at) - at * short, 1e-4)
    return fine.cost(price) - price * short, price


def run(experiment, policies, pairs):
    tallies = run_policies(replace(experiment, pairs=pairs), policies, workers=1)
    return {name: summarise(tally) for name, tally in tallies.items()}


def margin(interval):
    return interval.high - interval.mean


@pytest.mark.parametrize(
    ("order", "load", "split", "expected"),
    [
        ("random", 0.02, 0.69, 0.1019),
        ("random", 0.1, 0.69, 0.1521),
        ("short-first", 0.02, 0.4, 0.1025),
        ("short-first", 0.05, 0.4, 0.1147),
        ("short-first", 0.1, 0.4, 0.1412),
    ],
)
def test_the_optimum_agrees_with_an_independent_calculation(order, load, split, expected):
    wait, _ = optimum(replace(LIGHT, order=order, load=load, split=split))
    assert wait == pytest.approx(expected, rel=0.005)


def test_best_maps_finds_what_trying_both_routers_maps_finds():
    costs = np.random.default_rng(0).normal(size=(70, 4, 3, 3))
    x, y = np.indices((3, 3))
    every = np.array(
        [
            [costs[:, 2 * (a >> x & 1) + (b >> y & 1), x, y].sum(axis=(1, 2)) for b in range(8)]
            for a in range(8)
        ]
    )
    least, maps = best_maps(costs)
    assert least == pytest.approx(every.min(axis=(0, 1)))
    assert every.min(axis=1)[maps, np.arange(70)] == pytest.approx(least)


@pytest.mark.parametrize(
    "changes",
    [
        {"order": "short-first"},
        {"load": 0.2, "baseline": "setup:1.5"},
        {"load": 0.1, "warmup_rate": 30, "link": Link(fidelity=0.98, availability=0.7)},
    ],
)
def test_the_entangled_policy_has_its_exact_figures_on_the_grid(changes):
    experiment = replace(LIGHT, **changes)
    solver, grid = Solver(experiment.model), Process(experiment.model)
    exact = solver.entangled(0.69, experiment.link, experiment.demand).figures
    chances = measuring(experiment, solver, 0.69, grid.knots.sizes).chances
    wait, throughput = figures_of(grid, chances)
    assert wait == pytest.approx(exact.wait, rel=2e-3)
    assert 1 - throughput == pytest.approx(1 - exact.throughput, rel=2e-3)


@pytest.mark.parametrize(
    "sizes",
    [
        *map(parse_sizes, ("exp", "lognormal:2", "pareto:2.1", "gamma:1e6")),
        Empirical(np.random.default_rng(0).exponential(size=5000).round(2)),
    ],
)
def test_rounded_sizes_keep_the_mean_and_account_for_the_variance(sizes):
    knots = knots_of(sizes, 10)
    top = knots.sizes[-1]
    cut_square = sizes.second_moment - sizes.above(top, 2) + top**2 * sizes.above(top, 0)
    assert len(knots.sizes) == 10 and not knots.exact
    assert knots.weights.min() >= 0 and knots.weights.sum() == pytest.approx(1)
    assert knots.weights @ knots.sizes + knots.excess == pytest.approx(1)
    assert knots.weights @ knots.sizes**2 == pytest.approx(cut_square + knots.variance)


@pytest.mark.parametrize("changes", [{}, {"load": 0.2, "baseline": "setup:1"}])
def test_the_policy_that_the_iteration_finds_reaches_the_optimum(changes):
    experiment = replace(LIGHT, **changes)
    (least, price), target = optimum(experiment), experiment.model.throughput(0.69)
    found = informed_policy(experiment, Solver(experiment.model))
    ran = run(experiment, {"informed": found}, 2_000_000)["informed"]
    assert ran.throughput.mean == pytest.approx(target, abs=1e-4 + 2 * margin(ran.throughput))
    # The 95% interval is about 0.4% of the wait.
    wait = ran.wait.mean + price * (target - ran.throughput.mean)
    assert wait == pytest.approx(least, rel=0.015)


def test_pairs_also_help_routers_that_know_the_queues():
    names = ("informed", "informed-entangled")
    experiment = replace(LIGHT, load=0.1, warmup_rate=2, split=0.85, pairs=1_000_000)
    (least, price), target = optimum(experiment), experiment.model.throughput(0.85)
    results = simulate(replace(experiment, policies=names), workers=1).policies
    without, paired = (
        results[name].wait.mean + price * (target - results[name].throughput.mean) for name in names
    )
    assert without == pytest.approx(least, rel=0.02)
    assert paired < 0.97 * least


def test_the_informed_policy_refuses_another_fleet():
    with pytest.raises(InputError, match="two routers and two equal servers"):
        simulate(replace(LIGHT, servers=4, policies="informed", pairs=1000))


def test_a_stored_table_of_the_wrong_length_is_refused():
    policy = informed_policy(LIGHT, Solver(LIGHT.model))
    with pytest.raises(InputError, match="do not fit"):
        replace(policy, actions=policy.actions[:-16])
