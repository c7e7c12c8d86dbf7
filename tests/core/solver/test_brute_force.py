"""On a few sizes every strategy can be tried, so the solver's shortcuts can be checked."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from bellroute.model.baseline import Baseline
from bellroute.model.formulas import Model
from bellroute.model.sizes import Empirical
from bellroute.solver.optimal import Solver
from bellroute.solver.pair import Pair
from bellroute.solver.rank_two import RankTwoGame
from tests.core.solver.exact import benefits, correlation, split_and_wait

values = st.lists(st.integers(0, 40), min_size=1, max_size=5).filter(any)
loads = st.sampled_from([0.05, 0.5, 0.8, 0.99])
splits = st.integers(0, 100).map(lambda percent: percent / 100)


def solver_for(load, raw):
    sizes = Empirical(raw)
    return Solver(Model(load, sizes, Baseline("warmup", 0.5))), sizes.values


@given(loads, values, splits)
def test_classical_is_the_best_mixture_of_all_deterministic_strategies(load, raw, split):
    solver, sizes = solver_for(load, raw)
    answers = list(itertools.product((1, -1), repeat=len(sizes)))
    reached, waits = np.transpose(
        [split_and_wait(load, sizes, np.outer(a, b)) for a in answers for b in answers]
    )
    least = optimize.linprog(waits, A_eq=[reached, np.ones_like(reached)], b_eq=[split, 1]).fun
    figures = solver.classical(split).figures
    assert figures.wait == pytest.approx(least, rel=1e-7)
    assert figures.wait_bound == pytest.approx(least, rel=1e-7)


@given(loads, values, splits)
def test_oracle_splits_the_most_worthwhile_pairs(load, raw, split):
    solver, sizes = solver_for(load, raw)
    count = len(sizes)
    rank = np.argsort(np.argsort(-benefits(load, sizes).ravel())).reshape(count, count)
    chance = np.clip(split * count**2 - rank, 0, 1)
    expected = split_and_wait(load, sizes, 1 - 2 * chance)[1]
    assert solver.oracle(split).figures.wait == pytest.approx(expected, rel=1e-7)


@given(loads, values, splits)
def test_rules_reach_the_figures_given_for_them(load, raw, split):
    solver, sizes = solver_for(load, raw)
    for best in (solver.classical(split), solver.entangled(split)):
        reached = split_and_wait(load, sizes, correlation(best.rule, sizes))
        assert reached == pytest.approx((split, best.figures.wait), rel=1e-6, abs=1e-6)


@settings(max_examples=25)
@given(loads, values, st.floats(0.1, 3))
def test_no_quantum_strategy_of_any_dimension_beats_one_bell_pair(load, raw, relative_price):
    """By Tsirelson's theorem the quantum correlations are the inner products of unit vectors."""
    sizes = Empirical(raw)
    game = RankTwoGame(load, sizes.cells().inner, sizes.cells().cuts)
    price = relative_price * game.mean_benefit
    kernel = (price - benefits(load, sizes.values)) / len(raw) ** 2
    b = np.random.default_rng(0).normal(size=(len(raw), 2 * len(raw)))
    for _ in range(1000):
        a = kernel @ b
        a /= np.linalg.norm(a, axis=1, keepdims=True) + 1e-300
        b = kernel @ a
        b /= np.linalg.norm(b, axis=1, keepdims=True) + 1e-300
    found, scale = np.sum(kernel * (a @ b.T)), np.abs(kernel).sum() + 1e-9
    point = game.entangled(price, Pair())
    assert game.value(point, price) == pytest.approx(found, abs=1e-4 * scale)
    assert game.entangled_bound(point.strategy, price) >= found - 1e-9 * scale


def test_the_certificate_holds_for_a_poor_strategy_and_closes_for_the_best():
    cells = Empirical([1, 2, 5, 20]).cells()
    game = RankTwoGame(0.8, cells.inner, cells.cuts)
    best, other = game.entangled(3.0, Pair()), game.entangled(1.5, Pair())
    value = game.value(best, 3.0)
    assert game.value(other, 3.0) < value - 0.01
    assert game.entangled_bound(other.strategy, 3.0) > value
    assert game.entangled_bound(best.strategy, 3.0) == pytest.approx(value, rel=1e-7)
