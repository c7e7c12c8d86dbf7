"""The HTTP server's handling of connections, and the decision that a proxy asks for."""

import asyncio
import json
import re
import socket
import time
from urllib.parse import urlsplit

import pytest
import uvloop

from bellroute.policies.size_interval import SizeInterval
from bellroute_proto import timers
from bellroute_services.serving.access import Sites
from tests.services.wire import answer, assert_unharmed, connect
from tests.stacks import eventually, http, local_stack, open_run, status, url


@pytest.fixture(scope="module")
def local():
    with local_stack() as local:
        yield local
        assert_unharmed(local)


def ask(local, **headers):
    headers = {f"x-{name.replace('_', '-')}": str(value) for name, value in headers.items()}
    return http.get(url(local, "router-a", "/v1/decide"), headers=headers)


def request(path, extra=b"", **fields):
    body = json.dumps(fields).encode()
    head = b"POST %b HTTP/1.1\r\nContent-Type: application/json\r\nContent-Length: %d\r\n%b\r\n"
    return head % (path, len(body), extra) + body


def test_a_proxy_gets_its_decision_in_headers(local):
    reply = ask(local, service_time=0.004, pair_index=7)
    body = reply.json()
    assert (body["pair_index"], body["decided_by"]) == (7, "live")
    for name in ("server", "decided_by", "pair_index"):
        assert reply.headers[f"x-bellroute-{name.replace('_', '-')}"] == str(body[name])
    assert ask(local).json()["pair_index"] > 7


def test_a_missing_or_absurd_size_counts_as_the_mean(local):
    for cut in (0.99, 1.01):
        run_id = open_run(local, rule=SizeInterval(cut=cut))

        def server(run_id=run_id, **size):
            return ask(local, run_id=run_id, **size).raise_for_status().json()["server"]

        mean, before = server(service_time=0.005), status(local, "router-a")["sizes_assumed"]
        assert mean == server(service_time=1 if cut < 1 else 0) != server(service_time=cut // 1)
        absurd = ["", "-", "5ms", "nan", "inf", "-1", "301", "1e999", "1, 2"]
        assert {server(), *(server(service_time=size) for size in absurd)} == {mean}
        assert status(local, "router-a")["sizes_assumed"] == before + len(absurd) + 1


def test_a_size_in_another_unit_is_scaled(local):
    run_id = open_run(local, rule=SizeInterval(cut=2))
    asked = (
        ask(local, run_id=run_id, service_time=n, size_scale="0.004,1e-6") for n in (5999, 6001)
    )
    assert [reply.json()["server"] for reply in asked] == [0, 1]
    assert ask(local, size_scale="1").json()["code"] == "invalid"


def test_a_request_is_refused_at_once_if_its_tick_is_further_than_the_proxy_waits(local):
    run_id = open_run(local, clocked=True, origin_unix_s=time.time() + 30)
    assert ask(local, run_id=run_id, max_wait=1).json()["code"] == "overloaded"
    assert ask(local, max_wait="soon").json()["code"] == "invalid"


@pytest.mark.parametrize("index", ["-1", "1.5", "x", 2**53, "9" * 5000])
def test_a_wrong_pair_index_is_refused(local, index):
    assert ask(local, pair_index=index).json()["code"] == "invalid"


def test_pipelined_requests_are_answered_in_order(local):
    slow = request(b"/v1/route", service_time=0.05, request_id="slow")
    quick = request(b"/v1/decide?x=1", service_time=0, request_id="quick")
    last = b"HEAD /metrics HTTP/1.1\r\n\r\nGET /healthz HTTP/1.0\r\n\r\n"
    with connect(local, "router-a") as connection:
        connection.sendall(slow + request(b"/v1/decide") + quick + last)
        replies = re.split(rb"HTTP/1\.[01] ", connection.makefile("rb").read())[1:]
    assert [each[:3] for each in replies] == [b"200", b"422", b"200", b"200", b"200"]
    assert b'"slow"' in replies[0] and b'"quick"' in replies[2]
    assert replies[3].endswith(b"\r\n\r\n") and replies[4].endswith(b'{"alive":true}')


def test_a_caller_who_asks_first_is_told_to_send_the_body(local):
    head, _, body = request(b"/v1/decide", b"Expect: 100-continue\r\n", service_time=0).partition(
        b"\r\n\r\n"
    )
    with connect(local, "router-a") as connection:
        connection.sendall(head + b"\r\n\r\n")
        assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(body)
        assert answer(connection)[0] == 200


def test_a_caller_who_hangs_up_is_not_waited_for(local):
    with connect(local, "router-a") as connection:
        spec = {"clocked": True, "origin_unix_s": time.time() + 50}
        run_id = open_run(local, **spec)
        connection.sendall(request(b"/v1/route", service_time=0, run_id=run_id, pair_index=0))
        eventually(lambda: status(local, "router-a")["buffered"] == 1)
    eventually(lambda: status(local, "router-a")["in_flight"] == 0, 20)


def test_a_pair_key_that_cannot_be_read_is_not_taken_for_none(local):
    reply = http.get(url(local, "router-a", "/v1/decide"), headers={"x-pair-key": "é".encode()})
    assert (reply.status_code, "ASCII" in reply.json()["detail"]) == (422, True)


def test_no_second_process_can_share_a_port(local):
    with pytest.raises(OSError, match="in use"):
        socket.create_server(("127.0.0.1", urlsplit(url(local, "router-a")).port), reuse_port=True)


@pytest.mark.parametrize("name", ["router-a", "server-0", "broker"])
def test_a_web_page_cannot_reach_a_service(local, name):
    def get(**headers):
        named = {key.replace("_", "-"): value for key, value in headers.items()}
        return http.get(url(local, name, "/v1/status"), headers=named).status_code

    hosts = ["localhost", "LocalHost:1", "127.0.0.1", "[::1]", "[::1]:80", "bellroute_router"]
    assert {get(host=host) for host in hosts} == {200}
    assert {get(origin=origin) for origin in ("http://localhost:3000", url(local, name))} == {200}
    assert get(sec_fetch_site="cross-site", sec_fetch_dest="document") == 200
    for host in ("shop.example", "localhost.shop.example", "127.0.0.1.shop.example:8701"):
        assert get(host=host) == get(origin=f"http://{host}") == 403
        assert get(host=host, origin=f"http://{host}", prefer="return=minimal") == 403
    assert get(origin="null") == get(origin="http://192.0.2.1") == 403
    assert get(sec_fetch_site="cross-site", sec_fetch_dest="image") == 403


def test_exported_proxies_get_through_under_any_name(local):
    asked = b"GET /v1/decide HTTP/1.1\r\nHost: a.example:1\r\nPrefer: return=minimal\r\n\r\n"
    passed_on = b"Host: shop.example\r\nX-Bellroute-Decision: proxy,0,0\r\n"
    for name, sent, expected in [
        ("router-a", asked, b"204"),
        ("router-a", b"GET /healthz HTTP/1.0\r\n\r\n", b"200"),
        ("server-0", request(b"/v1/serve", passed_on, service_time=0), b"200"),
        ("server-0", request(b"/v1/serve", passed_on + b"Origin: http://shop.example\r\n"), b"403"),
    ]:
        with connect(local, name) as connection:
            connection.sendall(sent)
            assert connection.recv(12)[-3:] == expected


def test_a_service_beyond_loopback_takes_any_name_until_told_its_own():
    def refused(allowed, **headers):
        return Sites("0.0.0.0", allowed).refusal("GET", headers) is not None

    assert not refused([], host="router.example", origin="https://router.example")
    assert refused([], host="router.example", origin="https://shop.example")
    assert not refused(["router-a"], host="router-a:8701")
    assert refused(["router-a"], host="shop.example:8701")


def test_timers_fire_in_order_and_never_early():
    async def main():
        now, fired = time.monotonic(), []
        instants = [now + delay for delay in (0.02, -1, 0.0003, 0.011, 0.0001)]
        for instant in instants:
            timers.call_at(instant, lambda at=instant: fired.append((at, time.monotonic())))
        timers.sleep_until(now + 0.005).cancel()
        await asyncio.wait_for(timers.sleep_until(now + 0.03), 60)
        assert [at for at, _ in fired] == sorted(instants)
        assert all(at <= when for at, when in fired)

    uvloop.run(main())
