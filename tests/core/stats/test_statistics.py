import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.model.baseline import Baseline
from bellroute.simulator.run import run_policies
from bellroute.solver.optimal import Solver
from bellroute.stats.gain import inferred_gain, measured_gain
from bellroute.stats.intervals import Interval, ratio
from bellroute.stats.summary import summarise
from bellroute.stats.tally import Served, Tally, batches_of, scores, tally, wait_edges
from tests.core.simulator.cases import pairs_at

LINEAR = Baseline("linear")


def test_a_ratio_over_equal_batches_has_students_interval():
    sums = np.array([3.0, 5, 4, 9, 7])
    found = ratio(sums, np.ones(5))
    assert (found.low, found.high) == pytest.approx(stats.t.interval(0.95, 4, 5.6, stats.sem(sums)))


def test_too_little_data_gives_no_interval():
    assert ratio(np.array([3.0]), np.array([2.0])) == Interval(1.5)
    assert ratio(np.zeros(3), np.zeros(3)) is None
    assert inferred_gain(np.arange(50.0), np.zeros(50)).low is None
    assert inferred_gain(np.array([np.nan]), np.zeros(1)) is None


@given(st.floats(2**-10, 2**25))
def test_a_waits_bin_holds_it_and_is_narrow(wait):
    sums, one = Tally.empty(1), np.ones(1)
    sums.add_jobs(0, one, np.zeros(1, np.int8), 0 * one, wait * one)
    (place,) = np.flatnonzero(sums.histogram)
    low, high = wait_edges()[place : place + 2]
    assert low <= wait < high <= low * (1 + 1 / 64)


def test_figures_by_hand_leave_out_what_failed():
    jobs = pairs_at([0, 1, 14], [1, 3, 0.1], [2, 0.1, 5], [0, 0, 0])
    served = Served(
        done=np.array([1, 1, 1, 1, 1, 0], bool),
        server=np.array([0, 1, 0, 0, 1, 0]),
        buffer_wait=np.array([0, 0, 1, 1, 0, 99.0]),
        queue_wait=np.array([0, 0, 2, 5, 1, 99.0]),
        idle=np.array([1, 3, 0, 0, 12, 99.0]),
    )
    found = summarise(tally(jobs, served, np.zeros(6, int), Baseline("setup", 2)))
    assert (found.measured, found.wait.mean, found.buffer_wait.mean) == (5, 2, 0.4)
    # Up to time 14, server 0 is idle from 7.1 and server 1 from 2. Each loses 2 to setting up.
    assert (found.split.mean, found.throughput.mean) == pytest.approx((0.5, 14.9 / 18.9))
    assert found.size_weighted_wait.mean == pytest.approx(9.7 / 6.2)
    assert (found.wait_by_size[0].jobs, found.wait_by_size[0].wait.mean) == (2, 3.5)
    np.testing.assert_allclose(scores(jobs, served, 0.8, 1.0), [3.75, 0, np.nan])


def test_quantiles_are_within_one_percent():
    jobs = make_workload(Experiment(), 20_000)
    wait, zeros = np.maximum(jobs.size**2 - 0.1, 0), np.zeros(len(jobs))
    served = Served(zeros == 0, jobs.side, zeros, wait, zeros)
    found = summarise(tally(jobs, served, np.arange(len(jobs)) % 20, LINEAR))
    for interval, share in ((found.wait_p50, 0.5), (found.wait_p99, 0.99)):
        assert interval.low < interval.mean < interval.high
        assert interval.mean == pytest.approx(np.quantile(wait, share), rel=0.01)


def test_batches_leave_out_the_warm_up_and_the_stretch_with_one_router():
    jobs = make_workload(Experiment(pairing="clock:1.5"), 2000)
    batch, last = batches_of(jobs), min(jobs.time[jobs.side == side][-1] for side in (0, 1))
    assert (batch[:180] == -1).all() and (batch[jobs.time > last] == -1).all()
    assert np.ptp(np.bincount(batch[batch >= 0], minlength=20)) <= 1
    assert batches_of(jobs, whole=True)[-1] == 19


@pytest.mark.parametrize(("baseline", "axis"), [("warmup", "throughput"), ("linear", "split")])
def test_merely_splitting_more_is_no_gain(baseline, axis):
    experiment = Experiment(pairs=2_000_000, baseline=baseline)
    solver = Solver(experiment.model)
    rules = {split: solver.classical_rule(split) for split in (0.24, 0.2, 0.15, 0.25)}
    more, classical, *neighbours = run_policies(experiment, rules).values()
    assert (classical.wait.sum() - more.wait.sum()) / more.jobs.sum() > 0.1
    gain = measured_gain(more, classical, *neighbours)
    assert gain.low < 0 and abs(gain.mean) < 0.05 and gain.method == f"measured at equal {axis}"
