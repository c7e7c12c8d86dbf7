"""The Python client, against a real stack and against a router that misbehaves to a script."""

import asyncio
import contextlib
import math
import pickle
import socket
import subprocess
import sys
import threading
import time

import pytest

from bellroute.errors import InputError
from bellroute_loadgen.client import AsyncClient, Client, Decision, Routed, RouteError
from tests.services.backends import response, scripted
from tests.stacks import url

DECISION = {
    "request_id": "x",
    "pair_index": 0,
    "server": 1,
    "decided_by": "live",
    "buffer_wait": 0.0,
    "diverted": False,
    "duplicate": False,
}
TIMES = ("queue_wait", "arrival", "start", "finish", "real_service_time", "idle_before")
DONE = response(200, DECISION | dict.fromkeys(TIMES, 0.0) | {"from_a_newer_router": 1})


def refused(code, retry_safe, retry_after_s):
    body = {"code": code, "detail": "no", "retry_safe": retry_safe, "retry_after_s": retry_after_s}
    return response(429, body)


@pytest.fixture(params=["sync", "async"])
def call(request):
    """One call through either client."""

    def sync(address, method, *arguments, options=None, **fields):
        with Client(address, **options or {}) as client:
            return getattr(client, method)(*arguments, **fields)

    async def later(address, method, *arguments, options=None, **fields):
        async with AsyncClient(address, **options or {}) as client:
            return await getattr(client, method)(*arguments, **fields)

    return sync if request.param == "sync" else lambda *a, **k: asyncio.run(later(*a, **k))


@contextlib.contextmanager
def router(*answers):
    remaining = list(answers)
    with scripted(lambda _: remaining.pop(0)) as server:
        yield server


def test_route_decide_and_repeat(shared_stack, call):
    address = url(shared_stack, "router-a")
    routed = call(address, "route", 0.002)
    assert (type(routed), routed.upstream, routed.duplicate) == (Routed, None, False)
    assert routed.real_service_time == pytest.approx(0.002)
    again = call(address, "route", 0.002, request_id=routed.request_id)
    assert (again.duplicate, again.finish) == (True, routed.finish)
    decision = call(address + "/", "decide", 0.002, pair_index=2**52 + 5)
    assert (type(decision), decision.pair_index) == (Decision, 2**52 + 5)
    assert decision.request_id != routed.request_id


def test_a_refusal_becomes_the_one_error(shared_stack, call):
    with pytest.raises(RouteError, match=r"^not_found: there is no run 'gone'$") as failure:
        call(url(shared_stack, "router-a"), "route", 0, run_id="gone", request_id="mine")
    error = pickle.loads(pickle.dumps(failure.value))
    assert (error.retry_safe, error.retry_after_s, error.request_id) == (True, None, "mine")


def test_a_safe_refusal_is_retried_after_its_hint_with_the_same_id(call):
    with router(refused("overloaded", True, 0.3), refused("unavailable", True, 0), DONE) as server:
        began = time.monotonic()
        assert call(server.url, "route", 0, options={"token": "secret\n"}).server == 1
        assert time.monotonic() - began >= 0.3
    assert len(server.seen) == 3
    assert len({body["request_id"] for _, _, body in server.seen}) == 1
    assert server.seen[0][1]["authorization"] == "Bearer secret"


def test_retries_are_bounded(call):
    answers = [refused("overloaded", True, 0.01)] * 9
    with router(*answers) as server, pytest.raises(RouteError) as failure:
        call(server.url, "route", 0, options={"retries": 2})
    assert (len(server.seen), failure.value.retry_after_s) == (3, 0.01)


@pytest.mark.parametrize(
    ("answer", "code", "retry_safe"),
    [
        (refused("overloaded", False, 0), "overloaded", False),
        (refused("overloaded", True, 3600), "overloaded", True),
        (refused("invalid", True, None), "invalid", True),
        (b"", "outcome_unknown", False),
        (DONE[:-5], "outcome_unknown", False),
        (response(503, b"<html>a proxy's page</html>"), "outcome_unknown", False),
        (response(200, [1]), "outcome_unknown", False),
    ],
    ids=["unsafe", "long hint", "hopeless", "hang-up", "cut short", "proxy", "not a router"],
)
def test_a_job_is_not_sent_again_unless_that_is_safe_and_may_help(call, answer, code, retry_safe):
    with router(answer, DONE) as server, pytest.raises(RouteError) as failure:
        call(server.url, "route", 0)
    assert (failure.value.code, failure.value.retry_safe) == (code, retry_safe)
    assert [body["request_id"] for _, _, body in server.seen] == [failure.value.request_id]


def test_a_timeout_is_not_safe(call):
    release = threading.Event()
    with scripted(lambda _: release.wait(60) and DONE) as server:
        with pytest.raises(RouteError) as failure:
            call(server.url, "route", 0, options={"timeout_s": 0.3})
        release.set()
    assert (failure.value.code, failure.value.retry_safe) == ("outcome_unknown", False)


def test_a_lost_decision_is_asked_for_again(call):
    with router(b"", response(200, DECISION)) as server:
        assert call(server.url, "decide", 0) == Decision(**DECISION)


def test_the_grpc_port_is_named_as_the_likely_mistake(shared_stack, call):
    with pytest.raises(RouteError, match="gRPC port"):
        call(f"http://{shared_stack.stack.services['router-a'].grpc}", "route", 0)


def test_another_service_and_an_impossible_port_are_named(shared_stack, call):
    with pytest.raises(RouteError, match="is this a router's address"):
        call(url(shared_stack, "server-0"), "route", 0)
    with pytest.raises(InputError, match="not an address"):
        call("http://127.0.0.1:87010", "route", 0)


def test_a_router_that_is_not_there(call):
    with socket.socket() as deaf, pytest.raises(RouteError, match="cannot reach") as failure:
        deaf.bind(("127.0.0.1", 0))
        call(f"http://127.0.0.1:{deaf.getsockname()[1]}", "route", 0, options={"retries": 1})
    assert (failure.value.code, failure.value.retry_safe) == ("unreachable", True)


async def test_requests_in_flight_are_not_capped():
    together = threading.Barrier(120, timeout=60)
    with scripted(lambda _: together.wait() >= 0 and DONE) as server:
        async with AsyncClient(server.url) as client:
            replies = await asyncio.gather(*(client.route(0) for _ in range(together.parties)))
    assert len(replies) == len(server.seen) == together.parties


def test_bad_arguments_are_named_before_anything_is_sent(call, tmp_path):
    with router() as server:
        for arguments in [(math.nan,), (0, {1, 2}), (0, "\ud800")]:
            with pytest.raises(InputError, match="cannot be sent as JSON"):
                call(server.url, "route", *arguments)
        for options, cause in [({"token": "a b"}, "token"), ({"tls_ca": tmp_path / "x"}, "tls_ca")]:
            with pytest.raises(InputError, match=cause):
                call(server.url, "route", 0, options=options)
        with pytest.raises(InputError, match="not an address"):
            call(server.url.removeprefix("http://"), "route", 0)
    assert not server.seen


def test_importing_it_loads_nothing_heavy():
    code = "import sys, bellroute_loadgen.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "grpc", "pydantic", "aiohttp", "fastapi"} & set(loaded)
