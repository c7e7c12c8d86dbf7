"""Backends that drop a request, are dead, hang, or are backed up."""

import contextlib
import hashlib
import select
import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

from bellroute_services.supervisor import free_ports
from tests.proxies.programs import running, strategy
from tests.stacks import eventually, http, url

POOLED = ["size-interval", "size-interval-round-robin:2", "round-robin", "random"]
POLICIES = [*POOLED, "least-connections", "power-of-two"]
SMALL = {"X-Service-Time": "0"}
# One slot, and the queue that is allowed at the default load.
BACKED_UP = 12
BODIES = {
    "GET": [None],
    "DELETE": [None, b"x"],
    "PUT": [b"x" * size for size in (1, 99_999, 100_000, 1_000_000)],
    "POST": [b"x", b"x" * 1_000_000],
    "PROPFIND": [b"x"],
}


@pytest.fixture
def start(request, proxy, tmp_path):
    def start(policy, addresses):
        if policy == "entangled":
            router = url(request.getfixturevalue("shared_stack"), "router-a")
            return running(
                proxy, strategy(policy), tmp_path, addresses, router=router, deadline_ms=10_000
            )
        return running(proxy, strategy(policy, servers=len(addresses)), tmp_path, addresses)

    return start


def send(front, request):
    """Open a connection and write a request in one piece."""
    connection = socket.create_connection(("127.0.0.1", front.port), 30)
    connection.sendall(request)
    return connection


@contextlib.contextmanager
def holding(front, backends, count, size):
    """How many of these requests each backend holds."""
    request = b"GET /hold HTTP/1.1\r\nHost: x\r\nX-Service-Time: %b\r\n\r\n" % size
    with contextlib.ExitStack() as stack:
        stack.callback(backends.release)
        before = len(backends.held)
        for _ in range(count):
            stack.enter_context(send(front, request))
        eventually(lambda: len(backends.held) == before + count)
        yield Counter(backends.held)


@pytest.mark.parametrize("policy", ["size-interval", "round-robin", "power-of-two", "entangled"])
def test_a_dropped_request_is_not_repeated_and_causes_no_outage(start, backends, policy):
    framed = [
        (method, b"Content-Length: %d\r\n\r\n%b" % (len(body), body) if body else b"\r\n")
        for method, bodies in BODIES.items()
        for body in bodies
    ]
    framed += [("PUT", b"Transfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n")]
    framed += [("PUT", b"Content-Length: 0000001\r\n\r\nx")]
    with start(policy, backends.addresses[:2]) as front:
        for method, rest in framed:
            backends.dropped.clear()
            head = b"%b /drop HTTP/1.1\r\nHost: x\r\nX-Service-Time: 0\r\n" % method.encode()
            with send(front, head + rest) as connection:
                assert connection.recv(12) == b"HTTP/1.1 502"
            assert len(backends.dropped) == 1, (method, rest[:40])
            front.ask(x_service_time=0)
            front.ask("/", "POST", b"x")


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_one_dropped_request_rests_no_backend(start, backends, method):
    with start("size-interval", backends.addresses[:2]) as front:
        assert httpx.request(method, f"{front.url}/drop", headers=SMALL, trust_env=False).is_error
        assert {front.server(x_service_time=0) for _ in range(5)} == {0}


@pytest.mark.parametrize("policy", POLICIES)
def test_dead_backends_cost_no_request(start, backends, policy):
    dead = [f"127.0.0.1:{port}" for port in free_ports(3)]
    # A dead backend has nothing open, so it looks the least busy.
    with (
        start(policy, [*dead, backends.addresses[3]]) as front,
        holding(front, backends, 2 * BACKED_UP, b"5"),
    ):
        assert {front.server(x_service_time=size) for size in (0, 5, "") * 4} == {3}


def test_a_retry_carries_the_whole_body(start, backends):
    addresses = [f"127.0.0.1:{free_ports(1)[0]}", backends.addresses[1]]
    for method, body in [(name, body) for name in ("PUT", "POST") for body in BODIES[name]]:
        # Afresh, so that the dead backend is still tried.
        with start("size-interval", addresses) as front:
            seen = front.ask("/a%2Fb?c", method, body, x_service_time=0)
        assert (seen["method"], seen["uri"]) == (method, "/a%2Fb?c")
        assert seen["body"] == hashlib.sha256(body).hexdigest()


def test_a_retry_does_not_ask_the_router_again(start, backends, shared_stack):
    with start("entangled", [f"127.0.0.1:{free_ports(1)[0]}", backends.addresses[1]]) as front:
        first = 7 * 10**10 + front.port * 100
        asked = [front.ask(x_pair_index=first + n)["headers"] for n in range(20)]
    assert {each["x-bellroute-decision"][:6] for each in asked} == {"live,0", "live,1"}


def test_with_every_backend_dead_a_request_fails(start):
    with start("round-robin", [f"127.0.0.1:{port}" for port in free_ports(2)]) as front:
        assert http.get(front.url).status_code in (502, 503)


def test_a_pool_spills_over_once_all_its_backends_are_backed_up(start, backends):
    with start("size-interval-round-robin:3", backends.addresses) as front:
        with holding(front, backends, 2 * BACKED_UP, b"5") as held:
            assert held == {4: BACKED_UP, 5: BACKED_UP}
            with holding(front, backends, 4 * BACKED_UP, b"5") as held:
                assert held == pytest.approx(dict.fromkeys(range(6), BACKED_UP), abs=1)
                with holding(front, backends, 200, b"5"):
                    assert front.ask(x_service_time=5)
        eventually(lambda: {front.server(x_service_time=5) for _ in range(6)} == {4, 5})


def test_requests_of_unknown_size_go_to_the_least_busy_of_all(start, backends):
    with (
        start("size-interval-round-robin:3", backends.addresses) as front,
        holding(front, backends, 5, b"unknown") as held,
    ):
        (idle,) = set(range(6)) - held.keys()
        assert {front.server() for _ in range(6)} == {idle}


@pytest.mark.parametrize("policy", [*POLICIES, "time-slice:4", "entangled"])
def test_a_backend_that_never_answers_is_sent_few_requests(start, backends, policy):
    others = backends.addresses[1 : 2 if policy == "entangled" else 4]
    request = b"GET / HTTP/1.1\r\nHost: x\r\nX-Service-Time: 0\r\n\r\n"
    with contextlib.ExitStack() as stack:
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=512))
        front = stack.enter_context(
            start(policy, [f"127.0.0.1:{silent.getsockname()[1]}", *others])
        )
        waiting = []
        for _ in range(160):
            waiting.append(stack.enter_context(send(front, request)))
            select.select(waiting[-1:], [], [], 0.03)
        # Its share would be 40 or more.
        eventually(lambda: len(select.select(waiting, [], [], 0)[0]) >= 160 - BACKED_UP - 8, 10)


@pytest.mark.slow
def test_haproxy_finds_a_silent_backend_by_itself_but_never_gives_up_on_all(backends, tmp_path):
    with socket.create_server(("127.0.0.1", 0), backlog=512) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with (
            running(
                "haproxy", strategy("round-robin"), tmp_path / "a", [address, backends.addresses[1]]
            ) as front,
            running(
                "haproxy", strategy("round-robin", servers=1), tmp_path / "b", [address]
            ) as one,
        ):
            for each in (front, one):
                errors = each.log.with_name("stderr.log")
                eventually(lambda errors=errors: "s0 is DOWN" in errors.read_text())
            assert {front.server() for _ in range(6)} == {1}
            with pytest.raises(httpx.ReadTimeout):
                http.get(one.url, timeout=0.5)


def test_idle_connections_are_closed_before_a_common_server_would(proxy, tmp_path):
    idled = []

    class Timing(BaseHTTPRequestHandler):
        protocol_version, answered = "HTTP/1.1", None

        def do_GET(self):
            time.sleep(0.2)
            self.send_response(204)
            self.end_headers()
            self.answered = time.monotonic()

        def handle(self):
            with contextlib.suppress(ConnectionError):
                super().handle()
            if self.answered:
                idled.append(time.monotonic() - self.answered)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Timing) as server, ThreadPoolExecutor(17) as pool:
        server.socket.listen(64)
        pool.submit(server.serve_forever, 0.05)
        try:
            chosen, address = strategy("round-robin", servers=1), f"127.0.0.1:{server.server_port}"
            with running(proxy, chosen, tmp_path, [address]) as front:
                assert {each.status_code for each in pool.map(http.get, [front.url] * 16)} == {204}
                eventually(lambda: len(idled) >= 8, 10)
                time.sleep(2)
        finally:
            server.shutdown()
    # Gunicorn waits for 2 s, and Apache, Node.js and Uvicorn for 5.
    assert max(idled) < 2
