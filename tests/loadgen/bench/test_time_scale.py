"""`auto`, against a stand-in for the stack whose delay is known, and once against a real one."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bellroute.errors import StackError
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.logs.trace import Trace
from bellroute.quantum.link import Link
from bellroute.solver.planning import make_plan, make_strategy
from bellroute.stats.tally import replay
from bellroute_loadgen.bench import time_scale
from bellroute_loadgen.bench.attack import burst_lengths
from bellroute_loadgen.bench.driver import Bench
from bellroute_loadgen.bench.records import Records
from bellroute_loadgen.bench.time_scale import busiest, run_auto
from bellroute_proto.addresses import Stack
from tests.stacks import bellroute


@pytest.fixture
def auto(monkeypatch):
    """Runs `auto` on ideal servers, with a generator as late as `late_ms(bench)` says."""

    async def run(late_ms, error=None, **options):
        turns, said = [], []

        async def turn(bench, control, name):
            plan, workload = bench.recording.manifest.plan, bench.recording.workload
            records = bench.recording.records[name] = Records(len(workload))
            served = replay(plan.settings, plan.rules[name], workload, workload.side)
            records.sent, records.server[:] = len(workload), workload.side
            records.times |= {
                "buffer_wait": served.buffer_wait,
                "queue_wait": served.queue_wait,
                "real_size": workload.size,
                "idle_before": served.idle,
                "finish": workload.time,
                "lateness": np.full(len(workload), late_ms(bench) / 1e3 / plan.settings.unit_s),
            }
            if error:
                records.server[0], records.errors[0] = -1, error
            turns.append((plan.settings.mean_service_ms, name))

        def whole(bench, give_up):
            return bench.run(Stack({}), give_up=give_up)

        async def no_servers_down(_):
            pass

        monkeypatch.setattr(Bench, "_turn", turn)
        monkeypatch.setattr("bellroute_loadgen.control.Control.require_servers", no_servers_down)
        monkeypatch.setattr(time_scale, "device_names", lambda _: "a laboratory")
        bench = Bench(Experiment(**{"policies": "random,entangled", "pairs": 2000, **options}))
        plan = (await run_auto(bench, Stack({}), whole, said.append)).manifest.plan
        assert set(plan.notes) >= set(said[1:] or said)
        return plan, turns

    return run


def is_whole(bench):
    return len(bench.recording.workload) == 4000


async def test_it_takes_the_first_scale_that_passes_with_room_and_adds_a_margin(auto):
    """2.5 ms late is valid from 0.5 ms on, and within 60% of the limit from 1 ms on."""
    plan, turns = await auto(lambda _: 2.5)
    trials = [(scale, "entangled") for scale in (0.25, 0.35, 0.5, 0.7, 1)]
    assert turns == [*trials, (2, "random"), (2, "entangled")]
    assert plan.settings.mean_service_ms == 2
    assert "Chose a mean service time of 2 ms" in plan.notes[-1]


async def test_a_run_that_falls_behind_begins_again_at_once_and_says_so(auto):
    plan, turns = await auto(lambda bench: 15 if is_whole(bench) else 2.5)
    assert turns[-3:] == [(2, "random"), (4, "random"), (4, "entangled")]
    assert "A run at 2 ms did not keep time" in plan.notes[-1]


async def test_the_last_try_runs_to_its_end_however_late(auto):
    _, turns = await auto(lambda bench: 1000 if is_whole(bench) else 2.5)
    assert turns[-4:] == [(2, "random"), (4, "random"), (8, "random"), (8, "entangled")]


@pytest.mark.parametrize(
    ("late_ms", "error", "message"),
    [(1000, None, "At 50 ms, .* schedule"), (0, "unavailable: x", "At 5 ms, .* unavailable: x")],
)
async def test_a_stack_that_keeps_no_scale_is_an_error_with_the_cause(
    auto, late_ms, error, message
):
    with pytest.raises(StackError, match=message):
        await auto(lambda _: late_ms, error)


@pytest.mark.parametrize(
    ("options", "scale_ms", "note"),
    [
        ({"link": Link(pair_rate_hz=400)}, 20, "stays at 20 ms, since the link's pair rate"),
        ({"source": "live"}, 20, "stays at 20 ms, since the routers' devices"),
        ({"link": Link(0.99, fibre_km=10, coherence_ms=50)}, 2, "Chose"),
    ],
)
async def test_a_strategys_scale_stays_only_where_pairs_come_in_real_time(
    auto, options, scale_ms, note
):
    solved = Experiment(policies="entangled", mean_service_ms=20, **options)
    strategy = make_strategy(solved, make_plan(solved).rules, "entangled")
    plan, _ = await auto(lambda _: 2.5, strategy=strategy, **options)
    assert (plan.settings.mean_service_ms, note in plan.notes[-1]) == (scale_ms, True)
    assert plan.rules["entangled"] == strategy.rules["entangled"]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 1700), st.integers(202, 2100), st.sampled_from(["paired", "clock:1.5"]))
def test_a_trial_holds_the_worst_burst_and_is_a_sound_workload(burst_at, count, pairing):
    gaps = np.random.default_rng(burst_at).exponential(1, 2000)
    gaps[burst_at : burst_at + 300] /= 50
    trace = Trace(np.ones(2000), gaps.cumsum())
    experiment = Experiment(trace=trace, arrivals="trace", pairing=pairing)
    whole = make_workload(experiment, 0)
    part = busiest(whole, count, experiment.tick)
    assert min(count, 2000) <= len(part) <= count + 2
    assert burst_lengths(part).min() == pytest.approx(burst_lengths(whole).min())
    assert part.time[0] < 10 and part.pair_index.min() == 0
    a, b = (part.pair_index[part.side == side] for side in (0, 1))
    assert (np.diff(a) > 0).all() and (np.diff(b) > 0).all()
    assert pairing != "paired" or np.array_equal(a, b)


@pytest.mark.slow
def test_the_command_says_what_it_chose_and_prints_each_result_in_turn(tmp_path):
    options = ("--pairs", 40, "--policies", "entangled,classical,random", "--out", tmp_path)
    run = bellroute("bench", "--mean-service-ms", "auto", *options, "--json")
    result = json.loads(run.stdout)
    assert run.returncode == (0 if result["valid"] else 3)
    assert f"{result['config']['settings']['mean_service_ms']:g} ms" in result["notes"][-1]
    lines = [result["notes"][-1], "entangled: wait", "classical: wait", "random: wait"]
    places = [run.stderr.rindex(line) for line in lines]
    assert places == sorted(places)
    assert 0 <= result["policies"]["random"]["timing"]["cpu_steal"] < 1
    assert json.loads(bellroute("report", tmp_path, "--json").stdout) == result
