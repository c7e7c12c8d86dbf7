"""Each service is killed, frozen, stopped and restarted under load."""

import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import pytest

from bellroute_proto.addresses import SERVERS, SERVICES
from bellroute_services.supervisor import free_ports
from tests.stacks import BELLROUTE, eventually, http, local_stack, open_run, post, status, url

_INDEXES = itertools.count(1000)
_MAX_REQUESTS_EACH = 5000


@pytest.fixture(scope="module")
def module_stack():
    settings = {"all": {"log_level": "debug"}, "router": {"measure_deadline_ms": 300}}
    with local_stack(settings) as local:
        yield local


@pytest.fixture
def local(module_stack):
    yield module_stack
    for name in SERVICES:
        if module_stack.exit_status(name) is None:
            signal_to(module_stack, name, signal.SIGCONT)
        else:
            module_stack.start(name)
    module_stack.wait_ready()


def signal_to(local, name, number):
    os.kill(local.stack.services[name].pid, number)


def kill(local, name):
    signal_to(local, name, signal.SIGKILL)
    local.stop(name)


def served_ids(local):
    """How often each request id was served, by the servers' own logs across their restarts."""
    lines = (line for name in SERVERS for line in local.log_of(name).read_text().splitlines())
    marker = '"message": "served", "request_id": "'
    return Counter(line.partition(marker)[2][:-2] for line in lines if marker in line)


class Load:
    """Clients at both routers, each of which retries once, with the same id, after any error."""

    def __init__(self, local):
        self.local, self.sent, self.outcomes = local, [], {}
        self.running = True

    def _try(self, side, request):
        try:
            reply = post(self.local, side, "/v1/route", **request)
        except httpx.ConnectError:
            return {"code": "unreachable", "retry_safe": True}
        except httpx.TransportError:
            return {"code": "no_answer", "retry_safe": False}
        assert reply.status_code != 500
        return reply.json()

    def client(self, side):
        for index in itertools.islice(_INDEXES, _MAX_REQUESTS_EACH):
            if not self.running:
                return
            request = {"service_time": 0.02, "pair_index": index, "request_id": f"load-{index}"}
            self.sent.append(request["request_id"])
            tries = [self._try(side, request)]
            if "code" in tries[0]:
                time.sleep(0.05)
                tries.append(self._try(side, request))
            self.outcomes[request["request_id"]] = side, tries

    def replies(self):
        return [
            (side, tries[-1])
            for side, tries in list(self.outcomes.values())
            if "server" in tries[-1]
        ]

    def errors(self):
        return [each for _, tries in self.outcomes.values() for each in tries if "code" in each]

    def expect(self, sides="ab", **fields):
        """Wait for a new reply with these fields from each of these routers."""
        seen = len(self.replies())
        eventually(
            lambda: (
                {side for side, reply in self.replies()[seen:] if fields.items() <= reply.items()}
                >= set(sides)
            )
        )


@contextmanager
def under_load(local):
    load = Load(local)
    with ThreadPoolExecutor(6) as pool:
        clients = [pool.submit(load.client, side) for side in "ababab"]
        try:
            load.expect(decided_by="live")
            yield load
        finally:
            load.running = False
            for name in SERVICES:
                if local.exit_status(name) is None:
                    signal_to(local, name, signal.SIGCONT)
    for client in clients:
        client.result()
    assert sorted(load.outcomes) == sorted(load.sent)
    served = served_ids(local)
    for request_id, (_, tries) in load.outcomes.items():
        if "server" in tries[-1]:
            assert served[request_id] == 1
        elif all(each["retry_safe"] for each in tries):
            assert served[request_id] == 0
        else:
            assert served[request_id] <= 1


@contextmanager
def fault(local, name, kind):
    if kind == "freeze":
        signal_to(local, name, signal.SIGSTOP)
    elif kind == "kill":
        kill(local, name)
    else:
        local.stop(name)
        assert local.exit_status(name) == 0
        endpoint = local.stack.services[name]
        for port in (urlsplit(endpoint.http).port, int(endpoint.grpc.rpartition(":")[2])):
            socket.create_server(("127.0.0.1", port)).close()
    yield
    if kind == "freeze":
        signal_to(local, name, signal.SIGCONT)
    else:
        local.start(name)


KINDS = ["kill", "freeze", "sigterm"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_broker_fault_fails_nothing_and_pairs_come_back(local, kind):
    with under_load(local) as load:
        with fault(local, "broker", kind):
            load.expect(decided_by="fallback")
            eventually(lambda: not status(local, "router-a")["device"]["up"])
            load.expect(decided_by="fallback")
        load.expect(decided_by="live")
    assert load.errors() == []


@pytest.mark.parametrize(("kind", "number"), [("kill", 0), ("freeze", 1), ("sigterm", 1)])
def test_jobs_are_diverted_from_a_server_until_it_is_back(local, kind, number):
    with under_load(local) as load:
        with fault(local, f"server-{number}", kind):
            # The load's own clients may all be waiting on a frozen server.
            for side in "ab":
                eventually(
                    lambda side=side: not status(local, f"router-{side}")["servers_up"][number]
                )
                replies = [
                    post(
                        local, side, "/v1/route", service_time=0.001, pair_index=next(_INDEXES)
                    ).json()
                    for _ in range(30)
                ]
                assert {reply["server"] for reply in replies} == {1 - number}
                assert {reply["diverted"] for reply in replies} == {False, True}
        load.expect(server=number, diverted=False)
    if kind == "sigterm":
        assert load.errors() == []
    assert {error["code"] for error in load.errors()} <= {"outcome_unknown"}


@pytest.mark.parametrize(("kind", "side"), [("kill", "a"), ("freeze", "b"), ("sigterm", "b")])
def test_a_router_fault_costs_the_other_router_its_pairs_but_no_request(local, kind, side):
    other = "b" if side == "a" else "a"
    with under_load(local) as load:
        with fault(local, f"router-{side}", kind):
            for _ in range(20):
                load.expect(other, decided_by="fallback")
        load.expect(decided_by="live")
    assert all("server" in tries[0] for at, tries in load.outcomes.values() if at == other)


def test_a_restarted_router_serves_no_retry_twice_and_uses_no_pair_again(local):
    run_id = open_run(local, [0.005] * 100)
    streamed = {"service_time": 0.005, "pair_index": 1, "run_id": run_id}
    request = {"service_time": 0.005, "pair_index": next(_INDEXES), "request_id": "before-restart"}
    assert post(local, "a", **streamed).json()["decided_by"] == "stream"
    first = post(local, "a", "/v1/route", **request).json()
    with fault(local, "router-a", "kill"):
        pass
    local.wait_ready()

    again = post(local, "a", "/v1/route", **request).json()
    assert again == {**first, "duplicate": True}
    assert served_ids(local)["before-restart"] == 1
    del request["request_id"]
    assert post(local, "a", **request).json()["decided_by"] == "fallback"
    assert post(local, "a", **streamed).json()["decided_by"] == "fallback"


@pytest.mark.parametrize("kind", KINDS)
def test_a_rolling_restart_serves_no_retry_twice(local, kind):
    request = {"service_time": 0.005, "request_id": f"rolling-{kind}"}
    name = f"server-{post(local, 'a', '/v1/route', **request).json()['server']}"
    with fault(local, name, kind):
        with fault(local, "router-a", "kill"):
            pass
        meanwhile = eventually(lambda: post(local, "a", "/v1/route", **request)).json()
    local.wait_ready()
    later = post(local, "a", "/v1/route", **request).json()
    assert (meanwhile["code"], meanwhile["retry_safe"]) == ("outcome_unknown", False)
    assert later["duplicate"] if kind == "freeze" else later == meanwhile
    assert served_ids(local)[request["request_id"]] == 1


def test_a_router_that_lost_its_ids_learns_them_from_the_servers(local):
    request = {"service_time": 0.005, "request_id": "disk-lost"}
    first = post(local, "a", "/v1/route", **request).json()
    with fault(local, "router-a", "kill"):
        shutil.rmtree(local.log_of("router-a").with_suffix(""))
    local.wait_ready()
    again = post(local, "a", "/v1/route", **request).json()
    assert (again["duplicate"], again["start"]) == (True, first["start"])


def test_a_router_that_lost_its_ids_refuses_those_that_a_server_cannot_vouch_for():
    request = {"service_time": 0.005, "request_id": "twice-lost"}
    with local_stack({"all": {"log_level": "debug"}}, "random") as local:
        name = f"server-{post(local, 'a', '/v1/route', **request).json()['server']}"
        with fault(local, name, "kill"), fault(local, "router-a", "kill"):
            shutil.rmtree(local.log_of("router-a").with_suffix(""))
        for restart in (True, False):
            local.wait_ready()
            refusal = post(local, "a", "/v1/route", **request).json()
            assert (refusal["code"], refusal["retry_safe"]) == ("unavailable", False)
            assert post(local, "a", "/v1/route", service_time=0).status_code == 200
            if restart:
                local.start("router-a")
        assert served_ids(local)["twice-lost"] == 1


def test_a_router_keeps_one_folder_whatever_its_host_or_does_not_start(tmp_path):
    port, other = free_ports(2)

    @contextmanager
    def router(host, state=tmp_path):
        ports = [f"--http-port={port}", f"--grpc-port={other}", f"--host={host}"]
        peers = [f"--{name}=127.0.0.1:{other}" for name in ("broker", "server-0", "server-1")]
        command = [*BELLROUTE, "serve", "router", "--policy=random", *ports, *peers]
        env = os.environ | {"XDG_STATE_HOME": str(state)}
        with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True) as process:
            try:
                yield process.stderr.readline()
            finally:
                process.terminate()

    with router("127.0.0.1") as first, router("127.0.0.2") as overlapping:
        assert json.loads(first)["service"] == "router-a"
        assert "another router is using it" in overlapping
    with router("127.0.0.2") as moved:
        assert json.loads(moved)["service"] == "router-a"
    assert len(list(tmp_path.rglob("ids-v1.jsonl"))) == 1
    (tmp_path / "file").touch()
    with router("127.0.0.1", tmp_path / "file") as homeless:
        assert homeless.startswith("error: cannot keep request ids")


def test_random_faults_break_no_promise():
    script = Path(__file__).parents[2] / "benchmarks" / "faults.py"
    command = [sys.executable, script, "--faults=12", "--seed=2"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stdout + run.stderr


def test_retries_at_once_and_later_are_served_once(local):
    request = {"service_time": 0.3, "request_id": "impatient"}
    with ThreadPoolExecutor(5) as pool:
        replies = list(
            pool.map(lambda _: post(local, "b", "/v1/route", **request).json(), range(5))
        )
    replies.append(post(local, "b", "/v1/route", **request, run_id="standing").json())
    assert len({(reply["server"], reply["start"], reply["pair_index"]) for reply in replies}) == 1
    assert [reply["duplicate"] for reply in replies].count(False) == 1
    assert served_ids(local)["impatient"] == 1
    assert (
        post(local, "b", "/v1/route", service_time=0.1, request_id="impatient").status_code == 409
    )


def test_a_retried_decision_is_the_same_decision(local):
    request = {"service_time": 0.005, "request_id": "decide-twice"}
    first, second = (post(local, "a", **request).json() for _ in range(2))
    assert second == {**first, "duplicate": True}
    assert post(local, "a", **request, pair_index=3).json()["code"] == "conflict"


def test_a_job_that_died_with_its_server_is_not_served_by_a_retry(local):
    request = {"service_time": 20, "request_id": "doomed"}
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(post, local, "a", "/v1/route", **request)
        name = eventually(
            lambda: next((n for n in SERVERS if status(local, n)["queue_length"]), None)
        )
        with fault(local, name, "kill"):
            first = answer.result().json()
    local.wait_ready()
    for error in (first, post(local, "a", "/v1/route", **request).json()):
        assert (error["code"], error["retry_safe"]) == ("outcome_unknown", False)
    assert [status(local, name)["queue_length"] for name in SERVERS] == [0, 0]


def test_services_start_in_any_order(local):
    local.stop(*SERVICES)
    local.start("router-a")
    refusal = eventually(lambda: post(local, "a", "/v1/route", service_time=0.001))
    assert (refusal.status_code, refusal.json()["retry_safe"]) == (503, True)
    assert http.get(url(local, "router-a", "/readyz")).status_code == 503
    assert post(local, "a", service_time=0.001).json()["decided_by"] == "fallback"
    local.start("server-1")
    eventually(lambda: http.get(url(local, "router-a", "/readyz")).status_code == 200)
    assert post(local, "a", "/v1/route", service_time=0.001).json()["server"] == 1
    local.start("broker")
    local.start("router-b")  # Until its partner is there, a router falls back.
    eventually(lambda: post(local, "a", service_time=0.001).json()["decided_by"] == "live")


def test_clients_that_hang_up_leak_nothing(local):
    def hang_up(_):
        with (
            httpx.Client(timeout=httpx.Timeout(30, read=0.05), trust_env=False) as client,
            pytest.raises(httpx.ReadTimeout),
        ):
            client.post(url(local, "router-a", "/v1/route"), json={"service_time": 0.1})

    before = sum(status(local, name)["completed"] for name in SERVERS)
    with ThreadPoolExecutor(5) as pool:
        list(pool.map(hang_up, range(10)))
    eventually(lambda: status(local, "router-a")["in_flight"] == 0)
    assert [status(local, name)["queue_length"] for name in SERVERS] == [0, 0]
    assert sum(status(local, name)["completed"] for name in SERVERS) - before <= 10


def test_every_queue_is_bounded_and_the_excess_gets_a_retry_hint():
    settings = {
        "server": {"max_queue": 3},
        "router-b": {"max_in_flight": 2},
        "router": {"max_buffer_s": 5},
    }
    with local_stack(settings, "block-round-robin:1000000000", mean_service_ms=1000) as local:
        start = threading.Barrier(12)

        def flood(side, path, **request):
            def send(_):
                start.wait()
                return post(local, side, path, **request)

            with ThreadPoolExecutor(12) as pool:
                replies = list(pool.map(send, range(12)))
            refused = [reply for reply in replies if reply.status_code != 200]
            for reply in refused:
                assert (reply.status_code, reply.json()["retry_safe"]) == (429, True)
                assert int(reply.headers["Retry-After"]) >= 1
            assert 1 <= len(refused) <= 10
            return len(replies) - len(refused), refused[0].json()["detail"]

        served_a, detail = flood("a", "/v1/route", service_time=1.0, pair_index=0)
        assert "queue of server-0" in detail
        served_b, detail = flood("b", "/v1/route", service_time=1.0, pair_index=0)
        assert "router-b holds" in detail
        assert status(local, "server-0")["completed"] == served_a + served_b
        assert "for its tick" in flood("a", "/v1/decide", service_time=1.0)[1]
