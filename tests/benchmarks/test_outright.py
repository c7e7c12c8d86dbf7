"""The search for an outright win, and the exact formulas that it rests on."""

import numpy as np
import pytest

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.policies.random import Random
from bellroute.solver.solution import solve
from bellroute.stats.replay import replay
from bellroute.stats.summary import summarise
from bellroute.stats.tally import batches_of, tally
from benchmarks import outright
from benchmarks.periodic import System
from benchmarks.schedules import Setting, measured, with_pairs, without_pairs


@pytest.mark.parametrize(("indexes", "mirrored"), [(1, False), (3, False), (4, True)])
def test_the_formulas_match_a_run_of_an_arbitrary_policy(indexes, mirrored):
    rng = np.random.default_rng(indexes)
    flat = measured(rng.random((indexes, 13)))
    marginal, joint = 0.6 * flat[:, :2], 0.6 * flat[:, 2:].reshape(-1, 2, 2)
    exact = System((1, 1, 6), 0.5).figures(marginal[None], joint[None], mirrored)[:, 0]

    experiment = Experiment(sizes="values:1,1,6", load=0.5)
    workload = make_workload(experiment, 400_000)
    x, y = ((workload.size[workload.side == side] > 1).astype(int) for side in (0, 1))
    turn, index = np.divmod(np.arange(len(x)), indexes)
    m_a, m_b, both = marginal[index, x], marginal[index, y], joint[index, x, y]
    a = np.where(rng.random(len(x)) < (1 + m_a) / 2, 1, -1)
    b = np.where(rng.random(len(x)) < (1 + (m_b + a * both) / (1 + a * m_a)) / 2, 1, -1)
    server = np.empty(len(workload), dtype=np.int64)
    for side, outcome in enumerate((a, b)):
        server[workload.side == side] = (outcome < 0) ^ (turn % 2 * mirrored)
    served = replay(experiment, Random(), workload, server)
    ran = summarise(tally(workload, served, batches_of(workload), experiment.task))
    for value, found in zip(exact, (ran.wait, ran.size_weighted_wait, ran.throughput), strict=True):
        assert abs(value - found.mean) < found.high - found.low


def test_a_measurement_is_that_of_its_state():
    gamma, a, b = 0.4, np.array([0.3, 1.9]), np.array([-0.7, 2.5])
    state = np.array([np.cos(gamma), 0, 0, np.sin(gamma)])

    def along(turn):
        return np.array([[np.cos(turn), np.sin(turn)], [np.sin(turn), -np.cos(turn)]])

    joint = np.array([[state @ np.kron(along(s), along(t)) @ state for t in b] for s in a])
    alone = np.array([[state @ np.kron(along(s), np.eye(2)) @ state for s in r] for r in (a, b)])
    flat = measured(np.concatenate([[gamma], a, b, np.ones(4), np.zeros(4)]))
    assert flat == pytest.approx([*alone.mean(axis=0), *((joint + joint.T) / 2).ravel()])


def test_the_search_finds_the_solvers_entangled_policy():
    setting, rng = Setting(System((1, 10), 0.8), 20, equal_treatment=True), np.random.default_rng(0)
    plain = without_pairs(setting, 0, 4, rng)
    found = with_pairs(setting, plain, rng)
    split = (0.5 / found.throughput - 0.5) / 0.4 - 1
    solved = solve(Experiment(sizes="values:1,10", split=split)).policies["entangled"]
    assert found.cost < plain.cost - 0.1
    assert found.wait == pytest.approx(solved.wait, rel=1e-3)


def test_the_quick_search_finds_wins_only_against_restricted_rivals(capsys):
    outright.main(["--quick"])
    lines = capsys.readouterr().out.splitlines()
    assert "| equal treatment |" in lines[2]
    assert "| block-round-robin:2 | no |" in lines[2]
    assert "| fresh coin |" in lines[3]
    assert "| classical | yes |" in lines[3]
    assert any(line.startswith("| no memory | yes | 1 of 1 |") for line in lines)
    assert "| every rival | yes | 0 of 1 | none |" in lines
