"""The general solver against published values, closed forms and brute force."""

import itertools
import math
import runpy
from dataclasses import astuple
from pathlib import Path
from unittest import mock

import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bellroute import Game, InputError, solve
from bellroute.solver import classical, npa
from bellroute.solver.entangled import GameSolver

EXAMPLES = Path(__file__).parents[3] / "examples" / "games"
# A slow part of `solve`, for tests that do not look at it.
skip_efficiency = mock.patch.object(GameSolver, "critical_efficiency", lambda *_: None)


def example(name):
    return Game.read(EXAMPLES / f"{name}.csv")


def random_game(seed, shape):
    """Payoffs with little to gain by one side alone, so that entanglement often helps."""
    rng = np.random.default_rng(seed)
    payoffs = rng.normal(size=shape)
    payoffs -= 0.9 * (payoffs.mean(axis=2, keepdims=True) + payoffs.mean(axis=3, keepdims=True))
    return Game(payoffs, rng.dirichlet(np.full(shape[0] * shape[1], 9)).reshape(shape[:2]))


def xor_game(matrix):
    return Game(matrix[:, :, None, None] * np.array([[1, -1], [-1, 1]]))


def brute_force(weights):
    inputs, _, actions, _ = weights.shape
    maps = itertools.product(range(actions), repeat=inputs)
    return max(weights[range(inputs), :, each].sum(axis=0).max(axis=1).sum() for each in maps)


sides = st.integers(1, 3)
games = st.builds(random_game, st.integers(0, 999), st.tuples(sides, sides, sides, st.just(2)))


def test_the_examples_are_what_their_script_writes(tmp_path):
    runpy.run_path(EXAMPLES / "make_games.py")["write"](tmp_path)
    made, kept = ({p.name: p.read_text() for p in d.glob("*.csv")} for d in (tmp_path, EXAMPLES))
    assert len(made) == 9
    assert made == kept


@pytest.mark.parametrize(
    ("name", "best_classical", "bell_pair", "best_state"),
    [
        ("chsh", 0.75, 0.8535534, 0.8535534),
        ("hedging", 0.79, 0.8123396, 0.8123396),
        ("rendezvous-3", 5 / 9, 0.5833333, 0.5833333),
        ("rendezvous-5", 0.36, 0.3809017, 0.3809017),
        ("odd-cycle-5", 0.9, 0.9755283, 0.9755283),
        ("gardiner", 1 / 9, 0.1339761, 0.1368174),
        ("fortnow-feige-lovasz", 2 / 3, 2 / 3, 2 / 3),
    ],
)
@skip_efficiency
def test_published_values(name, best_classical, bell_pair, best_state):
    bell, best = solve(example(name)), solve(example(name), state="best")
    assert bell.value.classical == pytest.approx(best_classical, abs=1e-12)
    assert bell.value.entangled == pytest.approx(bell_pair, abs=5e-8)
    assert best.value.entangled == pytest.approx(best_state, abs=5e-8)
    assert bell.value.quantum_bound == pytest.approx(best_state, abs=5e-7)
    assert best.proved_optimal
    assert bell.proved_optimal == (bell_pair == best_state)
    assert (bell.gain == 0) == (bell.critical_fidelity is None) == (bell_pair == best_classical)


@pytest.mark.parametrize("state", [{}, pytest.param({"state": "best"}, marks=pytest.mark.slow)])
@skip_efficiency
def test_the_magic_square_is_always_won_at_dimension_4(state):
    solution = solve(example("magic-square"), dimension=4, **state)
    assert astuple(solution.value) == pytest.approx((8 / 9, 1, 1, 1), abs=1e-9)
    assert solution.proved_optimal
    # White noise wins half of the time, and has fidelity 1/16.
    assert solution.critical_fidelity == pytest.approx(1 / 16 + 15 / 16 * 7 / 9, abs=1e-6)
    strategy = solution.strategy
    assert strategy.game.value(strategy.mean_behaviour()) == pytest.approx(1, abs=1e-9)


@settings(max_examples=20)
@given(games, st.sampled_from([{}, {"state": "best"}, {"fidelity": 0.98, "noise": "damping"}]))
def test_values_are_in_order_and_the_strategies_reach_them(game, options):
    solution = solve(game, **options)
    value, strategy = solution.value, solution.strategy
    assert value.classical == pytest.approx(brute_force(game.weights), abs=1e-12)
    assert value.classical <= value.entangled <= value.quantum_bound <= value.oracle
    assert game.value(strategy.behaviour(None)) == pytest.approx(value.classical, abs=1e-12)
    assert game.value(strategy.mean_behaviour()) == pytest.approx(value.entangled, abs=1e-9)
    # `solve` keeps rounding from upsetting that order, so the bound is also checked as it comes.
    assert npa.quantum_bound(game.weights, value.entangled + 1e-6)[0] >= value.entangled - 1e-12


@settings(max_examples=12)
@given(
    st.sampled_from(["gardiner", "hedging"]).map(example) | games,
    st.sampled_from([-1000, -0.5, 7]),
    st.sampled_from([1e-9, 1, 1e9]),
)
def test_shifting_scaling_and_renaming_change_nothing_else(game, shift, scale):
    names = [[f"{-place} <&>" for place in range(count)] for count in game.payoffs.shape]
    changed = Game(scale * (game.payoffs + shift), game.chances, names[:2], names[2:])
    with skip_efficiency:
        before, after = solve(game), solve(changed)
    restored = np.array(astuple(after.value)) / scale - shift
    assert restored == pytest.approx(astuple(before.value), abs=1e-6)
    assert after.gain / scale == pytest.approx(before.gain, abs=1e-8)
    assert after.critical_fidelity == pytest.approx(before.critical_fidelity, abs=1e-5)
    assert after.proved_optimal == before.proved_optimal


def test_the_order_of_labels_and_of_sides_changes_no_value():
    game = example("gardiner")
    turned = Game(game.payoffs[[2, 0, 1], :, ::-1].transpose(1, 0, 3, 2))
    assert astuple(solve(turned).value) == pytest.approx(astuple(solve(game).value), abs=1e-6)


def test_a_heavy_penalty_on_a_spare_action_hides_no_gain():
    spare = ((0, 0), (0, 0), (0, 1), (0, 1))
    solution = solve(Game(np.pad(example("chsh").payoffs, spare, constant_values=-1e6)))
    assert solution.value.entangled == pytest.approx(math.cos(math.pi / 8) ** 2, abs=1e-6)


@pytest.mark.parametrize("shape", [(7, 8, 2, 2), (9, 5, 2, 4), (5, 9, 3, 2), (4, 4, 3, 5)])
def test_the_compiled_search_agrees_with_brute_force(shape, monkeypatch):
    monkeypatch.setattr(classical, "_MAX_TABLE", 0)
    monkeypatch.setattr(classical, "_BLOCK", 5)
    weights = random_game(1, shape).weights
    assert classical.best_classical(weights)[0] == pytest.approx(brute_force(weights), abs=1e-12)


@pytest.mark.parametrize("iterations", [0, 2, 5])
def test_the_bound_holds_when_the_program_is_stopped_early(iterations, monkeypatch):
    stopped = clarabel.DefaultSettings()
    stopped.max_iter = iterations
    monkeypatch.setattr(clarabel, "DefaultSettings", lambda: stopped)
    weights = example("gardiner").weights
    assert npa._program(weights, list(npa._rows(weights.shape, 1, 2))) > 0.1368175


def test_both_methods_give_tsirelsons_bound():
    game = xor_game(np.random.default_rng(2).normal(size=(8, 9)))
    large = npa.tsirelson_bound(npa.correlator(game.weights))
    assert large == pytest.approx(npa.quantum_bound(game.weights)[0], abs=1e-6)


def test_a_game_past_the_programs_size_names_its_looser_bound():
    game = random_game(3, (2, 70, 2, 2))
    assert npa.quantum_bound(game.weights) == (game.oracle, "the oracle's value")


def test_a_game_with_too_many_maps_is_refused_with_the_limit():
    with pytest.raises(InputError, match=r"2\^31 maps .* limit is 30 inputs with two actions"):
        GameSolver(random_game(0, (31, 40, 2, 2)))
