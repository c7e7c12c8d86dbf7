"""A run that has not met its sizes' tail says so, and names no winner."""

from dataclasses import replace

import numpy as np
import pytest

from bellroute import Experiment, advise, frontier, simulate
from bellroute.simulator.run import simulate_plan
from bellroute.solver.planning import make_plan

LIGHT = ("exp", "gamma:0.1", "lognormal:1", "pareto:5", "values:1,1000")
HEAVY = ("gamma:0.01", "lognormal:1.5", "lognormal:2.5", "lognormal:4", "pareto:2.01", "pareto:3")


@pytest.mark.slow
@pytest.mark.parametrize("sizes", LIGHT + HEAVY)
def test_intervals_cover_the_exact_wait_or_the_result_says_not_to_trust_them(sizes):
    """Over 100 seeds a share of 95% has a standard error of 2%, so 85% is a wide margin."""
    experiment = Experiment(sizes=sizes, load=0.3, pairs=8000, policies="always-split")
    plan, covered = make_plan(experiment), []
    for seed in range(100 if sizes in LIGHT else 3):
        result = simulate_plan(replace(experiment, seed=seed), plan)
        assert any("cannot be trusted" in note for note in result.notes) == (sizes in HEAVY)
        wait = result.policies["always-split"].wait
        covered.append(wait.low <= plan.theory["always-split"].wait <= wait.high)
    assert sizes in HEAVY or np.mean(covered) >= 0.85


def test_a_longer_run_earns_trust():
    short = simulate(Experiment(sizes="lognormal:1.2", pairs=2000, policies="random"))
    pairs = int(short.notes[-1].split()[-2])
    longer = simulate(Experiment(sizes="lognormal:1.2", pairs=pairs, policies="random"))
    assert not any("trusted" in line for line in (*longer.notes, *longer.finding))


def test_no_study_names_a_winner_from_an_unseen_tail():
    experiment = Experiment(sizes="lognormal:3", pairs=5000)
    result = simulate(experiment)
    assert result.finding[0].startswith("No winner is named")
    assert result.verdict != "advantage" and not any("waited" in each for each in result.finding)
    assert "simulated rivals are left out" in " ".join(frontier(experiment, points=2).finding)
    advice = advise(experiment, equal_treatment=True, max_wait=5000)
    assert advice.finding[0].startswith("No winner is named") and not advice.clear_winner
    assert advice.policies["local-least-work"].objective.low is None
