"""The console over HTTP, and as a process."""

import json
import os
import signal
import subprocess
import time
from itertools import islice

import psutil
import pytest

from bellroute_loadgen.bench import store
from bellroute_proto.addresses import SERVERS
from bellroute_proto.channels import bearer
from tests.consoles import Console, console, target_of
from tests.stacks import BELLROUTE, bellroute, eventually, http, local_stack, status

LONG = {"pairs": 50_000, "policies": "entangled"}


def sending(state):
    return state["run"]["phase"] == "running" and state["run"]["turns"][0]["share"] > 0


@pytest.mark.parametrize("host", ["127.0.0.1:1234", "localhost", "[::1]:8780"])
def test_loopback_names_are_accepted_on_any_port(shared_console, host):
    headers = {"Host": host, "Origin": f"http://{host}"}
    assert http.get(f"{shared_console.url}/healthz", headers=headers).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example:8780"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_other_sites_can_neither_start_nor_read(shared_console, headers):
    url = shared_console.url
    assert http.post(f"{url}/api/start", json={}, headers=headers).status_code == 403
    assert http.get(f"{url}/api/runs", headers=headers).status_code == 403


def test_a_link_may_open_the_page_but_a_form_may_not_post(shared_console):
    url, link = shared_console.url, {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert http.get(url, headers=link).status_code == 200
    plain = {"Content-Type": "text/plain"}
    assert http.post(f"{url}/api/start", content="{}", headers=plain).status_code == 403


@pytest.mark.parametrize("body", ["", "[]", '{"load": NaN}', '{"\\ud800": 1}', "[" * 50_000])
def test_a_malformed_form_is_refused_with_its_cause(shared_console, body):
    headers = {"Content-Type": "application/json"}
    reply = http.post(f"{shared_console.url}/api/start", content=body, headers=headers)
    assert (reply.status_code, bool(reply.json()["error"])) == (422, True)


def test_watching_sends_no_load_and_is_bounded_in_rate(shared_console, shared_stack):
    before = [status(shared_stack, name)["completed"] for name in SERVERS]
    began = time.monotonic()
    assert len(list(islice(shared_console.states(), 3))) == 3
    assert time.monotonic() - began > 1.9
    assert [status(shared_stack, name)["completed"] for name in SERVERS] == before


@pytest.mark.slow
def test_runs_follow_one_another_in_one_load_process_of_higher_priority(shared_console):
    load = shared_console.load_process
    own = psutil.Process().nice()
    assert (load.nice(), load.parent().nice()) == (own, min(own + 10, 19))

    failed = shared_console.run(pairing="clock:50", pairs=50_000)["run"]
    assert (failed["phase"], failed["option"]) == ("failed", "pairs")
    assert not (shared_console.runs / failed["name"]).exists()

    blind = shared_console.run(source="blind", pairs=30, policies="entangled")
    assert blind["source"]["kind"] == "emulated"
    assert blind["source"]["chsh"]["mean"] == pytest.approx(2.0, abs=0.25)
    noisy = shared_console.run(source="live", fidelity=0.9, pairs=30, policies="entangled")
    assert noisy["source"]["chsh"]["mean"] == pytest.approx(2.45, abs=0.25)

    shared_console.post("start", **LONG).raise_for_status()
    assert shared_console.post("start").status_code == 409
    shared_console.post("stop")
    assert shared_console.ended()["run"]["figures"]["verdict"]["heading"] == "Invalid run"
    assert shared_console.load_process == load


@pytest.mark.slow
def test_it_waits_for_its_stack_outlives_its_load_process_and_keeps_a_run_on_sigterm(tmp_path):
    token = tmp_path / "token"
    with local_stack() as local:
        local.stop("server-1")
        flags = [*target_of(local)[1:], f"--control-token-file={token}"]
        with console(tmp_path / "runs", *flags) as running:
            assert http.get(f"{running.url}/healthz").status_code == 200
            running.until(lambda state: "cannot reach" in state["problem"])
            assert running.post("start").status_code == 409
            local.start("server-1")
            local.wait_ready()
            token.write_text(local.stack.control_token)
            running.until(lambda state: state["services"]["server-1"]["health"] == "up")

            running.post("start", **LONG).raise_for_status()
            running.load_process.kill()
            assert "ended early, with status -9" in running.ended()["run"]["error"]

            running.post("start", **LONG).raise_for_status()
            name, load = running.until(sending)["run"]["name"], running.load_process
            running.process.terminate()
            assert running.process.wait(60) == 0
    assert not load.is_running()
    assert 0 < store.load(running.runs / name).records["entangled"].sent < 100_000
    assert (running.runs / name / "report.html").exists()


@pytest.mark.slow
def test_a_console_that_is_killed_still_leaves_its_records(shared_stack, tmp_path):
    with console(tmp_path, *target_of(shared_stack)) as running:
        running.post("start", **LONG).raise_for_status()
        name = running.until(sending)["run"]["name"]
        running.process.kill()
    eventually((tmp_path / name / "report.html").exists)
    assert store.load(tmp_path / name).manifest.cut_short == "the run was stopped before its end"


def test_a_port_in_use_is_named(shared_console):
    port = shared_console.url.rpartition(":")[2]
    run = bellroute("console", "--port", port)
    assert (run.returncode, run.stdout, f"port {port}" in run.stderr) == (1, "", True)


@pytest.mark.slow
def test_up_starts_a_console_on_its_stack_and_leaves_no_process(tmp_path):
    command = [*BELLROUTE, "up", "--free-ports", "--json"]
    environment = os.environ | {"XDG_STATE_HOME": str(tmp_path)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, cwd=tmp_path) as up:
        try:
            listed = json.loads(up.stdout.readline())["console"]
            family = psutil.Process(up.pid).children(recursive=True)
            assert listed["pid"] in [child.pid for child in family]
            running = Console(listed["http"], up, tmp_path / "runs")
            running.post("start", **LONG).raise_for_status()
            state = running.until(sending)
            assert {service["health"] for service in state["services"].values()} == {"up"}
        finally:
            up.send_signal(signal.SIGINT)
        assert up.wait(90) == 0
    assert [child for child in family if child.is_running()] == []
    assert store.load(running.runs / state["run"]["name"]).records["entangled"].sent > 0


@pytest.mark.slow
def test_starting_and_stopping_need_the_route_token_if_there_is_one(tmp_path):
    with console(tmp_path, "--route-token=secret") as running:
        for path in ("start", "stop"):
            url = f"{running.url}/api/{path}"
            for token, code in ((None, 401), ("wrong", 401), ("secret", 200)):
                assert http.post(url, json={}, headers=bearer(token)).status_code == code
