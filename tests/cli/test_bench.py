"""`bench`, `up` and `report` as a user runs them.

A test machine may be too busy for a valid run at the usual time scale, so most of these check
decisions and accounting. How closely a run keeps time is measured in benchmarks/fidelity.py.
"""

import asyncio
import csv
import json
import os
import signal
import socket
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

from bellroute.experiment.experiment import Experiment
from bellroute.logs.trace import Trace
from bellroute.model.workload import serve
from bellroute.quantum.link import Link
from bellroute.simulator.run import run_on
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench
from bellroute_proto.addresses import SERVERS, SERVICES
from bellroute_services.supervisor import free_ports
from tests.browser import open_page
from tests.stacks import BELLROUTE, bellroute, control, eventually, http, local_stack, status

LIVE_POLICIES = "entangled,classical,size-interval,block-round-robin:3,random,local-least-work"


@pytest.fixture(scope="module")
def module_stack():
    with local_stack() as local:
        yield local


@pytest.fixture
def local(module_stack):
    """A stack that a test may break. Services that an earlier test stopped are started again."""
    for name in SERVICES:
        if module_stack.exit_status(name) is not None:
            module_stack.start(name)
    module_stack.wait_ready()
    return module_stack


def addresses(local, protocol="http"):
    services = local.stack.services
    flags = [
        part
        for name in ("router-a", "router-b", "broker")
        for part in (f"--{name}", getattr(services[name], protocol))
    ]
    return [*flags, "--control-token", local.stack.control_token]


def rows_of(folder):
    return list(csv.DictReader((folder / "requests.csv").read_text().splitlines()))


def completed(local):
    return sum(status(local, name)["completed"] for name in SERVERS)


@contextmanager
def started(*arguments, **options):
    command = [*BELLROUTE, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_bench_starts_a_stack_and_writes_a_report_that_opens(tmp_path):
    run = bellroute("bench", "--pairs", 120, "--out", tmp_path, "--json")
    result = json.loads(run.stdout)
    assert run.returncode == (0 if result["valid"] else 3)
    assert list(result["policies"]) == [
        "entangled",
        "classical",
        "size-interval",
        "block-round-robin:3",
    ]
    for found in result["policies"].values():
        assert (found["sent"], found["completed"], found["failed"]) == (240, 240, 0)
    assert result["policies"]["entangled"]["decided_by"] == {"stream": 240}
    assert result == json.loads((tmp_path / "report.json").read_text())
    rows = rows_of(tmp_path)
    assert [row["size"] for row in rows[:240]] * 4 == [row["size"] for row in rows]

    for name in ("report.json", "report.html"):
        (tmp_path / name).unlink()
    for path in (tmp_path, tmp_path / "report.json"):
        assert json.loads(bellroute("report", path, "--json").stdout) == result
    with open_page(tmp_path / "report.html") as visit:
        assert result["finding"][0] in visit.text
        assert visit.errors == []


@pytest.mark.parametrize(
    ("transport", "options"),
    [
        ("http", {"policies": LIVE_POLICIES}),
        (
            "grpc",
            {"policies": "entangled,classical", "arrivals": "mmpp:0.1", "pairing": "clock:1.5"},
        ),
        ("grpc", {"policies": "entangled", "source": "blind", "arrivals": "deterministic"}),
        ("http", {"policies": "entangled", "link": Link(0.98, pair_rate_hz=400, coherence_ms=50)}),
        ("grpc", {"policies": "entangled,size-interval", "estimate_error": 0.5}),
        (
            "http",
            {
                "policies": "entangled,size-interval",
                "arrivals": "trace",
                "trace": Trace(np.resize([0.0, 1, 1, 2, 7], 301), np.arange(301) // 5 * 1.0),
            },
        ),
    ],
)
@pytest.mark.slow
async def test_a_live_run_equals_the_simulator_job_for_job(shared_stack, transport, options):
    experiment = Experiment(pairs=150, seed=5, mean_service_ms=2, **options)
    recording = await Bench(experiment, transport).run(shared_stack.stack)
    plan, workload = recording.manifest.plan, recording.workload
    for name, records in recording.records.items():
        assert records.done.all()
        if name == "local-least-work":
            # Its ledger depends on the order in which requests arrive, which HTTP does not keep.
            assert abs(workload.size @ (2 * records.server - 1)) <= 2 * workload.size.max()
            continue
        modelled = run_on(experiment, plan.rules[name], workload, plan.estimate_weight)
        assert (records.server == modelled.server).all()
        # Times are stored as Unix seconds, so jobs within a microsecond are told apart by start.
        in_order = replace(
            workload, pair_index=np.argsort(np.argsort(records.times["start"], kind="stable"))
        )
        waits, _ = serve(in_order, records.times["arrival"], records.server)
        assert records.times["queue_wait"] == pytest.approx(waits, abs=1e-2)


@pytest.mark.parametrize("transport", ["http", "grpc"])
@pytest.mark.slow
async def test_three_hundred_held_requests_all_reach_the_servers(shared_stack, transport):
    """The first job holds the one server for six seconds, while all the others arrive."""
    trace = Trace(np.array([1.0] + [0.0] * 301), np.array([0.0] + [0.2] * 300 + [1.0]))
    experiment = Experiment(
        trace=trace, arrivals="trace", policies="time-slice:1e9", mean_service_ms=20, load=0.99
    )
    running = asyncio.create_task(Bench(experiment, transport).run(shared_stack.stack))
    await asyncio.to_thread(
        eventually, lambda: status(shared_stack, "server-0")["queue_length"] >= 301
    )
    assert (await running).records["time-slice:1e9"].done.all()


@pytest.mark.slow
async def test_bursts_several_seconds_apart_lose_nothing(shared_stack):
    """Six seconds is past uvicorn's usual keep-alive of five."""
    trace = Trace(np.ones(60), np.repeat([0.0, 1.0], 30))
    experiment = Experiment(trace=trace, arrivals="trace", policies="random", load=0.025)
    records = (await Bench(experiment).run(shared_stack.stack)).records["random"]
    assert (records.errors, records.done.sum()) == ({}, 60)


@pytest.mark.parametrize("transport", ["http", "grpc"])
@pytest.mark.slow
def test_a_run_is_valid_at_a_slow_enough_time_scale(shared_stack, transport, tmp_path):
    """Each retry is slower, so that a busy machine's delays matter less."""
    for mean_service_ms in (40, 120, 360):
        options = ("--pairs", 60, "--policies", "entangled", "--mean-service-ms", mean_service_ms)
        output = ("--json", "--out", tmp_path / str(mean_service_ms))
        run = bellroute(
            "bench", *addresses(shared_stack), "--transport", transport, *options, *output
        )
        result = json.loads(run.stdout)
        if result["valid"]:
            break
    assert (run.returncode, result["valid"], result["problems"]) == (0, True, [])
    assert result["policies"]["entangled"]["decided_by"] == {"stream": 120}


@pytest.mark.slow
def test_a_stalled_generator_shows_in_latency_and_invalidates_the_run(shared_stack, tmp_path):
    before = completed(shared_stack)
    options = (
        "--pairs",
        400,
        "--policies",
        "random",
        "--json",
        "--out",
        tmp_path,
        "--transport",
        "grpc",
    )
    with started("bench", *addresses(shared_stack, "grpc"), *options) as process:
        eventually(lambda: completed(shared_stack) > before)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1.0)
        process.send_signal(signal.SIGCONT)
        result = json.loads(process.communicate(timeout=120)[0])
    assert (process.returncode, result["valid"]) == (3, False)
    assert any("could not keep its schedule" in problem for problem in result["problems"])
    assert result["policies"]["random"]["timing"]["latency_p99_ms"] > 800


def services_of(process):
    children = psutil.Process(process.pid).children()
    return children if len(children) >= len(SERVICES) else None


@pytest.mark.slow
def test_ctrl_c_keeps_what_was_measured_and_leaves_no_process(tmp_path):
    options = ("--pairs", 20000, "--json", "--out", tmp_path)
    with started("bench", *options, start_new_session=True) as process:
        children = eventually(lambda: services_of(process))
        server = next(child for child in children if child.cmdline()[-1] == "server")
        stats = f"http://127.0.0.1:{server.environ()['BELLROUTE_HTTP_PORT']}/v1/stats"
        eventually(lambda: http.get(stats).json()["completed"] > 50, 120)
        os.killpg(process.pid, signal.SIGINT)
        result = json.loads(process.communicate(timeout=120)[0])
    assert (process.returncode, result["valid"]) == (3, False)
    found = result["policies"]["entangled"]
    assert 50 < found["sent"] == found["completed"] + found["failed"] == len(rows_of(tmp_path))
    assert (tmp_path / "report.html").exists()
    assert not [child for child in children if child.is_running()]


@pytest.mark.slow
def test_the_services_end_even_if_bench_is_killed(tmp_path):
    with started("bench", "--out", tmp_path) as process:
        children = eventually(lambda: services_of(process))
    eventually(
        lambda: all(not c.is_running() or c.status() == psutil.STATUS_ZOMBIE for c in children)
    )


@pytest.mark.parametrize("source", ["live", "stream"])
@pytest.mark.slow
async def test_a_broker_restart_is_in_the_report_and_pairs_come_back(local, source):
    before = completed(local)
    bench = Bench(Experiment(policies="entangled", source=source, pairs=30_000))
    running = asyncio.create_task(bench.run(local.stack))

    def restart():
        eventually(lambda: completed(local) > before + 50)
        records = bench.recording.records["entangled"]
        os.kill(local.stack.services["broker"].pid, signal.SIGKILL)
        local.stop("broker")
        local.start("broker")
        local.wait_ready()
        eventually(lambda: status(local, "broker")["runs"] == 1)
        path = "/v1/runs/" + control(local, "GET", "/v1/runs").json()[-1]
        eventually(lambda: min(control(local, "GET", path).json()["delivered"]) > 0)
        since = records.sent
        eventually(lambda: (records.decided_by[since:] == source).sum() > 100)

    try:
        await asyncio.to_thread(restart)
    finally:
        bench.stop.set()
        result = analyse(await running)
    assert result.policies["entangled"].failed == 0
    assert "During entangled, broker restarted." in result.faults


@pytest.mark.slow
def test_a_users_policy_runs_live(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Opposite:\n"
        "    def angle(self, job): return job.side * 1.5707963267948966\n"
        "    def server(self, job, outcome): return 0 if outcome is None else int(outcome < 0)\n"
    )
    run = bellroute("bench", "--pairs", 60, "--policies", "mine:Opposite", "--json", cwd=tmp_path)
    found = json.loads(run.stdout)["policies"]["mine:Opposite"]
    assert (found["decided_by"], found["split"]["mean"]) == ({"stream": 120}, 1.0)
    assert len(list((tmp_path / "runs").glob("bench-*/report.html"))) == 1


@pytest.mark.slow
def test_up_runs_a_saved_strategy_and_bench_finds_its_token(tmp_path):
    strategy, environment = (
        tmp_path / "strategy.json",
        {**os.environ, "XDG_STATE_HOME": str(tmp_path)},
    )
    assert bellroute("solve", "--mean-service-ms", 100, "--out", strategy).returncode == 0
    options = ("--free-ports", "--json", "--strategy", strategy, "--policy", "size-interval")
    with started("up", *options, env=environment, cwd=tmp_path) as process:
        listing = json.loads(process.stdout.readline())
        decide = listing["router-b"]["http"] + "/v1/decide"
        chosen = [
            http.post(decide, json={"service_time": size}).json()["server"] for size in (0.16, 0.17)
        ]
        assert chosen == [0, 1]
        flags = [
            part
            for name in ("router-a", "router-b", "broker")
            for part in (f"--{name}", listing[name]["http"])
        ]
        options = ("--pairs", 30, "--policies", "entangled", "--json", "--out", tmp_path / "run")
        run = bellroute("bench", *flags, *options, env=environment)
        assert json.loads(run.stdout)["policies"]["entangled"]["completed"] == 60
        process.terminate()
        assert process.wait(60) == 0
    assert not [entry for entry in listing.values() if psutil.pid_exists(entry["pid"])]
    assert not Path(listing["broker"]["token_file"]).exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("bench --load 1", "load must be below 1"),
        ("bench --policies oracle", "model time only"),
        ("bench --transport pigeon", "http or grpc"),
        ("bench --mean-service-ms fast", "a number or auto, not 'fast'"),
        ("bench --mean-service-ms nan", "from 1e-6 to 1e9"),
        ("bench --processes 0", "from 1 to 64"),
        ("bench --pairs 3000000", "at most 2000000"),
        ("bench --broker 127.0.0.1:1", "--router-a, --router-b and --broker"),
        ("up --policy nonsense", "unknown policy 'nonsense'"),
        ("up --device-a 127.0.0.1:1", "go together"),
        ("serve router --side c", "side must be a or b with --routers 2"),
        ("report .", "holds no result"),
    ],
)
@pytest.mark.slow
def test_bad_input_gets_one_line_that_names_the_cause(tmp_path, arguments, cause):
    run = bellroute(*arguments.split(), cwd=tmp_path)
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (1, "", 1)
    assert cause in run.stderr
    assert list(tmp_path.iterdir()) == []


def test_a_wrong_token_or_swapped_routers_are_named(shared_stack, tmp_path):
    flags = addresses(shared_stack)
    run = bellroute("bench", *flags[:-1], "wrong", "--pairs", 10, cwd=tmp_path)
    assert (run.returncode, "--control-token" in run.stderr) == (1, True)
    flags[1], flags[3] = flags[3], flags[1]
    assert "is router-b, not router-a" in bellroute("bench", *flags, cwd=tmp_path).stderr


@pytest.mark.slow
def test_a_run_does_not_start_while_a_server_is_down(local, tmp_path):
    before = status(local, "server-0")["completed"]
    local.stop("server-1")
    run = bellroute("bench", *addresses(local), "--pairs", 10, cwd=tmp_path)
    assert status(local, "server-0")["completed"] == before
    assert run.returncode == 1
    assert "router-a cannot reach server-1" in run.stderr.splitlines()[-1]


@pytest.mark.slow
def test_bench_says_what_it_is_waiting_for(local, tmp_path):
    before = completed(local)
    options = ("--pairs", 400, "--policies", "random,classical", "--out", tmp_path)
    with started("bench", *addresses(local), *options, stderr=subprocess.PIPE) as process:
        eventually(lambda: completed(local) > before)
        local.stop("router-b")
        assert "cannot reach router-b" in next(s for s in process.stderr if "Waiting" in s)


@pytest.mark.serial
def test_up_names_a_port_that_is_taken_before_it_starts_anything(tmp_path):
    with ExitStack() as held:
        with suppress(OSError):  # Someone else holds it, which does as well.
            held.enter_context(socket.create_server(("127.0.0.1", 8700)))
        run = bellroute("up", cwd=tmp_path)
    assert (run.returncode, len(run.stderr.splitlines())) == (1, 1)
    assert "port 8700" in run.stderr and "--free-ports" in run.stderr


@pytest.mark.slow
def test_up_names_a_device_that_it_cannot_reach(tmp_path):
    ends = [f"127.0.0.1:{port}" for port in free_ports(2)]
    run = bellroute(
        "up", "--free-ports", "--device-a", ends[0], "--device-b", ends[1], cwd=tmp_path
    )
    assert run.returncode == 1
    assert "router-a cannot reach its device" in run.stderr.splitlines()[-1]
    assert "server down" not in run.stderr and "broker down" not in run.stderr
