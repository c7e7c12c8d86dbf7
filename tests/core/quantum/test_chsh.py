import itertools
import math

import numpy as np
import pytest

from bellroute.quantum import chsh

SETTINGS = list(itertools.product((0, 1), repeat=2))


def test_the_angles_reach_the_quantum_limit():
    value = sum(
        chsh.score(x, y, 1, 1) * math.cos(2 * (chsh.ANGLES[0][x] - chsh.ANGLES[1][y]))
        for x, y in SETTINGS
    )
    assert value == pytest.approx(2 * math.sqrt(2)) == chsh.QUANTUM_LIMIT


def test_no_table_of_outcomes_passes_the_classical_limit():
    tables = list(itertools.product((1, -1), repeat=2))
    values = [
        chsh.estimate(chsh.score(x, y, a[x], b[y]) for x, y in SETTINGS)[0]
        for a, b in itertools.product(tables, repeat=2)
    ]
    assert max(values) == 2 == chsh.CLASSICAL_LIMIT


def test_no_rounds_give_no_estimate_and_a_few_wins_give_no_certainty():
    assert chsh.estimate([]) is None
    value, error = chsh.estimate([1] * 5)
    assert value == 4
    assert value - 1.96 * error < 2


@pytest.mark.parametrize("rounds", [30, 1000])
def test_the_error_covers_the_truth_about_95_times_in_100(rounds):
    wins = np.random.default_rng(1).random((1000, rounds)) < math.cos(math.pi / 8) ** 2
    estimates = [chsh.estimate((2 * row - 1).tolist()) for row in wins]
    covered = np.mean([abs(s - chsh.QUANTUM_LIMIT) < 1.96 * error for s, error in estimates])
    assert 0.92 < covered < 0.995
