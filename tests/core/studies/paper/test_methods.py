"""The paper's own methods: polynomial angles, equal thresholds and the grid bound."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from bellroute.experiment.experiment import Experiment
from bellroute.quantum.link import Link
from bellroute.solver.equal_thresholds import _along_constraint, grid_bound
from bellroute.solver.hull import corners
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import resolve
from bellroute.solver.polynomial import Fit, quadrature
from tests.core.solver.exact import correlation, split_and_wait


def resolved(name, **options):
    experiment = Experiment(**options)
    return resolve(name, experiment, Solver(experiment.model))


def test_gradients_match_finite_differences():
    model = Experiment().model
    fit, at = Fit(model, quadrature(model), 2), np.array([0.1, -0.4, 0.2, 0.3, 0.5, -0.1])
    expected = optimize.approx_fprime(at, lambda c: fit.at(c)[0])
    assert fit.at(at)[1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("sizes", "split"),
    [("exp", 0.7), ("gamma:0.2", 0.2), ("lognormal:1.5", 0.1), ("pareto:2.5", 0.3)],
)
def test_polynomial_figures_hold_on_fresh_sizes(sizes, split):
    found = resolved("entangled-poly:2", sizes=sizes, split=split)
    model = Experiment(sizes=sizes).model
    # Jobs and work are each sampled by their own even grid of quantiles, so tails add no noise.
    grids = [model.sizes.upper_quantile((np.arange(50_000) + 0.5) / 50_000, k) for k in (0, 1)]
    a, b = (
        tuple(np.exp(2j * np.polyval(role[::-1], grid)).mean() for grid in grids)
        for role in found.rule.options[0].roles
    )
    both = np.outer(a, np.conj(b)).real
    reached, saving = (1 - both[0, 0]) / 2, (2.5 - np.vdot([[0, 0.25], [0.25, 2]], both)) / 2
    assert reached == pytest.approx(split, abs=5e-4)
    assert model.wait(saving) == pytest.approx(found.figures.wait, abs=3e-3)
    best = resolved("entangled", sizes=sizes, split=split).figures
    assert best.wait_bound <= found.figures.wait < model.size_blind(split).wait - 0.1


@pytest.mark.parametrize("split", [0, 0.3, 1])
def test_constant_angles_ignore_sizes(split):
    blind = Experiment().model.size_blind(split).wait
    assert resolved("entangled-poly:0", split=split).figures.wait == pytest.approx(blind)


@pytest.mark.parametrize(
    "link", [Link(), Link(fidelity=0.85, availability=0.6), Link(availability=0)]
)
def test_polynomial_figures_are_those_of_the_link(link):
    experiment = Experiment(sizes="values:1,2,3,9", link=link)
    found = resolve("entangled-poly:2", experiment, Solver(experiment.model))
    sizes = experiment.distribution.values
    both = link.availability * (4 * link.fidelity - 1) / 3 * correlation(found.rule, sizes)
    both += (1 - link.availability) * correlation(found.rule.fallback, sizes)
    split, wait = split_and_wait(0.8, sizes, both)
    assert (found.figures.split, found.figures.wait) == pytest.approx((split, wait))
    assert found.figures.throughput == pytest.approx(0.5 / (0.5 + 0.4 * (1 + split)))
    assert ("splits 0.236 of pairs" in found.note) if link.fidelity < 1 else found.note is None


def test_polynomial_figures_follow_the_order():
    found = resolved("entangled-poly:2", sizes="values:1,3", order="short-first")
    sizes = np.array([0.5, 1.5])
    bunched = (1 + correlation(found.rule, sizes)) / 2
    saved = 2 * np.outer(sizes, sizes) + np.minimum.outer(sizes, sizes) / 2
    assert found.figures.wait == pytest.approx(2 * 1.25 + (bunched * saved).mean())


def test_equal_thresholds_match_the_closed_form():
    found = resolved("classical-equal")
    [option] = found.rule.options
    cut = -math.log((1 - math.sqrt(0.6)) / 2)
    assert option.cuts == pytest.approx((cut, cut))
    plain = math.sqrt(0.6)
    scaled = plain - 2 * cut * math.exp(-cut)
    assert found.figures.wait == pytest.approx(5.25 + scaled**2 + scaled * plain / 4)


@given(st.lists(st.integers(0, 20), min_size=1, max_size=8).filter(any), st.floats(0, 1))
def test_equal_thresholds_hold_any_split_on_any_values(raw, split):
    options = {"sizes": "values:" + ",".join(map(str, raw)), "split": split}
    found, sizes = resolved("classical-equal", **options), Experiment(**options).distribution.values
    assert all(option.cuts[0] == option.cuts[1] for option in found.rule.options)
    reached = split_and_wait(0.8, sizes, correlation(found.rule, sizes))
    assert reached == pytest.approx((split, found.figures.wait), abs=2e-6)
    assert found.figures.wait >= resolved("classical", **options).figures.wait_bound - 1e-4


def test_the_grid_bounds_slope_is_the_derivative():
    at, step = np.array([1.7, 2.5, 6.0]), 1e-6
    low, high = (_along_constraint(0.8, 0.2, at + shift)[0] for shift in (-step, step))
    assert _along_constraint(0.8, 0.2, at)[1] == pytest.approx((high - low) / (2 * step), abs=1e-7)


@pytest.mark.parametrize("split", [0.025, 0.1, 0.2, 0.3, 0.45])
def test_the_grid_bound_brackets_the_exact_optimum(split):
    model, grid = Experiment().model, grid_bound(0.8, split)
    exact = model.wait(0.0) - resolved("classical", split=split).figures.wait
    assert grid.best - 1e-4 <= exact <= grid.bound
    assert grid.interior == (split < 0.2)
    if not grid.interior:
        assert grid.boundary == pytest.approx(exact, abs=1e-4)


def test_the_corners_of_a_concave_hull():
    xs, ys = np.array([0.0, 1, 2, 4, 5]), np.array([0.0, 0, 4, 4, 7])
    assert corners(xs, ys).tolist() == [0, 2, 4]
