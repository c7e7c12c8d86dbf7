"""The three-router game, against QuTiP and against queues run job by job."""

import itertools

import numpy as np
import pytest
import qutip

from bellroute.model.baseline import Baseline
from benchmarks.three_routers import (
    STATES,
    TWOS,
    Game,
    deterministic,
    measure,
    no_signalling,
    search,
    tenths,
    total,
)

OUTCOMES = np.array(list(itertools.product((1, -1), repeat=3)))
PAULI = (qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())
KETS = {
    "GHZ": qutip.ghz_state(3),
    "W": qutip.w_state(3),
    "Bell pair": qutip.tensor(qutip.bell_state("00"), qutip.basis(2, 0)),
}
# No classical strategy takes this sum below −4.
BELL_INEQUALITY = np.array([[6, 3, 3], [3, -2, 1], [3, 1, -2]]) / 6


def born(ket, strategy):
    """The chance of each of the eight outcomes, by the three routers' sizes."""

    def effect(weights, sign):
        return (PAULI[0] + sign * sum(w * p for w, p in zip(weights, PAULI, strict=True))) / 2

    chances = [
        qutip.expect(qutip.tensor(*map(effect, observables, signs)), ket)
        for observables in itertools.product(*strategy)
        for signs in OUTCOMES
    ]
    chances = np.reshape(chances, (len(strategy[0]),) * 3 + (8,))
    assert chances.min() > -1e-12 and np.allclose(chances.sum(-1), 1)
    return chances


def correlations_of(chances):
    return np.array(
        [(chances @ (OUTCOMES[:, i] * OUTCOMES[:, j])).mean(3 - i - j) for i, j in TWOS]
    )


def any_strategy(sizes):
    strategy = np.random.default_rng(3).normal(size=(3, sizes, 4)) * [0, 1, 1, 1]
    strategy[1, 0] = -1, 0, 0, 0
    return strategy / np.linalg.norm(strategy, axis=-1, keepdims=True)


@pytest.mark.parametrize("name", KETS)
def test_correlations_match_qutip(name):
    strategy = any_strategy(2)
    expected = correlations_of(born(KETS[name], strategy))
    assert measure(STATES[name], strategy) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("strategy", [any_strategy(2), np.tile([0.0, 1, 0, 0], (3, 2, 1))])
def test_wait_and_throughput_match_queues_run_job_by_job(strategy):
    game, baseline, count = Game((1, 1, 4), 0.4), Baseline("warmup", 0.5), 400_000
    rng = np.random.default_rng(5)
    seen = rng.choice(2, (count, 3), p=game.chances)
    below = born(KETS["W"], strategy).cumsum(-1)[tuple(seen.T)]
    signs = OUTCOMES[(below < rng.random((count, 1))).sum(1)] * rng.choice((1, -1), (count, 1))
    order = rng.random((count, 3)).argsort(1)
    sizes, signs = (np.take_along_axis(a, order, 1).ravel() for a in (game.sizes[seen], signs))
    times = rng.exponential(3 / (2 * game.load), count).cumsum().repeat(3)
    waits, spells = [], []
    for here in (signs > 0, signs < 0):
        lead = times[here] - (sizes[here].cumsum() - sizes[here])
        idle = np.maximum.accumulate(lead)
        waits, spells = np.r_[waits, idle - lead], np.r_[spells, np.diff(idle)]

    correlations = measure(STATES["W"], strategy)
    # Each margin is at least four standard errors.
    assert waits.mean() == pytest.approx(game.wait(correlations), rel=0.015)
    throughput = baseline.output(spells).sum() / spells.sum()
    assert throughput == pytest.approx(game.throughput(correlations, baseline), abs=0.003)


@pytest.mark.parametrize(("sizes", "beyond"), [(2, 0), (3, 12)])
def test_it_takes_three_sizes_for_a_no_signalling_corner_not_to_be_classical(sizes, beyond):
    def distinct(correlations):
        averaged = (correlations + correlations.mT).mean(1) / 2
        return {tuple(each.ravel()) for each in averaged.round(9)}

    assert len(distinct(no_signalling(sizes)) - distinct(deterministic(sizes)[1])) == beyond


@pytest.mark.parametrize(("name", "least"), [("GHZ", -4), ("W", -4.283), ("Bell pair", -4.097)])
def test_the_search_finds_an_advantage_in_a_game_that_has_one(name, least):
    assert total(BELL_INEQUALITY, deterministic(3)[1]).min() == pytest.approx(-4)
    _, strategy = search(BELL_INEQUALITY, STATES[name])
    found = total(BELL_INEQUALITY, correlations_of(born(KETS[name], strategy)))
    assert found == pytest.approx(least, abs=1e-3)


def test_a_tuned_state_gains_a_little_by_qutips_probabilities():
    game = tenths((1, 3, 10), (2, 2, 6), 0.95)
    state, strategy = search(game.kernel(game.open_prices.max()), None)
    chances = born(qutip.Qobj(state, dims=[[2, 2, 2], [1]]), strategy)
    assert 0.0005 < game.gain(correlations_of(chances)) < game.bound < 0.01
    assert game.gain(deterministic(3)[1]).max() == pytest.approx(0, abs=1e-12)
