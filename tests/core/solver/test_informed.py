"""The informed bound, checked against formulas, simulation and policies that it must not exceed."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from bellroute import Experiment, InputError, Link, Policy, simulate
from bellroute.model.sizes import Empirical, parse_sizes
from bellroute.policies import registry
from bellroute.simulator.run import run_policies
from bellroute.solver.informed.kernels import best_maps
from bellroute.solver.informed.knots import knots_of
from bellroute.solver.informed.policy import figures_of, informed_policy, measuring
from bellroute.solver.informed.process import InformedSolver, Process, grid_for
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import resolve
from bellroute.stats.summary import summarise

LIGHT = Experiment(sizes="values:1,10", load=0.02, split=0.69)


def bound_of(experiment):
    return InformedSolver(experiment.model).bound(experiment.model.throughput(experiment.split))


def run(experiment, policies, pairs):
    tallies = run_policies(replace(experiment, pairs=pairs), policies, workers=1)
    return {name: summarise(tally) for name, tally in tallies.items()}


def margin(interval):
    return interval.high - interval.mean


@pytest.mark.parametrize(("load", "expected"), [(0.02, 0.1019), (0.1, 0.1521)])
def test_the_bound_agrees_with_an_independent_calculation_on_a_uniform_grid(load, expected):
    bound = bound_of(replace(LIGHT, load=load))
    assert bound.wait_bound == pytest.approx(expected, rel=0.005)
    assert bound.error < 0.005 * expected
    assert bound.rigorous and bound.exact_sizes


@pytest.mark.parametrize("sizes", ["values:1,10", "values:1,2,3,5,8,20"])
def test_with_nothing_to_remember_the_bound_is_the_classical_certificate(sizes):
    experiment = replace(LIGHT, sizes=sizes, load=1e-4)
    bound, classical = bound_of(experiment), Solver(experiment.model).classical(0.69).figures
    assert bound.exact_sizes
    assert 0.997 * classical.wait < bound.wait_bound < classical.wait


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
        {},
        {"load": 0.2, "baseline": "setup:1.5"},
        {"load": 0.1, "warmup_rate": 30, "link": Link(fidelity=0.98, availability=0.7)},
    ],
)
def test_the_entangled_policy_has_its_exact_figures_on_the_grid(changes):
    experiment = replace(LIGHT, **changes)
    solver, grid = Solver(experiment.model), grid_for(experiment.model, refunds=False)
    exact = solver.entangled(0.69, experiment.link, experiment.demand).figures
    chances = measuring(experiment, solver, 0.69, grid.knots.sizes).chances
    wait, throughput = figures_of(grid, chances)
    assert wait == pytest.approx(exact.wait, rel=2e-3)
    assert 1 - throughput == pytest.approx(1 - exact.throughput, rel=2e-3)
    # With the refunds a grid errs only downward, however coarse it is.
    for nodes in (4, 16):
        coarse = Process(experiment.model, grid.knots, nodes, rigorous=True)
        assert figures_of(coarse, chances)[0] < exact.wait


@pytest.mark.parametrize("baseline", ["warmup", "setup:1"])
def test_coarse_grids_and_rounded_sizes_only_lower_the_cost(baseline):
    model = Experiment(sizes="values:1,2,3,4,6,9,13", load=0.05, baseline=baseline).model
    true = Process(model, knots_of(model.sizes, 7), 32, rigorous=False).cost(8.0)[0]
    for count, nodes in ((7, 4), (7, 8), (7, 32), (2, 32), (3, 32), (5, 32)):
        rough = Process(model, knots_of(model.sizes, count), nodes, rigorous=True)
        assert 0.5 * true < rough.cost(8.0)[0] < true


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
def test_the_policy_that_the_iteration_finds_reaches_the_bound(changes):
    experiment = replace(LIGHT, **changes)
    bound, target = bound_of(experiment), experiment.model.throughput(0.69)
    found = informed_policy(experiment, Solver(experiment.model))
    ran = run(experiment, {"informed": found}, 2_000_000)["informed"]
    assert ran.throughput.mean == pytest.approx(target, abs=1e-4 + 2 * margin(ran.throughput))
    # The 95% interval is about 0.4% of the wait.
    wait = ran.wait.mean + bound.price * (target - ran.throughput.mean)
    assert wait == pytest.approx(bound.wait_bound, rel=0.015)


def test_pairs_also_help_routers_that_know_the_queues():
    names = ("informed", "informed-entangled")
    experiment = replace(LIGHT, load=0.1, warmup_rate=2, split=0.85, pairs=1_000_000)
    bound, target = bound_of(experiment), experiment.model.throughput(0.85)
    results = simulate(replace(experiment, policies=names), workers=1).policies
    without, paired = (
        results[name].wait.mean + bound.price * (target - results[name].throughput.mean)
        for name in names
    )
    assert without == pytest.approx(bound.wait_bound, rel=0.02)
    assert paired < 0.97 * bound.wait_bound


def test_the_informed_policy_refuses_another_fleet():
    with pytest.raises(InputError, match="two routers and two equal servers"):
        simulate(replace(LIGHT, servers=4, policies="informed", pairs=1000))


def test_a_stored_table_of_the_wrong_length_is_refused():
    policy = informed_policy(LIGHT, Solver(LIGHT.model))
    with pytest.raises(InputError, match="do not fit"):
        replace(policy, actions=policy.actions[:-16])


@dataclass(frozen=True)
class RandomTable(Policy):
    """A random, unbalanced map from size, side, place in a schedule and the last gap."""

    seed: int

    def servers_for(self, jobs, outcomes):
        rng = np.random.default_rng(self.seed)
        period, cut, long_gap = rng.integers(1, 5), rng.exponential(), rng.exponential(10)
        times = np.unique(jobs.time)
        gap = np.diff(times, prepend=0.0)[np.searchsorted(times, jobs.time)]
        table = rng.integers(2, size=(2, period, 2, 2))
        return table[
            jobs.side, jobs.pair_index % period, 1 * (jobs.size > cut), 1 * (gap > long_gap)
        ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_classical_policy_built_in_or_random_falls_below_the_bound(seed):
    rng = np.random.default_rng(seed)
    values = ",".join(map(str, rng.integers(1, 30, size=rng.integers(2, 5))))
    experiment = Experiment(
        sizes="exp" if seed == 0 else f"values:{values}",
        load=(0.01, 0.03, 0.1, 0.3)[seed],
        baseline="setup:0.7" if seed == 1 else "warmup",
        warmup_rate=float(rng.uniform(0.3, 3)),
        split=float(rng.uniform(0.4, 0.9)),
        seed=seed,
    )
    solver = Solver(experiment.model)
    names = [
        entry.example
        for entry in registry.ENTRIES.values()
        if entry.example and entry.policy.live and not entry.name.startswith("entangled")
    ]
    # Queue state that is a moment old shows earlier pairs, and not the partner.
    names += ["informed", "stale-least-work:0.001"]
    policies = {name: resolve(name, experiment, solver).rule for name in names}
    policies |= {f"random {n}": RandomTable(100 * seed + n) for n in range(12)}
    results = run(experiment, policies, 150_000)
    bounds, slack = InformedSolver(experiment.model), {}
    for split in (0.3, experiment.split, 0.95):
        target = experiment.model.throughput(split)
        bound = bounds.bound(target)
        for name, ran in results.items():
            # The bound is a line in (throughput, wait), so it holds off the target too.
            line = bound.wait_bound + bound.price * (ran.throughput.mean - target)
            noise = margin(ran.wait) + bound.price * margin(ran.throughput)
            assert ran.wait.mean > line - 2 * noise, name
            slack[name, split] = (ran.wait.mean - line) / ran.wait.mean
    assert slack["informed", experiment.split] < 0.1


def test_at_heavy_load_the_figure_is_only_an_estimate():
    bound = bound_of(replace(LIGHT, load=0.6))
    assert not bound.rigorous
    assert 0 < bound.error < 0.1 * bound.wait_bound


def test_where_throughput_is_free_it_has_no_price():
    experiment = replace(LIGHT, baseline="linear")
    bound = bound_of(experiment)
    assert bound.price == 0
    assert 0 < bound.wait_bound < experiment.model.size_blind(1.0).wait
