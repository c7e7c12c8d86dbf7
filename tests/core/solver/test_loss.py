"""Lost photons, in routing and in any game."""

import math

import numpy as np
import pytest

from bellroute import Experiment, GameStrategy, Link, Policy, simulate, solve
from bellroute.experiment.workload import make_workload
from bellroute.policies.job import Coins, Jobs
from bellroute.policies.mixture import NOT_DETECTED
from bellroute.quantum.link import Demand
from bellroute.reports.game import strategy_rows
from bellroute.simulator.block import whole_block
from bellroute.solver.entangled import GameSolver
from bellroute.solver.optimal import Solver
from bellroute.solver.pair import Pair
from bellroute.solver.planning import make_plan
from bellroute.solver.routing_table import TableGame
from bellroute.solver.sizing import peak, split_chances
from tests.core.games.test_values import example

TWO_SIZES, DEMAND = Experiment(sizes="values:1,10", split=0.334), Demand(1.0)


@pytest.fixture(scope="module")
def solver():
    return Solver(TWO_SIZES.model)


def gain(solver, **options):
    return solver.gain(0.334, link := Link(**options), link.quality(DEMAND))


@pytest.mark.parametrize(
    ("state", "gains"),
    [
        (None, (0.2984, 0.2289, 0.1839, 0.0771, 0)),
        ("best", (0.2984, 0.2312, 0.1909, 0.106, 0.0428)),
    ],
)
def test_the_table_for_loss(solver, state, gains):
    found = [gain(solver, efficiency=each, state=state) for each in (1, 0.97, 0.95, 0.9, 0.85)]
    assert found == pytest.approx(gains, abs=5e-5)


@pytest.mark.parametrize("options", [{}, {"state": "best"}, {"fidelity": 0.96, "noise": "damping"}])
def test_the_gain_ends_at_the_critical_efficiency(solver, options):
    critical = solver.efficiency_needed(0.334, Link(**options))
    assert gain(solver, efficiency=critical + 0.01, **options) > 0
    below = solver.entangled(0.334, Link(efficiency=critical - 0.003, **options))
    assert below.rule == solver.classical_rule(0.334)
    assert f"needs more than {critical:.3f}" in below.reason


@pytest.mark.parametrize(
    "options",
    [
        {"efficiency": 0.85, "state": "best"},
        {"efficiency_a": 0.85, "state": "best", "availability": 0.7, "readout_error_b": (0, 0.02)},
        {"efficiency": 0.95, "fidelity": 0.98, "noise": "damping", "order": "short-first"},
        {"efficiency": 0.98, "sizes": "exp", "fidelity": 0.995},
    ],
)
@pytest.mark.slow
def test_the_simulator_agrees(options):
    """The margins are about four standard errors."""
    experiment = TWO_SIZES.changed(policies=("entangled", "classical"), **options)
    theory, result = make_plan(experiment).theory, simulate(experiment.changed(pairs=300_000))
    expected = theory["classical"].wait - theory["entangled"].wait
    margin = 2 * (result.gain.high - result.gain.mean)
    assert abs(result.gain.mean - expected) < margin < expected / 2
    assert result.policies["entangled"].split.mean == pytest.approx(0.334, abs=0.004)
    assert theory["entangled"].wait_bound <= theory["entangled"].wait


@pytest.mark.parametrize("link", [Link(), Link(efficiency=0.9, state="best")])
def test_a_router_and_the_simulator_decide_alike_on_every_outcome(solver, link):
    rule, block = (
        solver.entangled(0.334, link).rule,
        whole_block(make_workload(TWO_SIZES, 300), None, 1),
    )
    jobs = Jobs(block.side, block.seen, block.pair_index, block.release, Coins(1), block)
    outcomes = np.random.default_rng(0).choice(np.int8([1, -1, 0, NOT_DETECTED]), len(jobs))
    told = [{0: None, NOT_DETECTED: 0}.get(each, each) for each in outcomes.tolist()]
    assert rule.servers_for(jobs, outcomes).tolist() == [*map(rule.server, jobs, told)]


@pytest.mark.parametrize(
    "link", [Link(efficiency=0.85, state="best"), Link(efficiency=0.95, availability=0.5)]
)
def test_no_split_beats_the_one_that_the_best_price_gives(solver, link):
    splits, quality = np.linspace(0.05, 0.95, 19).tolist(), link.quality(DEMAND)
    best = peak(solver, link, DEMAND).gain
    assert best - 2e-3 < max(solver.gain(each, link, quality) for each in splits) <= best + 1e-6


class Strict(Policy):
    def angle(self, job):
        return 0.0

    def server(self, job, outcome):
        return {1: 0, -1: 0, None: 1}[outcome]


@pytest.mark.slow
def test_a_users_policy_is_told_none_when_nothing_is_detected():
    result = simulate(
        Experiment(policies=(Strict,), load=0.2, link=Link(efficiency=0.8), pairs=5000)
    )
    (figures,) = result.policies.values()
    assert figures.split.mean == pytest.approx(2 * 0.8 * 0.2, abs=0.03)


@pytest.mark.parametrize(("efficiency", "state"), [(0.95, None), (0.95, "best"), (0.835, "best")])
def test_routings_search_and_the_general_one_agree(efficiency, state):
    solver = Solver(Experiment(sizes="values:1,3,10").model)
    table, price = TableGame(0.8, solver.inputs()), solver.classical_price(0.3)
    link = Link(efficiency=efficiency, state=state)
    quality = link.quality(DEMAND)
    found = table.entangled(price, Pair.of(link, quality.states[0]))
    ours = (table.value(found, price) - table.value(table.classical(price), price)) / 2
    assert ours > 1e-4
    assert GameSolver(table.game(price)).entangled(link, quality)[1] == pytest.approx(
        ours, abs=1e-7
    )


def test_chsh_is_lost_at_0_828_and_at_two_thirds_with_the_best_state():
    bell, best = (solve(example("chsh"), efficiency=0.8, state=state) for state in (None, "best"))
    assert bell.critical_efficiency == pytest.approx(2 * math.sqrt(2) - 2, abs=1e-7)
    assert best.critical_efficiency == pytest.approx(2 / 3, abs=1e-3)
    assert bell.gain == 0 < best.gain


def test_hedging_needs_the_best_state_and_its_file_keeps_the_defaults(tmp_path):
    bell, best = (solve(example("hedging"), efficiency=0.95, state=s) for s in (None, "best"))
    assert bell.gain == 0
    assert best.value.entangled == pytest.approx(0.7918677, abs=5e-8)
    assert best.critical_efficiency == pytest.approx(0.941, abs=5e-4)
    best.strategy.save(tmp_path / "s.json")
    strategy = GameStrategy.read(tmp_path / "s.json")
    assert strategy.game.value(strategy.mean_behaviour()) == pytest.approx(0.7918677, abs=5e-8)
    assert all("if_lost" in row for row in strategy_rows(strategy))


def test_loss_at_one_side_combines_with_noise_readout_and_availability():
    options = {"efficiency_a": 0.9, "fidelity": 0.97, "readout_error": 0.01, "availability": 0.5}
    chsh = 2 * math.sqrt(2) * 0.9 * 0.96 * 0.98**2
    assert solve(example("chsh"), **options).gain == pytest.approx(0.5 * (chsh - 2) / 8, abs=1e-8)


@pytest.mark.parametrize(
    "link",
    [
        Link(efficiency=0),
        Link(efficiency=0.97, state=[0, 0.6, 0.8j, 0]),
        Link(efficiency=0.98, pair_rate_hz=2, t1_ms=10_000, t2_ms=8000),
        Link(efficiency_b=0.9, state="best", pair_rate_hz=1),
    ],
)
@pytest.mark.parametrize("force", [False, True])
def test_the_figures_follow_from_the_stored_angles_and_defaults(solver, link, force):
    best, sizes = solver.entangled(0.3, link, DEMAND, force), np.array([1, 10]) / 5.5
    assert best.rule.may_measure() == (force or link.efficiency > 0)
    if best.rule.may_measure():
        splits = split_chances(best.rule, sizes, link, DEMAND) / 4
        wait = solver.model.wait((splits * solver.model.benefit(sizes[:, None], sizes)).sum())
        assert (splits.sum(), wait) == pytest.approx((0.3, best.figures.wait), abs=1e-7)
