"""Live fleets: they decide as the simulator does, keep time, and account for every job."""

import asyncio
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np
import pytest

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import RunSpec
from bellroute.model.fleet import Fleet
from bellroute.simulator.run import run_on
from bellroute.versioned import to_data
from bellroute_loadgen.bench import store
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench
from bellroute_proto.v1 import server_pb2
from bellroute_services.server.core import Server
from bellroute_services.serving.settings import ServerSettings
from tests.services.backends import response, scripted
from tests.stacks import (
    bellroute,
    control,
    eventually,
    local_stack,
    open_run,
    post,
    rule,
    status,
    url,
)

# Two links and a router left over.
UNEVEN = Fleet(5, 3, 2, (1, 2, 0.5))


@pytest.fixture(scope="module")
def uneven():
    with local_stack(policy="block-round-robin:3", pairing="none", **asdict(UNEVEN)) as local:
        yield local


def addresses(local):
    a, b, *more = (url(local, name) for name in local.stack.fleet.router_names)
    routers = "--router-a", a, "--router-b", b, "--more-routers", ",".join(more)
    return *routers, "--broker", url(local, "broker"), "--control-token", local.stack.control_token


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transport", "options"),
    [
        ("http", {"policies": "entangled,classical,size-interval"}),
        ("grpc", {"policies": "entangled,block-round-robin:3", "pairing": "clock:2"}),
        ("grpc", {"policies": "round-robin,random,local-least-work", "pairing": "none"}),
    ],
)
async def test_every_router_decides_as_the_simulator_does(uneven, transport, options, tmp_path):
    experiment = Experiment(pairs=60, **asdict(UNEVEN), **options)
    recording = await Bench(experiment, transport).run(uneven.stack)
    plan, workload = recording.manifest.plan, recording.workload
    for name, records in recording.records.items():
        simulated = run_on(plan.settings, plan.rules[name], workload, plan.estimate_weight)
        assert (records.server == simulated.server).all(), name
        lengths = workload.size / UNEVEN.speed[records.server]
        assert records.times["real_size"] == pytest.approx(lengths, abs=1e-6)
    if entangled := recording.records.get("entangled"):
        assert (entangled.decided_by == np.where(workload.side < 4, "stream", "classical")).all()
    store.save(recording, tmp_path)
    assert analyse(store.load(tmp_path)).to_json() == analyse(recording).to_json()


@pytest.mark.slow
async def test_each_link_has_live_pairs_of_its_own(uneven):
    experiment = Experiment(pairs=150, policies="entangled", source="live", **asdict(UNEVEN))
    found = analyse(await Bench(experiment).run(uneven.stack)).policies["entangled"]
    assert found.decided_by == {"live": 600, "classical": 150}
    # Partners split 0.2 of their pairs, and strangers about half. The margin is four errors.
    assert 0.08 < found.split.mean < 0.3


@pytest.mark.slow
def test_with_no_pairing_no_request_waits_for_a_clock(uneven):
    replies = [post(uneven, "e", service_time=0.001).json() for _ in range(3)]
    assert [(each["pair_index"], each["buffer_wait"]) for each in replies] == [
        (index, 0) for index in range(3)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["least-connections", "power-of-two"])
def test_a_router_learns_from_replies(uneven, policy):
    run_id = open_run(uneven, rule=rule(policy))

    def route(seconds):
        return post(uneven, "c", "/v1/route", service_time=seconds, run_id=run_id).json()["server"]

    with ThreadPoolExecutor() as pool:
        held = pool.submit(route, 3)
        eventually(lambda: status(uneven, "router-c")["in_flight"])
        quick = {route(0) for _ in range(20)}
        assert quick == {0, 1, 2} - {held.result()}
    assert held.result() in {route(0) for _ in range(40)}
    refused = post(uneven, "c", service_time=0, run_id=run_id)
    assert (refused.status_code, "use route" in refused.text) == (409, True)


@pytest.mark.slow
def test_a_stack_refuses_a_run_of_another_fleet(uneven, tmp_path):
    reply = control(uneven, "POST", "/v1/runs", {"spec": to_data(RunSpec(rule=rule()))})
    assert (reply.status_code, str(UNEVEN) in reply.text) == (409, True)
    said = bellroute("bench", *addresses(uneven), "--out", tmp_path).stderr
    assert " ".join(UNEVEN.flags) in said
    assert said.count("\n") == 1


@pytest.mark.slow
def test_a_router_uses_no_server_of_another_fleet():
    local = local_stack(policy="random", routers=1, servers=1)
    settings_of = local._settings_of
    with local:
        local._settings_of = lambda name: settings_of(name) | {"slots": 2}
        local.start("server-0")
        eventually(lambda: "it has 2 fcfs slot(s)" in local.log_of("router-a").read_text())
        assert post(local, "a", "/v1/route", service_time=0).status_code == 503


async def served(server, *seconds):
    done = asyncio.Queue()
    for ticket, each in enumerate(seconds):
        server.submit(server_pb2.Job(ticket=ticket, service_time=each), 0, done.put_nowait)
    return sorted([await done.get() for _ in seconds], key=lambda each: each.ticket)


async def test_a_job_takes_the_first_free_slot_at_the_servers_speed():
    server = Server(ServerSettings(index=1), UNEVEN)
    long, short, third, fourth = await served(server, 0.8, 0.2, 0.2, 0.2)
    assert (long.queue_wait, short.queue_wait) == (0, 0)
    assert (third.start, fourth.start) == (short.finish, third.finish)
    assert long.real_service_time == pytest.approx(0.4)
    assert server.details()["busy_s"] == pytest.approx(0.7, abs=0.05)


async def test_a_backend_gets_as_many_jobs_at_once_as_there_are_slots():
    together, inside, seen = threading.Barrier(2, timeout=30), set(), []

    def script(_):
        inside.add(threading.get_ident())
        together.wait()
        seen.append(len(inside))
        together.wait()
        inside.remove(threading.get_ident())
        return response(200, {})

    with scripted(script) as backend:
        server = Server(ServerSettings(index=1, upstream=backend.url), UNEVEN)
        done = await served(server, *[0.01] * 6)
        await server._backend._http.aclose()
    assert [each.upstream.status for each in done] == [200] * 6
    assert seen == [2] * 6
    assert {headers["X-Service-Time"] for _, headers, _ in backend.seen} == {"0.005"}


@pytest.mark.serial
def test_four_by_four_is_valid_and_loses_no_job_in_silence(tmp_path):
    fleet = Fleet(4, 4, 2)
    with local_stack(**asdict(fleet)) as local, ThreadPoolExecutor() as pool:

        def bench(policies):
            flags = *fleet.flags, "--policies", policies, "--pairs", 250, "--mean-service-ms", 25
            run = bellroute("bench", *addresses(local), *flags, "--out", tmp_path, "--json")
            return json.loads(run.stdout)

        def completed():
            return sum(status(local, name)["completed"] for name in fleet.server_names[1:])

        result = bench("entangled,least-connections")
        assert result["valid"], result["problems"]
        assert result["policies"]["entangled"]["decided_by"] == {"stream": 1000}

        before, running = completed(), pool.submit(bench, "round-robin")
        eventually(
            lambda: completed() > before + 100 and status(local, "server-0")["queue_length"] > 2
        )
        local.children["server-0"].kill()
        assert not running.result()["valid"]
        records = store.load(tmp_path).records["round-robin"]
        assert records.done.sum() + len(records.errors) == records.sent == 1000
        assert {error.partition(":")[0] for error in records.errors.values()} == {"outcome_unknown"}
        assert (records.server > 0).sum() == completed() - before
        assert set(records.server[records.diverted]) == {1, 2, 3}
