"""What must hold for every distribution, load and split."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.solver.hull import Hull, Point
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import make_plan
from bellroute.studies.solution import solve

forms = st.one_of(
    st.floats(0.05, 200).map("gamma:{}".format),
    st.floats(0.05, 3).map("lognormal:{}".format),
    st.floats(2.01, 30).map("pareto:{}".format),
    st.sampled_from(["exp", "values:1", "values:1,10", "values:0,0,1", "values:1,1,1,1000"]),
)
loads = st.floats(0.001, 0.999)


@given(forms, loads, st.floats(0, 1))
@example("exp", 0.5, 1e-16)
@example("exp", 0.5, 1 - 1e-12)
def test_classes_are_ordered_and_bounds_are_tight(sizes, load, split):
    model = Experiment(sizes=sizes, load=load).model
    solver, scale = Solver(model), model.mean_benefit
    oracle, entangled, classical = (
        best(split).figures for best in (solver.oracle, solver.entangled, solver.classical)
    )
    waits = [oracle.wait, entangled.wait, classical.wait, model.size_blind(split).wait]
    assert np.diff(waits).min() >= -1e-5 * scale
    for figures in (entangled, classical):
        assert 0 <= figures.wait - figures.wait_bound <= 1e-3 * scale


@settings(max_examples=10)
@given(forms, loads)
def test_wait_is_falling_and_convex_in_the_split(sizes, load):
    model = Experiment(sizes=sizes, load=load).model
    solver = Solver(model)
    for best in (solver.oracle, solver.entangled, solver.classical):
        waits = np.array([best(step / 10).figures.wait for step in range(11)])
        assert waits[0] - waits[-1] == pytest.approx(model.mean_benefit)
        assert np.diff(waits).max() <= 1e-5 * model.mean_benefit
        assert np.diff(waits, 2).min() >= -1e-5 * model.mean_benefit


def test_bounds_bracket_the_closed_form():
    # At split 0.2 one classical threshold is infinite and the other is ln 5.
    exact = 6.5 - 0.2 * (2.25 * (1 + np.log(5)) + 0.25)
    figures = solve().policies["classical"]
    assert figures.wait_bound <= exact <= figures.wait


def test_the_order_of_questions_does_not_change_the_answers():
    model, splits = Experiment(sizes="lognormal:1").model, [0.7, 0.1, 0.4, 0.25]
    shared = Solver(model)
    for split in splits:
        alone = Solver(model).entangled(split).figures.wait
        assert shared.entangled(split).figures.wait == pytest.approx(alone, rel=1e-9)


@given(st.floats(0, 1))
def test_hull_of_a_smooth_curve(split):
    def best_at(price):
        at = min(max(1 - price / 2, 0.0), 1.0)
        return Point(at, 2 * at - at**2, None, price)

    hull = Hull(best_at, (Point(0.0, 0.0, None), Point(1.0, 1.0, None)), 1e-13)
    mixture = hull.at(split)
    assert mixture.saving == pytest.approx(2 * split - split**2, abs=1e-9)
    assert sum(w * point.split for w, point in mixture.parts) == pytest.approx(split, abs=1e-9)


def test_equal_sizes_leave_nothing_to_gain():
    solution = solve(Experiment(sizes="values:3"))
    assert solution.gain == 0
    assert solution.critical_fidelity is None
    assert solution.strategy.rules["entangled"].kind == "classical"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"load": 1.0}, "grow for ever"),
        ({"load": 0.0}, "load must be"),
        ({"load": float("nan")}, "load must be"),
        ({"split": -0.1}, "split must be from 0 to 1"),
        ({"split": 1.5}, "split must be from 0 to 1"),
        ({"split": float("nan")}, "split must be from 0 to 1"),
        ({"sizes": "pareto:2"}, "no finite second moment"),
        ({"warmup_rate": 0.0}, "warmup-rate must be"),
    ],
)
def test_impossible_models_are_refused(options, words):
    with pytest.raises(InputError, match=words) as caught:
        solve(Experiment(**options))
    assert caught.value.option in options


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("best", "unknown policy 'best'"),
        ("block-round-robin", "needs a finite number"),
        ("block-round-robin:2.5", "whole number"),
        ("size-interval:-1", "the cut must be at least 0, not -1"),
        ("entangled-poly", "entangled-poly:DEGREE needs a finite number"),
        ("entangled-poly:1.5", "whole number"),
        ("entangled-poly:-1", "degree from 0 to 6"),
        ("entangled-poly:7", "degree from 0 to 6"),
        ("classical-equal:2", "must be written as classical-equal, not"),
    ],
)
def test_wrong_policy_names_are_refused(name, words):
    with pytest.raises(InputError, match=words):
        make_plan(Experiment(policies=(name,)))
