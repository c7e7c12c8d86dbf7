"""The bounds on every classical policy, and the policies that must not go below them."""

from dataclasses import replace

import numpy as np
import pytest

from bellroute import Experiment, InputError, simulate
from bellroute.policies import registry
from bellroute.solver.informed.bound import InformedSolver, Relaxation, pair_cost
from bellroute.solver.informed.knots import knots_of
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import resolve
from tests.core.solver.holding import Requests, search

WIN = Experiment(sizes="values:1,10", load=0.02, split=0.4, order="short-first")


def bound_of(experiment):
    return InformedSolver(experiment.model).bound(experiment.model.throughput(experiment.split))


def test_the_exact_argument_gives_its_worked_figures():
    model, kappa = WIN.model, 0.25589
    cost = pair_cost(model, knots_of(model.sizes, 10), kappa * 2 * 0.98 / 0.02)
    loss = 2 * (1 - model.throughput(0.4)) * 0.98 / 0.02
    assert (cost, loss) == pytest.approx((0.76417, 2.66926), abs=1e-5)
    bound = bound_of(WIN)
    assert bound.exact_bound == pytest.approx((cost - kappa * loss) / (1 + 0.04 * cost), abs=1e-5)
    assert (bound.exact_bound, bound.wait_bound) == pytest.approx((0.0787, 0.1008), abs=5e-5)
    assert bound.error < 2e-4 and bound.exact_sizes


def test_the_exact_bound_proves_the_win_up_to_a_load_of_about_0_0205():
    def margin(load):
        at = replace(WIN, load=load)
        knots, short = knots_of(at.model.sizes, 10), 1 - at.model.throughput(0.4)
        costs = {price: pair_cost(at.model, knots, price) for price in np.arange(23, 26, 0.005)}
        exact = max((cost - price * short) / (1 + 2 * load * cost) for price, cost in costs.items())
        return exact - Solver(at.model).entangled(0.4).figures.wait

    assert margin(0.0203) > 0 > margin(0.0208)


def test_the_numerical_bound_agrees_with_an_independent_calculation_at_load_0_05():
    assert bound_of(replace(WIN, load=0.05)).wait_bound == pytest.approx(0.110, abs=5e-4)


@pytest.mark.parametrize(
    ("load", "split", "wait"), [(0.02, 0.4, 0.1136), (0.05, 0.4, 0.1423), (0.8, 0.35, 4.187)]
)
def test_the_unbalanced_rival_has_its_figures_and_is_never_worse_than_balanced(load, split, wait):
    at = replace(WIN, load=load, split=split)
    figures = resolve("unbalanced", at).figures
    assert figures.wait == pytest.approx(wait, rel=1e-3)
    assert figures.throughput == pytest.approx(at.model.throughput(split))


@pytest.mark.parametrize(
    "changes", [{}, {"sizes": "exp", "load": 0.5, "order": "random", "baseline": "setup:1"}]
)
def test_the_unbalanced_rival_runs_by_name_as_its_formula_says(changes):
    at = replace(WIN, policies="unbalanced", pairs=1_000_000, **changes)
    found, ran = resolve("unbalanced", at), simulate(at, workers=1).policies["unbalanced"]
    assert found.rule.kind == "unbalanced"
    for name in ("wait", "throughput", "split"):
        seen = getattr(ran, name)
        assert abs(getattr(found.figures, name) - seen.mean) < 2.5 * (seen.high - seen.mean)
    with pytest.raises(InputError, match="four maps"):
        replace(found.rule, maps=found.rule.maps[:3])


@pytest.mark.parametrize("sizes", ["values:1,10", "values:1,2,3,5,8,20"])
def test_with_nothing_to_remember_both_bounds_are_the_classical_certificate(sizes):
    at = replace(WIN, sizes=sizes, load=1e-4)
    bound, classical = bound_of(at), Solver(at.model).classical(0.4).figures.wait
    assert 0.995 * classical < bound.exact_bound <= bound.wait_bound < classical


@pytest.mark.parametrize("baseline", ["warmup", "setup:1"])
def test_rounding_the_sizes_only_lowers_either_bound(baseline):
    model = Experiment(sizes="values:1,2,3,4,6,9,13", load=0.05, baseline=baseline).model

    def costs(count):
        grid = Relaxation(model, knots := knots_of(model.sizes, count), 16, 8)
        return np.array([pair_cost(model, knots, 8.0), grid.cost(8.0) - grid.refund(8.0)])

    true = costs(7)
    for count in (2, 3, 5):
        assert (0.5 * true < costs(count)).all() and (costs(count) < true).all()


def test_where_throughput_is_free_it_has_no_price():
    at = replace(WIN, baseline="linear")
    bound = bound_of(at)
    assert bound.price == 0
    assert 0 < bound.wait_bound < at.model.size_blind(1.0).wait


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "changes"),
    [
        (0, {}),
        (1, {"sizes": "exp", "load": 0.01}),
        (2, {"sizes": "values:2,3,17", "load": 0.06, "baseline": "setup:0.7"}),
        # Warming up is so slow here that waiting for the next pair could pay.
        (3, {"load": 0.3, "warmup_rate": 0.05, "split": 0.1}),
    ],
)
def test_no_policy_built_in_or_found_by_a_search_over_holds_goes_below_the_bound(seed, changes):
    at = replace(WIN, seed=seed, **changes)
    bound, target = bound_of(at), at.model.throughput(at.split)
    # The bound is a line in (throughput, wait), so it holds off the target too.
    least = bound.wait_bound + bound.price * (1 - target)
    assert 0 <= bound.exact_bound <= bound.wait_bound

    table = search(Requests(at, 5000, 0), bound.price, 400, np.random.default_rng(seed))
    batches = Requests(at, 100_000, 1).cost(table, bound.price).reshape(50, -1).mean(axis=1)
    assert batches.mean() > least - 4 * batches.std() / np.sqrt(50)
    # The search must come near enough to have shown a bound that is too high.
    assert seed or batches.mean() < least + 0.1 * bound.wait_bound

    entries = registry.ENTRIES.values()
    names = [
        e.example for e in entries if e.example and e.policy.live and "entangled" not in e.name
    ]
    for name, ran in simulate(
        replace(at, policies=names, pairs=20_000), workers=1
    ).policies.items():
        cost = ran.wait.mean + bound.price * (1 - ran.throughput.mean)
        noise = (
            ran.wait.high
            - ran.wait.mean
            + bound.price * (ran.throughput.high - ran.throughput.mean)
        )
        assert cost > least - 2 * noise, name
