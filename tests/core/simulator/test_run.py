import json
import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.experiment.workload import make_workload
from bellroute.logs.trace import Trace
from bellroute.policies.block_round_robin import BlockRoundRobin
from bellroute.policies.classical import ALWAYS_BUNCH
from bellroute.policies.stale_least_work import StaleLeastWork
from bellroute.quantum.link import Link
from bellroute.simulator import engine, stream
from bellroute.simulator.run import run_on, run_policies, simulate_plan
from bellroute.solver.planning import make_plan
from bellroute.stats.summary import summarise
from bellroute.stats.tally import batches_of, replay, tally
from bellroute.studies.simulation import simulate
from tests.core.simulator.cases import ROUTER_RULES, pairs_at
from tests.reference import decide

ONE_SERVER = "tests.core.simulator.cases:OneServer"


def run(workers=None, progress=None, **options):
    experiment = Experiment(**options)
    return simulate_plan(experiment, make_plan(experiment), workers=workers, progress=progress)


def test_a_trace_worked_out_on_paper():
    # Pairs 0 and 1 tie at time 1. Server 0 frees at 11, just as pair 4 arrives. Pair 5 is still
    # in service long after the last arrival.
    jobs = pairs_at(
        [1, 1, 2, 9, 11, 20], [1, 3, 2, 0, 1, 50], [2, 4, 1, 5, 1, 60], [0, 1, 0, 1, 0, 1]
    )
    served = run_on(Settings(), BlockRoundRobin(2), jobs)
    assert served.done.all()
    assert served.server.tolist() == [0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0]
    assert served.queue_wait.tolist() == [0, 1, 7, 3, 0, 2, 5, 0, 0, 1, 60, 0]
    assert served.idle.tolist() == [1, 0, 0, 0, 2, 0, 0, 4, 0, 0, 0, 7]


def test_stale_routers_herd_until_their_work_shows():
    jobs = pairs_at([0, 1.5, 2, 3], [9, 1, 1, 1], [2, 8, 1, 1], [0, 0, 0, 0])
    # Nothing is known at first. At 1.5 and at 2 both see only pair 0; at 3 they see the herd.
    assert run_on(Settings(), StaleLeastWork(1), jobs).server.tolist() == [0, 1, 1, 1, 1, 1, 0, 0]


def test_rounding_does_not_break_a_tie_between_stale_queues():
    experiment = Experiment(sizes="values:1,10", load=0.05, pairs=3000, seed=7)
    jobs = make_workload(experiment, 0)
    served = run_on(experiment, StaleLeastWork(2), jobs)
    size, wait = jobs.size.reshape(-1, 2), served.queue_wait.reshape(-1, 2)
    # Equal jobs began together on both servers, and the next pair knows of them.
    level = (size[:, 0] == size[:, 1]) & (wait == 0).all(axis=1)
    tied = level[:-1] & (np.diff(jobs.time[::2]) > 2)
    assert tied.sum() > 1000
    assert (served.server == jobs.side).reshape(-1, 2)[1:][tied].all()


@pytest.mark.parametrize("options", [{}, {"pairing": "clock:1.5", "estimate_error": 0.3}], ids=str)
def test_a_short_run_is_a_live_run_with_ideal_timing(options):
    experiment = Experiment(pairs=3000, seed=9, **options)
    result, jobs = simulate(experiment), make_workload(experiment, 0)
    for name, rule in result.config.rules.items():
        server = decide(experiment, rule, jobs, result.config.estimate_weight).server
        served = replay(experiment, rule, jobs, server)
        expected = summarise(tally(jobs, served, batches_of(jobs), experiment.task))
        counts = {"sent": 0, "completed": 0, "decided_by": {}, "needs": None}
        assert replace(result.policies[name], **counts) == expected


@pytest.mark.parametrize("pairing", ["paired", "clock:1.5"])
def test_a_seed_fixes_the_result_whatever_the_workers(pairing):
    one, three = (run(workers, pairs=1_000_003, pairing=pairing) for workers in (1, 3))
    assert one.to_json() == three.to_json()
    assert one.policies["entangled"].sent == 2_000_006
    alone = run(pairs=1_000_003, pairing=pairing, policies="entangled")
    assert alone.policies["entangled"] == one.policies["entangled"]
    other = run(pairs=1_000_003, pairing=pairing, policies="entangled", seed=1)
    assert other.policies["entangled"].wait != alone.policies["entangled"].wait


@settings(max_examples=25)
@given(
    pairs=st.sampled_from([1, 2, 3, 11, 500, 100_001]),
    arrivals=st.sampled_from(["poisson", "deterministic", "mmpp:0.0001", "mmpp-shared:5"]),
    pairing=st.sampled_from(["paired", "clock:1.001", "clock:40"]),
    load=st.sampled_from([1e-4, 0.5, 0.999]),
    seed=st.integers(-5, 5),
)
def test_no_job_vanishes_and_any_run_can_be_stored(**options):
    result = run(policies="entangled,classical,local-least-work,stale-least-work:2", **options)
    for policy in json.loads(result.to_json())["policies"].values():
        assert policy["sent"] == policy["completed"] == 2 * options["pairs"]
        assert sum(policy["decided_by"].values()) == policy["sent"]
        assert policy["failed"] == 0 and 0 < policy["measured"] <= policy["sent"]


def test_a_missing_pair_is_counted_as_a_fallback():
    result = run(link=Link(availability=0.25), pairs=200_000, source="live")
    counts = result.policies["entangled"].decided_by
    assert counts.keys() == {"live", "fallback"}
    assert counts["live"] / 400_000 == pytest.approx(0.25, abs=0.005)


def test_pairs_too_poor_to_use_support_no_claim():
    result = run(link=Link(fidelity=0.6), pairs=5000)
    assert result.verdict == "control"


@pytest.mark.parametrize(
    ("policy", "options", "cause"),
    [
        ("size-interval:0.5", {}, "server 1 is offered a load of 1.456"),
        ("size-interval:0", {"load": 0.5}, "server 1 is offered a load of 1.000"),
        ("size-interval:9", {"estimate_error": 0.2, "pairs": 150_000}, "server 0 is offered"),
        (ONE_SERVER, {}, "server 1 is offered a load of 1.600"),
        (ONE_SERVER, {"load": 0.5}, "server 1 is offered a load of 1.000"),
    ],
)
def test_an_unstable_queue_has_no_mean(policy, options, cause):
    result = run(**{"policies": ("entangled", policy), "pairs": 4000, **options})
    found = result.policies[policy]
    assert cause in found.unstable and cause in " ".join(result.finding)
    assert found.wait is found.throughput is found.wait_p99 is found.queue_wait is None
    assert found.split is not None and result.policies["entangled"].unstable is None


def test_a_run_too_short_to_judge_stability_says_so():
    assert "may be unstable" in " ".join(run(policies=ONE_SERVER, pairs=3).notes)


@pytest.mark.parametrize("pairs", [12, 20, 300])
def test_chance_does_not_make_a_stable_policy_unstable(pairs):
    experiment = Experiment(load=0.99, pairs=pairs, policies="block-round-robin:3,time-slice:2")
    plan = make_plan(experiment)
    results = [simulate_plan(replace(experiment, seed=seed), plan) for seed in range(30)]
    assert not any(each.unstable for result in results for each in result.policies.values())


def test_one_server_is_enough_at_low_load():
    assert run(policies=ONE_SERVER, load=0.3, pairs=2000).policies[ONE_SERVER].wait.mean > 0


@pytest.mark.parametrize("column", ["routers", "proxies"])
def test_a_buffer_that_the_clock_cannot_drain_is_unstable(column):
    sides = (np.arange(2000) % 10 == 0).astype(np.int32)
    trace = Trace(np.ones(2000), np.arange(2000.0), **{column: sides})
    result = run(trace=trace, arrivals="trace", policies="always-bunch,random")
    assert "one router gets 90%" in result.policies["always-bunch"].unstable
    assert result.policies["random"].unstable is None
    assert result.policies["random"].sent == 2000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"load": 0.99}, "Use --pairs 2500000 or more"),
        ({"sizes": "pareto:2.5"}, "enough of that tail"),
    ],
)
def test_intervals_that_cannot_be_trusted_are_pointed_out(options, words):
    assert words in " ".join(run(pairs=20_000, policies="random", **options).notes)
    assert run(pairs=20_000, policies="random").notes == ()


@pytest.mark.parametrize("pairing", ["paired", "clock:1.5"])
def test_memory_does_not_grow_with_the_run(pairing, monkeypatch):
    monkeypatch.setattr(stream, "BLOCK_PAIRS", 4096)
    monkeypatch.setattr(engine, "_KEPT_BYTES", 1)
    rules = {"entangled": ROUTER_RULES["affine"], "stale": StaleLeastWork(5)}

    def peak(pairs):
        tracemalloc.start()
        # At this load the run is one replica however long it is here.
        run_policies(Experiment(pairs=pairs, load=0.999, pairing=pairing), rules)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100_001)
    assert peak(2_100_000) < 1.3 * peak(700_000) < 20e6


def test_progress_rises_to_the_total():
    calls = []
    run(progress=lambda *call: calls.append(call), pairs=600_001, policies="random")
    assert calls == sorted(calls) and (calls[0], calls[-1]) == ((0, 600_001), (600_001, 600_001))


def test_an_interrupt_stops_every_thread():
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_policies(Experiment(pairs=10**13), {"bunch": ALWAYS_BUNCH}, progress=interrupt)
    assert not [each for each in threading.enumerate() if each.name.startswith("simulate")]


@pytest.mark.parametrize("workers", [0, -1, 1.5])
def test_bad_workers_are_refused(workers):
    with pytest.raises(InputError, match="workers must be"):
        simulate(workers=workers)


def test_the_example_policy_wins_the_chsh_game():
    name = "examples.my_policy:SplitLargeJobs"
    found = run(policies=name, pairs=30_000).policies[name]
    wins, large = np.cos(np.pi / 8) ** 2, np.exp(-1)
    assert found.split.mean == pytest.approx(
        large**2 * wins + (1 - large**2) * (1 - wins), abs=0.012
    )
    assert found.split_by_size[3][3] == pytest.approx(wins, abs=0.07)
    assert found.decided_by == {"stream": 60_000}
    dark = run(policies=name, pairs=2000, link=Link(availability=0)).policies[name]
    assert dark.split.mean == 0 and dark.decided_by == {"fallback": 4000}
