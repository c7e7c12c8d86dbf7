import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.logs.trace import Trace
from bellroute.model.workload import planned_ticks, serve

TRACE = Trace(np.arange(1.0, 102), np.arange(101.0) ** 2)


def test_a_pair_arrives_together_in_fair_order():
    jobs = make_workload(Experiment(), 20_000)
    assert (jobs.time[::2] == jobs.time[1::2]).all() and (jobs.side[::2] != jobs.side[1::2]).all()
    assert jobs.pair_index.tolist() == np.repeat(np.arange(20_000), 2).tolist()
    assert jobs.rank.tolist() == [0, 1] * 20_000
    assert jobs.side[::2].mean() == pytest.approx(0.5, abs=0.015)
    assert np.corrcoef(jobs.size[::2], jobs.size[1::2])[0, 1] == pytest.approx(0, abs=0.03)


def test_a_longer_run_begins_with_the_shorter_one():
    short, long = (make_workload(Experiment(sizes="gamma:2", pairs=n), 0) for n in (50, 500))
    assert short.size.tolist() == long.size[:100].tolist()


def test_estimates_leave_the_sizes_alone():
    exact, blurred = (make_workload(Experiment(estimate_error=e), 20_000) for e in (0, 0.5))
    assert (exact.size == blurred.size).all() and (exact.estimate == exact.size).all()
    assert np.log(blurred.estimate / blurred.size).std() == pytest.approx(0.5, abs=0.01)


@given(st.lists(st.integers(0, 60), min_size=1, max_size=40), st.integers(0, 20))
def test_a_router_releases_one_request_on_each_tick_as_early_as_it_can(quarters, first_free):
    times, expected = np.sort(quarters) / 4, []
    for time in times:
        tick = expected[-1] + 1 if expected else first_free
        while tick * 0.5 < time:
            tick += 1
        expected.append(tick)
    assert planned_ticks(times, 0.5, first_free).tolist() == expected


def test_a_trace_is_replayed_whole_at_the_load():
    jobs = make_workload(Experiment(trace=TRACE, arrivals="trace", load=0.6), 10)
    assert jobs.size == pytest.approx(TRACE.sizes / 51)
    assert jobs.size.sum() / jobs.time[-1] / 2 == pytest.approx(0.6)
    assert 25 < jobs.side.sum() < 76


def test_neighbouring_rows_of_a_trace_make_pairs():
    jobs = make_workload(Experiment(trace=TRACE, arrivals="trace", pairing="paired"), 10)
    assert np.sort(jobs.size.reshape(50, 2)).ravel() == pytest.approx(TRACE.sizes[:100] / 51)


@given(st.integers(0, 1000), st.sampled_from(["paired", "clock:1.2"]))
def test_the_ideal_servers_are_first_come_first_served(seed, pairing):
    experiment = Experiment(seed=seed, pairing=pairing, sizes="values:0,1,5")
    jobs = make_workload(experiment, 40)
    release, server = jobs.release(experiment.tick), np.random.default_rng(seed).integers(0, 2, 80)
    wait, idle = serve(jobs, release, server)
    free = [0.0, 0.0]
    for row in sorted(range(80), key=lambda row: (release[row], jobs.rank[row])):
        ahead = free[server[row]] - release[row]
        assert (wait[row], idle[row]) == pytest.approx((max(ahead, 0), max(-ahead, 0)), abs=1e-9)
        free[server[row]] = release[row] + max(ahead, 0) + jobs.size[row]
