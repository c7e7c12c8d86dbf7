"""Logs that name the routers, through every study."""

import subprocess
import sys

import numpy as np
import pytest

import bellroute
from bellroute import Experiment, InputError, Link, Strategy, Trace, simulate, solve
from bellroute.experiment.workload import make_workload
from bellroute.model.joint_sizes import paired_rows

RNG = np.random.default_rng(1)
TWO = np.tile([1.0, 10.0], 500)
EQUAL, FIXED = (TWO, TWO), (TWO, np.full(1000, 5.5))
# Router B's sizes are larger, and a fifth of them follow A's.
X, Y = RNG.exponential(size=(2, 4000))
PARTLY = X, 1.5 * np.where(RNG.random(4000) < 0.2, X, Y)
FEW_SIZES = np.repeat([[1, 1, 10, 10], [2, 12, 2, 12]], [300, 200, 200, 300], axis=1)


def logged(pairs, /, **options):
    count = len(pairs[0])
    times = np.repeat(np.random.default_rng(2).exponential(size=count).cumsum(), 2)
    order = np.random.default_rng(3).permutation(count)
    trace = Trace(np.transpose(pairs)[order].ravel(), times, routers=np.tile([0, 1], count))
    return Experiment(trace=trace, **options)


@pytest.mark.parametrize("pairs", [EQUAL, FIXED])
def test_equal_sizes_or_one_fixed_size_gain_nothing_in_any_study(pairs):
    given = logged(pairs, split=0.3, pairs=2000, policies=("entangled", "classical"))
    solution = solve(given)
    assert solution.gain == 0 and solution.best is None
    assert solution.critical_fidelity_any_split is None
    assert bellroute.data_sheet(given).perfect_gain == 0
    assert not np.any(bellroute.link_map(given).gains)
    assert bellroute.frontier(given, rivals=False).advantage is None
    ran = simulate(given).policies
    assert ran["entangled"].wait == ran["classical"].wait


@pytest.mark.slow
@pytest.mark.parametrize("pairs", [EQUAL, FIXED])
def test_nor_in_the_advice(pairs):
    advice = bellroute.advise(logged(pairs, pairs=2000), fresh_coin=True, min_throughput=0.49)
    assert advice.policies["entangled"].wait == advice.policies["classical"].wait
    assert advice.link_needs is None


def test_independent_sizes_give_the_answer_of_a_log_that_names_no_router():
    given = logged((X, Y))
    solution = solve(given)
    assert solution.policies == solve(trace=Trace(given.trace.sizes)).policies
    assert any("pass for independent" in note for note in solution.notes)


@pytest.mark.parametrize("pairs", [pytest.param(PARTLY, marks=pytest.mark.slow), FEW_SIZES])
@pytest.mark.parametrize("link", [Link(), Link(fidelity=0.99, noise="dephasing", availability=0.7)])
def test_simulated_waits_agree_with_the_solved_ones(pairs, link):
    names = ("oracle", "entangled", "classical", "size-interval", "random")
    given = logged(pairs, load=0.5, split=0.3, link=link, pairs=400_000, policies=names)
    result = simulate(given)
    theory = result.config.theory
    for name in names:
        ran = result.policies[name]
        assert ran.wait.mean == pytest.approx(theory[name].wait, rel=0.02)
        assert ran.split.mean == pytest.approx(theory[name].split, abs=0.004)
        assert ran.throughput.mean == pytest.approx(theory[name].throughput, abs=0.004)
    gain = theory["classical"].wait - theory["entangled"].wait
    assert gain > 0.001
    assert result.gain.mean == pytest.approx(gain, abs=4 * result.gain.standard_error)
    assert (theory["classical"].wait_bound is None) == (pairs is PARTLY)


def test_a_router_decides_job_by_job_as_the_simulator_does(tmp_path):
    given = logged(FEW_SIZES, split=0.3, pairs=2000, link=Link(availability=0.5))
    solve(given).strategy.save(tmp_path / "strategy.json")
    rule = Strategy.read(tmp_path / "strategy.json").rules["entangled"]
    assert any(option.steps for option in rule.options)

    class OneByOne:
        def angle(self, job):
            return rule.angle(job)

        def server(self, job, outcome):
            return rule.server(job, outcome)

    ours, theirs = simulate(given.changed(policies=("entangled", OneByOne))).policies.values()
    assert ours.wait.mean == pytest.approx(theirs.wait.mean)


@pytest.mark.slow
def test_live_routers_run_the_strategy_and_servers_an_own_baseline(tmp_path):
    rows = (f"{t},a,{x}\n{t},b,{y}\n" for t, (x, y) in enumerate(FEW_SIZES.T))
    (tmp_path / "log.csv").write_text("time,router,size\n" + "".join(rows))
    (tmp_path / "task.csv").write_text("idle,output\n1,0\n2,1\n")
    flags = "--trace log.csv --router-column router --baseline task.csv --split 0.3 --pairs 3000"
    flags += " --policies entangled,classical --mean-service-ms 3 --out run"
    command = [sys.executable, "-m", "bellroute_cli", "bench", *flags.split()]
    subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120, check=False)
    result = bellroute.Result.read(tmp_path / "run" / "report.json")
    theory = result.config.theory
    gain = theory["classical"].wait - theory["entangled"].wait
    assert result.gain.mean == pytest.approx(gain, abs=4 * result.gain.standard_error)
    assert result.gain.low > 0
    assert theory["entangled"].throughput == pytest.approx(np.exp(-0.52))


def test_rows_with_one_time_are_a_pair_and_the_clock_pairs_the_rest():
    routers, times = np.array([1, 0, 0, 1, 0, 1, 0]), np.array([0, 0, 3, 3.1, 7, 14, 14])
    assert paired_rows(routers, times, 2).T.tolist() == [[1, 0], [2, 3], [6, 5]]
    assert paired_rows(routers, None, 2).T.tolist() == [[1, 0], [2, 3], [4, 5]]


def test_a_paired_replay_keeps_the_pairs_and_their_routers_past_missing_rows():
    whole = logged(FIXED).trace
    kept = np.arange(2000) % 21 > 0
    trace = Trace(whole.sizes[kept], whole.times_s[kept], routers=whole.routers[kept])
    given = Experiment(trace=trace, arrivals="trace", pairing="paired", policies=("classical",))
    workload = make_workload(given, 0)
    assert np.ptp(workload.size[workload.side == 1]) == 0
    assert (workload.time[::2] == workload.time[1::2]).all()
    assert simulate(given).policies["classical"].split.mean == pytest.approx(0.2, abs=0.06)


def test_whole_second_stamps_keep_their_pairs(tmp_path):
    rows = (f"{1_700_000_000 + t},{r},{size}\n" for t, size in enumerate(TWO) for r in "ab")
    (path := tmp_path / "log.csv").write_text("time,router,size\n" + "".join(rows))
    assert np.array_equal(
        *bellroute.read_trace(path, router_column="router").times_s.reshape(-1, 2).T
    )
    assert solve(trace=path, router_column="router").gain == 0
    assert any("--router-column" in note for note in solve(trace=path).notes)


def test_what_assumes_independence_says_so():
    given = logged(EQUAL, pairs=2000)
    assert solve(given, bound=True).no_verdict == "joint sizes"
    with pytest.raises(InputError, match="joint sizes"):
        bellroute.regimes(given)
    for name in ("classical-equal", "entangled-poly:2", "informed"):
        with pytest.raises(InputError, match="independent sizes"):
            simulate(given.changed(policies=name))
    with pytest.raises(InputError, match="would part its pairs"):
        simulate(given.changed(pairing="clock:2"))
