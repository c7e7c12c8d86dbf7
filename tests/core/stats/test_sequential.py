"""The interval that may be watched, on the decisions that routers really make."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.solver.planning import make_plan
from bellroute.stats.gain import MIN_WATCHED, inferred_gain, running_gain
from bellroute.stats.tally import Served, scores
from tests.reference import decide

RUNS, PAIRS, POOL = 600, 5000, 30_000


@cache
def pool(**options):
    """Each pair's score under entangled less that under classical."""
    experiment = Experiment(policies=("entangled", "classical"), pairs=POOL, **options)
    plan, workload = make_plan(experiment), make_workload(experiment, POOL)
    done, none = np.ones(len(workload), bool), np.zeros(len(workload))
    entangled, classical = (
        scores(
            workload,
            Served(done, decide(experiment, rule, workload).server, none, none, none),
            experiment.load,
            plan.price,
        )
        for rule in plan.rules.values()
    )
    return entangled - classical


def watched(steps):
    """Runs drawn from these steps, whose true gain is therefore exactly their mean."""
    rng = np.random.default_rng(7)
    for _ in range(RUNS):
        drawn = rng.choice(steps, PAIRS)
        yield drawn, running_gain(drawn, np.zeros(PAIRS))


@pytest.mark.parametrize("options", [{}, {"source": "blind"}, {"sizes": "lognormal:1"}])
def test_read_after_every_pair_it_seldom_ever_excludes_the_truth(options):
    steps = pool(**options)
    wrong = [(abs(run.mean - steps.mean()) > run.half).any() for _, run in watched(steps)]
    assert np.mean(wrong) <= 0.05


def test_students_interval_read_the_same_way_is_often_wrong():
    steps, pairs = pool(), np.arange(1, PAIRS + 1)
    half = 1.96 * steps.std() / np.sqrt(pairs)
    wrong = [(abs(run.mean - steps.mean()) > half)[MIN_WATCHED:].any() for _, run in watched(steps)]
    assert np.mean(wrong) > 0.25


def test_the_blind_source_hardly_ever_shows_an_advantage():
    steps = pool(source="blind")
    assert np.mean([(run.mean > run.half).any() for _, run in watched(steps)]) <= 0.01
    # Nor would a classical strategy that was exactly as good as the best one.
    level = steps - steps.mean()
    assert np.mean([(run.mean > run.half).any() for _, run in watched(level)]) <= 0.04


def test_the_default_gain_usually_resolves_within_the_consoles_default_run():
    assert np.mean([(run.mean > run.half).any() for _, run in watched(pool())]) > 0.8


@given(st.integers(1, 600), st.integers(0, 2**32))
def test_it_has_the_reports_estimate_and_a_wider_interval(pairs, seed):
    rng = np.random.default_rng(seed)
    entangled, classical = rng.exponential(size=(2, pairs + 1))
    classical[rng.integers(pairs)] = np.nan
    running, once = running_gain(entangled, classical), inferred_gain(entangled, classical)
    last = running.after(len(running))
    assert (len(running), last.mean) == (pairs, pytest.approx(once.mean))
    if pairs < MIN_WATCHED:
        assert last.low is last.high is None
    else:
        assert last.low < once.low < once.high < last.high
