"""Routing as a table, against its fast path."""

from dataclasses import replace

import numpy as np
import pytest

from bellroute import Experiment, Link, solve
from bellroute.model.joint_sizes import JointSizes
from bellroute.quantum.link import Demand
from bellroute.solver.optimal import Solver
from tests.core.games.test_values import example

PERFECT = Link(), Link().quality(Demand(1.0))


def fast(sizes):
    return Solver(Experiment(sizes=sizes).model)


def tabled(sizes):
    return Solver(replace(Experiment().model, joint=sizes))


def test_the_table_of_sizes_1_and_10_gains_what_the_best_split_does():
    table, solver = example("routing-1-10"), fast("values:1,10")
    value = solve(table).value
    assert (value.classical, value.entangled) == pytest.approx((0, 0.300666), abs=5e-7)
    gains = [solver.gain(split, *PERFECT) for split in np.linspace(0, 0.5, 501)]
    assert max(gains) == pytest.approx(0.300666, abs=2e-6)
    built = solver.game(0.334, mean=5.5)
    assert built.inputs == table.inputs == (("1", "10"), ("1", "10"))
    assert built.payoffs == pytest.approx(table.payoffs, abs=1e-6)


@pytest.mark.parametrize(
    "link", [Link(), Link(fidelity=0.95, availability=0.6), Link(fidelity=0.9, noise="dephasing")]
)
def test_the_table_and_the_fast_path_agree_at_a_split(link):
    solver, quality = fast("values:1,3,10"), link.quality(Demand(1.0))
    table = tabled(JointSizes.independent(solver.model.sizes))
    assert table.classical_price(0.3) == pytest.approx(solver.classical_price(0.3))
    gain = solver.gain(0.3, link, quality)
    assert table.gain(0.3, link, quality) == pytest.approx(gain, abs=1e-6)
    assert gain > 0.01


def test_finer_bins_of_continuous_sizes_approach_the_fast_path_from_below():
    solver = fast("exp")
    price = solver.classical_price(0.2)
    exact = solver.model.wait(0.0) - solver.classical(0.2).figures.wait - 0.2 * price
    coarse, fine = (solve(solver.game(0.2, bins=bins)) for bins in (8, 20))
    assert coarse.value.classical <= fine.value.classical <= exact + 1e-9
    assert fine.value.classical == pytest.approx(exact, rel=0.01)
    assert fine.proved_optimal and fine.gain > 0.05


@pytest.mark.parametrize("pairs", [([1, 10], [1, 10]), ([1, 10], [5.5, 5.5])])
@pytest.mark.parametrize("split", [0.2, 0.334])
def test_equal_sizes_or_one_fixed_size_gain_nothing(pairs, split):
    table = tabled(JointSizes.of(*pairs))
    assert table.gain(split, *PERFECT) == 0
    assert solve(table.game(split)).proved_optimal


def test_the_table_keeps_the_chances_of_joint_sizes():
    sizes = JointSizes.of([1, 1, 10], [1, 10, 10], [6, 3, 1])
    assert tabled(sizes).game(0.2).chances == pytest.approx(np.array([[0.6, 0.3], [0, 0.1]]))
