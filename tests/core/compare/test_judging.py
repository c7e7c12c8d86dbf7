"""Samples, intervals and blends."""

from dataclasses import replace

import numpy as np
import pytest

from bellroute import Experiment, Trace
from bellroute.compare.comparison import Comparison
from bellroute.compare.question import Question
from bellroute.compare.tuning import best_mix
from bellroute.compare.verdict import name_of
from bellroute.stats.result import PolicyResult
from bellroute.studies.advice.description import describe


def made(*names, **options):
    comparison = Comparison(Question(Experiment(**options)))
    return comparison, *map(comparison.candidates.make, names)


def test_a_drifting_log_is_tuned_and_judged_at_one_load_on_separate_rows():
    rng = np.random.default_rng(0)
    sizes = rng.exponential(20, 2000) * np.repeat([1.0, 2.0], 1000)
    times = (rng.exponential(0.1, 2000) * np.repeat([0.2, 3.0], 1000)).cumsum()
    (comparison,) = made(trace=Trace(sizes, times), arrivals="trace", load=0.6)
    candidate = comparison.candidates.make("classical", split=0.2, clock=3.0)
    for sample, rows in zip(
        (comparison.tuning, comparison.judged), np.split(sizes, 2), strict=True
    ):
        workload = next(sample.runs(candidate)).workload
        assert workload.size == pytest.approx(rows / sizes.mean())
        assert workload.size.sum() / 2 / workload.time[-1] == pytest.approx(0.6)
        assert (workload.pair_index / (3.0 * 0.6) >= workload.time - 1e-9).all()
    first, second = describe(comparison.experiment).half_loads
    assert first / second == pytest.approx(7.5, rel=0.2)


def test_the_three_samples_of_a_synthetic_workload_differ():
    (comparison,) = made(pairs=300)
    samples = comparison.tuning, comparison.choosing, comparison.judged
    assert len({sample.workload.size.sum() for sample in samples}) == 3


def test_intervals_of_differences_cover_the_truth():
    # Random routing waits exactly 5.25 at load 0.8 and always-split 4. 85% is a wide margin.
    covered = 0
    for seed in range(60):
        comparison, *policies = made("random", "always-split", pairs=4000, seed=seed)
        simulated = [replace(each, exact=PolicyResult()) for each in policies]
        gain = comparison.judge.excess(*simulated, "wait")
        assert gain.low < gain.high
        covered += gain.low <= 1.25 <= gain.high
    assert covered >= 51


def test_the_best_blend_is_on_the_lower_hull():
    _, *policies = made(*(f"time-slice:{n}" for n in (1, 2, 3, 4)))
    mix = best_mix(dict(zip(policies, [(1, -1), (2.5, 0), (3, 3), (9, 4)], strict=True)), 0)
    assert (mix.first, mix.second) == (policies[0], policies[2])
    assert (mix.share, mix.wait, mix.price) == (0.75, 1.5, 0.5)
    assert best_mix(dict(zip(policies, [(9, -1), (3, 0), (2, 3), (1, 4)], strict=True)), 0) is None


def test_a_mixture_that_blend_cannot_run_is_not_called_a_blend():
    _, plain, coin, replying = made("time-slice:2", "random", "least-connections")
    assert name_of({plain: 0.3, coin: 0.7}) == "a blend of random and time-slice:2"
    assert name_of({plain: 0.3, replying: 0.7}).startswith("an average of least-connections (which")
