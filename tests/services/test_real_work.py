"""Servers with a real backend and a real baseline program."""

import json
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from bellroute.errors import InputError
from bellroute_loadgen.client import Client, RouteError
from bellroute_proto.v1 import router_pb2
from bellroute_services.server.program import Program
from bellroute_services.supervisor import free_ports
from tests.services.backends import response, scripted
from tests.services.wire import assert_unharmed, post_text, rpc
from tests.stacks import BELLROUTE, eventually, http, local_stack, post, status, url

EXAMPLE = Path(__file__).parents[2] / "examples" / "real_backend"
# A program with a child of its own, since both must be paused.
BASELINE = "sh -c 'sleep 600 & wait'"


@pytest.fixture(scope="module")
def port():
    return free_ports(1)[0]


@pytest.fixture(scope="module")
def local(port):
    server = {
        "upstream": f"http://127.0.0.1:{port}/work?key=1",
        "upstream_timeout_s": 4,
        "baseline_command": BASELINE,
    }
    with local_stack({"server": server}) as local:
        yield local
        assert_unharmed(local)


@pytest.fixture
def client(local):
    with Client(url(local, "router-a"), retries=0) as client:
        yield client


def baseline_of(pid):
    """The program and its child."""

    def both():
        family = psutil.Process(pid).children(recursive=True)
        found = [each for each in family if each.name() in ("sh", "sleep")]
        return len(found) == 2 and found

    return eventually(both)


def paused(processes):
    return [each.status() == psutil.STATUS_STOPPED for each in processes]


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_payload_goes_out_and_the_answer_comes_back(local, client, port):
    def slow_echo(body):
        time.sleep(0.05)
        return response(200, body)

    payload = {"text": "naïve 😀\0", "n": [2**70, 0.1, None], "upstream": "/elsewhere"}
    with scripted(slow_echo, port) as backend:
        reply = client.route(0.001, payload, request_id="a b\r\nX: é")
        request = router_pb2.RouteRequest(service_time=0, payload_json=json.dumps(payload))
        (raw,) = rpc(local, "router-b", "Router.Route", request)
        for empty in (None, 0, False, "", []):
            assert client.route(0, empty).upstream.json() == empty
    assert reply.upstream.json() == payload
    assert json.loads(router_pb2.RouteReply.FromString(raw).upstream.body) == payload
    assert reply.real_service_time >= 0.05
    path, headers, _ = backend.seen[0]
    assert path == "/work?key=1"
    assert headers["x-request-id"] == "a%20b%0D%0AX%3A%20%C3%A9"
    assert headers["x-service-time"] == "0.001"


def test_a_payload_reaches_the_backend_byte_for_byte(local, port):
    text = '{"id": 1' + "0" * 5000 + ', "sum":0.10000000000000000001, "e": 1E400, "a": "\\u00e9é"}'
    with scripted(lambda _: response(200, 1), port, parse=bytes) as backend:
        post_text(local, "router-a", "/v1/route", f'{{"payload": {text}, "service_time": 0}}')
        request = router_pb2.RouteRequest(service_time=0, payload_json=text)
        rpc(local, "router-b", "Router.Route", request)
    assert [body for _, _, body in backend.seen] == [text.encode()] * 2


def test_an_id_used_again_with_another_payload_gets_no_ones_answer(client, port):
    with scripted(lambda body: response(200, body), port) as backend:
        assert client.route(0, "first", request_id="shared").upstream.json() == "first"
        for other in ("second", None):
            with pytest.raises(RouteError) as failure:
                client.route(0, other, request_id="shared")
            assert (failure.value.code, failure.value.retry_safe) == ("conflict", False)
        assert client.route(0, "first", request_id="shared").duplicate
    assert len(backend.seen) == 1


def test_a_request_cannot_name_a_backend(local):
    reply = post(local, "a", "/v1/route", service_time=0, upstream=url(local, "broker"))
    assert reply.status_code == 422


@pytest.mark.parametrize(
    ("code", "body", "headers"),
    [
        (500, b"broken", {}),
        (200, bytes(range(256)), {"content_type": "image/\xff"}),
        (200, b"x" * (1 << 20), {}),
        (307, b"", {"location": "/elsewhere", "set_cookie": "user=1"}),
    ],
    ids=["error", "binary", "largest", "redirect"],
)
def test_any_answer_is_returned_as_it_is(client, port, code, body, headers):
    with scripted(lambda _: response(code, body, **headers), port) as backend:
        answers = [client.route(0).upstream for _ in range(3)]
    assert {(each.status, each.body) for each in answers} == {(code, body)}
    assert [(path, sent["cookie"]) for path, sent, _ in backend.seen] == [("/work?key=1", None)] * 3


@pytest.mark.parametrize(
    "sent",
    [
        b"",
        b"not HTTP\r\n\r\n",
        response(200, b"cut short")[:-3],
        response(200, b"not gzip", content_encoding="gzip"),
        b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\nzz\r\n",
        response(200, b"x" * ((1 << 20) + 1)),
    ],
    ids=["silence", "nonsense", "short", "gzip", "chunks", "too long"],
)
def test_a_broken_answer_fails_its_job_once_and_no_other(client, port, sent):
    with scripted(lambda bad: sent if bad else response(200, "fine"), port) as backend:
        with pytest.raises(RouteError) as first:
            client.route(0, True)
        with pytest.raises(RouteError) as again:
            client.route(0, True, request_id=first.value.request_id)
        assert client.route(0, False).upstream.json() == "fine"
    for error in (first.value, again.value):
        assert (error.code, error.retry_safe) == ("upstream_failed", False)
    assert len(backend.seen) == 2


def test_a_backend_that_is_down_is_safe_to_retry(client, port):
    with pytest.raises(RouteError, match="cannot be reached") as failure:
        client.route(0, 1, request_id="down")
    assert failure.value.retry_safe
    with scripted(lambda body: response(200, body), port) as backend:
        replies = [client.route(0, 1, request_id="down") for _ in range(2)]
    assert [(each.duplicate, each.upstream.json()) for each in replies] == [(False, 1), (True, 1)]
    assert len(backend.seen) == 1


def test_a_backend_that_hangs_is_given_up_on(client, port):
    release = threading.Event()
    with scripted(lambda _: release.wait(60) and b"", port):
        with pytest.raises(RouteError, match="did not answer in time") as failure:
            client.route(0)
        release.set()
    assert not failure.value.retry_safe


def test_jobs_go_one_at_a_time_while_the_baseline_is_paused(local, port):
    programs, release = baseline_of(local.stack.services["server-0"].pid), threading.Event()
    assert paused(programs) == [False, False]
    assert not [name for name in programs[0].environ() if name.startswith("BELLROUTE_")]
    serve = url(local, "server-0", "/v1/serve")
    with (
        scripted(lambda _: release.wait(60) and response(200, 1), port) as backend,
        ThreadPoolExecutor(3) as pool,
    ):
        jobs = [pool.submit(http.post, serve, json={"service_time": 0}) for _ in range(3)]
        eventually(lambda: backend.seen and status(local, "server-0")["queue_length"] == 3)
        eventually(lambda: all(paused(programs)))
        assert len(backend.seen) == 1
        release.set()
        times = sorted(
            (job.result().json()["start"], job.result().json()["finish"]) for job in jobs
        )
    instants = [instant for span in times for instant in span]
    assert instants == sorted(instants)
    eventually(lambda: not any(paused(programs)))
    assert status(local, "server-0")["baseline_program_running"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_baseline_program_ends_with_its_server(number):
    ports = ["--http-port", "0", "--grpc-port", "0"]
    command = [*BELLROUTE, "serve", "server", *ports, "--baseline-command", BASELINE]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as server:
        try:
            server.stderr.readline()
            programs = baseline_of(server.pid)
            os.killpg(os.getpgid(programs[0].pid), signal.SIGSTOP)
        finally:
            server.send_signal(number)
    eventually(lambda: all(map(ended, programs)))


@pytest.mark.parametrize("command", ["no-such-program", "sleep 'open", " "])
def test_a_baseline_command_that_cannot_run_is_named(command):
    with pytest.raises(InputError, match="cannot run the baseline command"):
        Program(command)


def test_a_baseline_program_that_ends_harms_nothing():
    program = Program(shlex.join([sys.executable, "-S", "-c", ""]))
    eventually(lambda: not program.running)
    program.pause()
    program.stop()
    assert not program.running
    program.close()


def test_the_worked_example(local, port):
    start = [sys.executable, EXAMPLE / "backend.py", "--port", str(port)]
    routers = [f"--{name}={url(local, name)}" for name in ("router-a", "router-b")]
    send = [sys.executable, EXAMPLE / "send.py", *routers, "--pairs=10", "--mean-service-ms=5"]
    with subprocess.Popen(start, stdout=subprocess.PIPE) as backend:
        try:
            backend.stdout.readline()
            run = subprocess.run(send, capture_output=True, text=True, timeout=120)
        finally:
            backend.terminate()
    assert run.stdout.startswith("20 right answers, 20 decided live"), run.stderr
