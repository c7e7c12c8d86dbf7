import asyncio
from dataclasses import replace

import psutil
import pytest

from bellroute.errors import StackError
from bellroute.experiment.experiment import Experiment
from bellroute.simulator.run import run_on
from bellroute_loadgen import remote
from bellroute_loadgen.bench import workers
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.attack import attack_on
from bellroute_loadgen.bench.driver import Bench
from bellroute_proto.addresses import SERVICES, Endpoint, Stack


def running_workers():
    return [each for each in psutil.Process().children() if remote.__name__ in each.cmdline()]


@pytest.mark.parametrize(
    ("cores", "local", "mean_service_ms", "expected"),
    [(2, True, 0.05, 1), (64, True, 5, 1), (9, True, 0.05, 3), (4, False, 0.05, 3)],
)
def test_processes_follow_the_rate_and_the_free_cores(
    monkeypatch, cores, local, mean_service_ms, expected
):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(cores))
    stack = Stack({name: Endpoint("", "", 1 if local else None) for name in SERVICES})
    bench = Bench(Experiment(policies="random", mean_service_ms=mean_service_ms))
    attack = attack_on(stack, bench.recording, estimated=False)
    assert workers.processes_for(attack) == expected
    assert workers.processes_for(replace(attack, workload=attack.workload.select(slice(9)))) == 1


@pytest.mark.parametrize("transport", ["http", "grpc"])
async def test_two_processes_send_every_request_once(shared_stack, transport):
    experiment = Experiment(policies="entangled", pairs=150, mean_service_ms=2)
    recording = await Bench(experiment, transport, processes=2).run(shared_stack.stack)
    plan, records = recording.manifest.plan, recording.records["entangled"]
    modelled = run_on(experiment, plan.rules["entangled"], recording.workload, 1.0)
    assert (records.sent, records.errors) == (300, {})
    assert (records.server == modelled.server).all()
    assert (records.times["latency"] > records.times["lateness"]).all()
    assert records.times["lateness"].min() >= 0
    assert not running_workers()


@pytest.mark.parametrize(("end", "reason"), [("stop", "was stopped"), ("kill", "ended early")])
async def test_a_stop_or_a_lost_process_leaves_every_request_counted(shared_stack, end, reason):
    bench = Bench(Experiment(policies="random", pairs=20_000), processes=2)
    running = asyncio.create_task(bench.run(shared_stack.stack))
    async with asyncio.timeout(120):
        while not running.done() and sum(r.sent for r in bench.recording.records.values()) < 50:
            await asyncio.sleep(0.02)
        assert len(running_workers()) == 2
        bench.stop.set() if end == "stop" else running_workers()[0].kill()
        result = analyse(await running)
    found = result.policies["random"]
    assert 50 <= found.sent == found.completed + found.failed < 40_000
    assert reason in result.problems[0]
    assert not running_workers()


async def test_a_process_that_cannot_start_is_an_error(shared_stack, monkeypatch):
    monkeypatch.setattr(remote, "_COMMAND", ["false"])
    with pytest.raises(StackError, match="load generator ended early"):
        await Bench(Experiment(policies="random", pairs=9), processes=2).run(shared_stack.stack)
