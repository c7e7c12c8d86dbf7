"""Holds, skipped idle time and the strongest rival: the parts, and the win through a real stack."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import Standing
from bellroute.experiment.workload import make_workload
from bellroute.model.workload import serve
from bellroute.simulator.run import run_on
from bellroute.solver.planning import make_plan, make_strategy, resolve
from bellroute.stats.tally import replay
from bellroute_console import form
from bellroute_loadgen.bench import store
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench
from bellroute_loadgen.bench.skipping import PACE_S, skipped_time
from tests.loadgen.bench.ideal import ideal_records
from tests.stacks import http, local_stack, open_run, post, rule, url

WIN = form.read(form.SETTINGS["A proved win"]).experiment


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    load=st.sampled_from([0.01, 0.1, 0.25]),
    name=st.sampled_from(["random", "round-robin", "least-connections"]),
    arrivals=st.sampled_from(["poisson", "mmpp:0.1"]),
    unit_ms=st.sampled_from([1, 30, 600]),
)
def test_jobs_that_could_meet_are_never_parted(seed, load, name, arrivals, unit_ms):
    given = Experiment(load=load, seed=seed, arrivals=arrivals, mean_service_ms=unit_ms)
    workload, policy = make_workload(given, 500), rule(name)
    hold = 0.1 * workload.size
    skipped = skipped_time(given, policy, workload, hold)
    worst = replay(given, policy, workload, np.zeros(1000, int), hold=hold)
    finish = workload.time + hold + worst.queue_wait + workload.size
    cuts = np.flatnonzero(np.diff(skipped))
    assert (np.maximum.accumulate(finish)[cuts] < workload.time[cuts + 1]).all()
    assert (workload.time - skipped).min() == 0
    if name != "random":
        assert (np.diff(workload.time - skipped) >= 0).all()
    if name == "least-connections":
        assert ((finish - skipped)[cuts] < (workload.time - skipped)[cuts + 1]).all()


def test_a_policy_without_memory_runs_at_the_set_pace():
    given = Experiment(load=0.02, mean_service_ms=600)
    workload = make_workload(given, 2000)
    skipped = skipped_time(given, rule("classical"), workload, np.zeros(4000))
    assert max(workload.time - skipped) * 0.6 == pytest.approx(4000 * PACE_S, rel=0.15)


def test_a_hold_grows_with_the_size_and_counts_as_wait(shared_stack):
    run = open_run(shared_stack, rule=rule("random"), order="short-first", hold_ms=100, unit_s=0.01)
    for path in ("/v1/decide", "/v1/route"):
        reply = post(shared_stack, "a", path, service_time=0.02, run_id=run).json()
        assert reply["buffer_wait"] >= 0.1999
    headers = {"x-service-time": "0.25", "x-run-id": run, "x-max-wait": "0.05"}
    reply = http.get(url(shared_stack, "router-a", "/v1/decide"), headers=headers).json()
    assert 0.0499 <= reply["buffer_wait"] < 2.5


def test_the_standing_run_cannot_skip_time(shared_stack):
    reply = post(shared_stack, "a", "/v1/route", service_time=0, skipped_time=1)
    assert (reply.status_code, reply.json()["code"]) == (422, "invalid")


@pytest.mark.slow
async def test_the_win_runs_through_a_stack_against_the_strongest_rival(shared_stack, tmp_path):
    """Nothing here rests on timing: the waits that are compared are those of the ideal replay."""
    bench = Bench(WIN)
    await bench.prepare(shared_stack.stack)
    plan = bench.recording.manifest.plan
    assert list(plan.rules) == ["entangled", "classical", plan.rival]
    assert plan.outright == "proved"
    assert plan.settings.pairs == WIN.pairs
    assert plan.rules[plan.rival] == resolve(plan.rival, WIN.changed(pairs=None)).rule
    assert plan.settings.mean_service_ms >= 800
    assert sum(bench.turns_s) < 215

    quick = bench.with_plan(plan.at_scale(40), bench.recording.workload.select(slice(400)))
    recording = await quick.run(shared_stack.stack)
    result, workload = analyse(recording), recording.workload
    assert (result.rival, result.gain.method) == (plan.rival, "measured at equal throughput")
    for name, found in result.policies.items():
        records, policy = recording.records[name], plan.rules[name]
        assert (found.completed, found.failed) == (400, 0)
        assert (records.times["buffer_wait"] >= 0.299 * workload.size).all()
        assert (records.times["arrival"] > workload.time - 0.1).all()
        # Were the skipped time lost, the spells would be far too short for this.
        assert abs(found.timing.throughput_error) < 0.01
        if name != plan.rival:
            assert (records.server == run_on(plan.settings, policy, workload, 1.0).server).all()
    store.save(recording, tmp_path)
    assert analyse(store.load(tmp_path)).to_json() == result.to_json()

    # At full length, with ideal timing.
    for source, verdict in (("stream", "advantage"), ("blind", "control")):
        settings = replace(plan.settings, source=source)
        found = analyse(ideal_records(bench.with_plan(replace(plan, settings=settings)).recording))
        assert (found.verdict, found.gain.low > 0) == (verdict, source == "stream")


@pytest.mark.slow
async def test_shared_servers_give_the_waits_of_their_model():
    with local_stack(policy="random", discipline="shared") as local:
        options = {"policies": "random", "discipline": "shared", "load": 0.2, "pairs": 100}
        recording = await Bench(Experiment(**options, mean_service_ms=10)).run(local.stack)
    times, served = recording.records["random"].times, recording.served("random")
    assert "skipped" in recording.manifest.plan.notes[-1]
    # Copies keep apart only the stretches that a slow machine would have run together.
    model = serve(recording.workload, times["arrival"], served.server, served.fleet)[0]
    assert np.isclose(served.queue_wait, model, atol=1e-3).mean() > 0.5
    assert (served.queue_wait <= model + 1e-3).all() and served.queue_wait.mean() > 0.05


def test_a_strategy_brings_its_order_to_both_lanes_of_the_standing_run():
    given = Experiment(policies="classical", order="short-first")
    strategy = make_strategy(given, make_plan(given).rules, "classical")
    assert [spec.hold_s for spec in Standing(strategy, hold_ms=3).specs().values()] == [0.003] * 2
    assert not any(s.hold_s for s in Standing(replace(strategy, pairing="none")).specs().values())
