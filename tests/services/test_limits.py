"""Every stated limit, at its edge, and runs as odd as the broker accepts."""

import contextlib
import json
import math
import random
import select
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bellroute.experiment.runs import MAX_ANNOUNCED_AT_ONCE, MAX_PAIRS, STANDING, STANDING_CLOCK
from bellroute.versioned import to_data
from bellroute_proto.addresses import ROUTERS
from bellroute_proto.v1 import broker_pb2, device_pb2, router_pb2
from tests.services.wire import answer, assert_unharmed, connect, post_text, refusal, rpc
from tests.stacks import control, eventually, http, local_stack, post, rule, url

MIB = 1 << 20
MAX_RUNS = 12
HEAD = b"POST /v1/decide HTTP/1.1\r\nContent-Type: application/json\r\n"
RANDOM = {"kind": "random"}
FALLBACK = {"kind": "classical", "options": [{"cuts": [None, None]}]}


@pytest.fixture(scope="module")
def stack():
    with local_stack({"broker": {"max_runs": MAX_RUNS}, "router": {"max_buffer_s": 0.2}}) as local:
        yield local


@pytest.fixture
def local(stack):
    yield stack
    end_runs(stack)
    assert_unharmed(stack)


def end_runs(local):
    for run_id in set(control(local, "GET", "/v1/runs").json()) - {STANDING, STANDING_CLOCK}:
        control(local, "DELETE", f"/v1/runs/{run_id}")


def create(local, **spec):
    return control(local, "POST", "/v1/runs", {"spec": {"rule": to_data(rule()), **spec}})


def outcome(reply):
    return reply.status_code, reply.json().get("code")


def polynomial(*coefficients):
    angles = {"form": "polynomial", "roles": [coefficients, coefficients]}
    return {"kind": "entangled", "options": [angles], "fallback": FALLBACK}


def broker_refusal(local, method, message):
    return refusal(local, "broker", method, message, token=local.stack.control_token)[1]


def test_body_size(local):
    body = b'{"service_time": 0}'.ljust(MIB)
    assert outcome(post_text(local, "router-a", "/v1/route", body)) == (200, None)
    for name, path in [
        ("router-a", "/v1/route"),
        ("server-0", "/v1/serve"),
        ("broker", "/v1/runs/standing/sizes"),
    ]:
        for larger in (body + b" ", iter([body, b" "]), body * 20):
            assert outcome(post_text(local, name, path, larger)) == (413, "too_large")


def test_a_body_in_tiny_chunks_is_served(local):
    body = b'{"service_time": 0}'.ljust(849_000)
    chunks = b"".join(b"1\r\n%c\r\n" % letter for letter in body)
    with connect(local, "router-a") as connection:
        connection.sendall(HEAD + b"Transfer-Encoding: chunked\r\n\r\n" + chunks)
        assert post(local, "a", service_time=0).status_code == 200
        connection.sendall(b"0\r\n\r\n")
        # A service that reads it slowly gives 408.
        assert answer(connection)[0] == 200


def peak_bytes(local, name):
    said = Path(f"/proc/{local.stack.services[name].pid}/status").read_text()
    return int(said.partition("VmHWM:")[2].split()[0]) << 10


def test_an_endless_body_is_cut_off(local):
    before, head = peak_bytes(local, "server-1"), HEAD.replace(b"decide", b"serve")
    with connect(local, "server-1") as connection, pytest.raises(ConnectionError):
        connection.sendall(head + b"Transfer-Encoding: chunked\r\n\r\n")
        for _ in range(1000):
            connection.sendall(b"100000\r\n%b\r\n" % bytes(MIB))
    assert peak_bytes(local, "server-1") - before < 256 * MIB


@pytest.mark.parametrize(
    ("name", "head", "status"),
    [
        ("broker", b"POST /v1/runs HTTP/1.1\r\n", 401),
        ("router-a", HEAD + b"Host: shop.example\r\n", 403),
        ("router-a", b"POST /nowhere HTTP/1.1\r\n", 404),
        ("router-a", HEAD, 413),
        ("router-a", b"POST /v1/route HTTP/1.1\r\n", 415),
    ],
)
def test_a_refusal_reaches_a_caller_who_is_still_sending(local, name, head, status):
    with connect(local, name) as connection:
        connection.sendall(head + b"Connection: close\r\nContent-Length: %d\r\n\r\n" % (20 * MIB))
        connection.sendall(bytes(20 * MIB))
        assert answer(connection)[0] == status


def test_payloads_take_little_more_memory_than_their_text(local):
    body = '{"service_time": 0.1, "pair_index": 1, "payload": [%s{}]}' % ("{}," * 340_000)
    before = peak_bytes(local, "router-b")
    with ThreadPoolExecutor(25) as pool:
        replies = pool.map(lambda _: post_text(local, "router-b", "/v1/route", body), range(25))
        assert {reply.status_code for reply in replies} == {200}
    assert peak_bytes(local, "router-b") - before < 200 * MIB


@pytest.mark.slow
def test_connections_past_the_cap_wait_their_turn():
    with (
        local_stack({"broker": {"max_connections": 2}}, "random", only=["broker"]) as local,
        connect(local, "broker") as first,
        connect(local, "broker"),
        connect(local, "broker") as third,
    ):
        third.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
        assert not select.select([third], [], [], 0.5)[0]
        first.close()
        assert answer(third)[0] == 200


def test_grpc_message_and_payload_size(local):
    def request(size):
        return router_pb2.RouteRequest(service_time=0, payload_json=json.dumps("x" * (size - 2)))

    assert len(rpc(local, "router-a", "Router.Route", request(MIB))) == 1
    over = refusal(local, "router-a", "Router.Route", request(MIB + 1))
    assert over[1]["error-code"] == "too_large"
    assert refusal(local, "router-a", "Router.Route", request(4 * MIB))[0] == "RESOURCE_EXHAUSTED"


@pytest.mark.parametrize(
    "start",
    [b"GET /healthz?", HEAD + b"X: ", HEAD + b"Transfer-Encoding: chunked\r\n\r\n0\r\nX: "],
    ids=["url", "header", "trailer"],
)
def test_head_size(local, start):
    with connect(local, "router-a") as connection:
        with contextlib.suppress(ConnectionError):
            connection.sendall(start + b"x" * 200_000)
        assert connection.recv(12) in (b"HTTP/1.1 431", b"HTTP/1.1 400")


def test_the_head_limit_is_for_each_request(local):
    for _ in range(4):
        reply = http.get(url(local, "router-a", "/healthz"), headers={"x": "x" * 60_000})
        assert reply.status_code == 200


@pytest.mark.slow
def test_a_caller_who_stops_halfway_is_told_and_delays_nobody(local):
    with connect(local, "router-a") as head, connect(local, "router-a") as body:
        head.sendall(HEAD)
        body.sendall(HEAD + b"Content-Length: 20\r\n\r\n{")
        assert post(local, "a", service_time=0).status_code == 200
        status, error = answer(body)
        assert (status, error["code"], error["retry_safe"]) == (408, "too_slow", True)


@pytest.mark.parametrize("path", ["/v1/route", "/v1/decide"])
@pytest.mark.parametrize(("depth", "status"), [(32, 200), (150, 200), (100_000, 422)])
def test_nesting(local, path, depth, status):
    for opening, closing in ("[]", ('{"a":', "}")):
        body = f'{{"service_time": 0, "payload": {opening * depth}0{closing * depth}}}'
        assert post_text(local, "router-a", path, body).status_code == status


@pytest.mark.parametrize(
    ("field", "most", "beyond"),
    [
        ("service_time", 300, 300.001),
        ("estimated_time", 1e9, 1.001e9),
        ("pair_index", MAX_PAIRS - 1, MAX_PAIRS),
        ("request_id", "é" * 128, "é" * 129),
    ],
    ids=lambda value: str(value)[:16],
)
def test_request_fields(local, field, most, beyond):
    assert post(local, "a", **{"service_time": 0, field: most}).status_code == 200
    for path in ("/v1/decide", "/v1/route"):
        refused = post(local, "a", path, **{"service_time": 0, field: beyond})
        assert outcome(refused) == (422, "invalid")
        assert field in refused.json()["detail"]


def test_a_server_has_its_own_limit_on_service_time(local):
    refused = post_text(local, "server-0", "/v1/serve", '{"service_time": 301}')
    assert outcome(refused) == (422, "invalid")


def test_open_runs(local):
    ids = [create(local, rule=RANDOM).json()["run_id"] for _ in range(MAX_RUNS)]
    refused = create(local, rule=RANDOM)
    assert (*outcome(refused), refused.headers["retry-after"]) == (429, "overloaded", "10")
    request = broker_pb2.CreateRunRequest(spec_json=json.dumps({"rule": RANDOM}))
    assert broker_refusal(local, "Broker.CreateRun", request)["retry-after-s"] == "10.000"
    control(local, "DELETE", f"/v1/runs/{ids[0]}")
    assert create(local, rule=RANDOM).status_code == 201


def test_schedule_length(local):
    run_id = create(local, source="stream", rule=RANDOM).json()["run_id"]
    most, path = MAX_ANNOUNCED_AT_ONCE, f"/v1/runs/{run_id}/sizes"

    def announce(start, count):
        return post_text(local, "broker", path, f'{{"start":{start},"sizes":{[1] * count}}}')

    assert outcome(announce(0, most + 1)) == (422, "invalid")
    assert outcome(announce(1, 1)) == (409, "conflict")
    request = broker_pb2.AnnounceRequest(run_id=run_id, sizes=[1] * (most + 1))
    assert broker_refusal(local, "Broker.Announce", request)["error-code"] == "invalid"
    taken = 2_000_000 // most
    statuses = [announce(part * most, most).status_code for part in range(taken + 1)]
    assert statuses == [200] * taken + [429]


def test_a_schedule_may_not_outrun_its_run(local):
    path = f"/v1/runs/{create(local, source='stream', pairs=2).json()['run_id']}/sizes"
    for sizes in ("[1, 1, 1]", "[NaN]", "[1e999]", "[-1]"):
        refused = post_text(local, "broker", path, f'{{"start": 0, "sizes": {sizes}}}')
        assert outcome(refused) == (422, "invalid")


def test_streamed_clocks_share_a_budget(local):
    def clock(period_s):
        return create(local, source="stream", clocked=True, demand={"period_s": period_s})

    assert outcome(clock(1e-6)) == (422, "invalid")
    assert [clock(3e-5).status_code for _ in range(2)] == [201, 429]


def test_spec_size(local):
    many = {"kind": "classical", "options": [{"cuts": [0, 0], "weight": 1 / 256}] * 256}
    assert outcome(create(local, rule=many)) == (413, "too_large")
    request = broker_pb2.CreateRunRequest(spec_json=" " * MIB)
    assert broker_refusal(local, "Broker.CreateRun", request)["error-code"] == "too_large"


def test_a_routers_calls_to_the_broker(local):
    half = device_pb2.Half(run_id="standing", angles=[0] * 4)
    for method, message, code in [
        ("Device.Measure", device_pb2.MeasureRequest(side=1, halves=[half] * 4097), "too_large"),
        ("Device.Measure", device_pb2.MeasureRequest(side=7, halves=[half]), "invalid"),
        ("Device.Measure", device_pb2.MeasureRequest(side=1, halves=[{}]), "invalid"),
        (
            "Device.Measure",
            device_pb2.MeasureRequest(side=1, halves=[{"angles": [math.nan] * 4}]),
            "invalid",
        ),
        ("Broker.Sync", broker_pb2.SyncRequest(side=1, rounds=[{}] * 10_000), "too_large"),
        ("Broker.FetchPairs", broker_pb2.FetchRequest(side=1, run_id="standing"), "conflict"),
    ]:
        assert broker_refusal(local, method, message)["error-code"] == code


def test_a_slow_measurement_leaves_the_broker_free_for_others(local):
    link = {"pair_rate_hz": 1000, "memory_slots": 256}
    # On a clock, each of these distant ticks needs a chunk of its own.
    run_id = create(local, link=link, clocked=True).json()["run_id"]
    halves = [{"run_id": run_id, "pair_index": n << 20, "angles": [0] * 4} for n in range(400)]
    request, seen = device_pb2.MeasureRequest(side=1, halves=halves), set()
    done = threading.Event()
    with ThreadPoolExecutor() as pool:
        token = local.stack.control_token
        call = pool.submit(rpc, local, "broker", "Device.Measure", request, token=token)
        call.add_done_callback(lambda _: done.set())
        while not done.is_set():
            seen.add(control(local, "GET", f"/v1/runs/{run_id}").json()["delivered"][0])
    assert len(device_pb2.MeasureReply.FromString(call.result()[0]).readings) == len(halves)
    assert len(seen) > 3


@pytest.mark.parametrize(
    "spec",
    [
        {"rule": {"kind": "unheard-of"}},
        {"rule": {"kind": "oracle", "load": 0.8, "price": 1}},
        {"rule": {"kind": "stale-least-work", "delay": 1}},
        {"rule": {"kind": "block-round-robin", "length": 0}},
        {"rule": {"kind": "time-slice", "period": 0}},
        {"rule": {"kind": "size-interval", "cut": math.nan}},
        {"rule": {"kind": "size-interval", "cut": 10**400}},
        {"rule": {"kind": "classical", "options": []}},
        {"rule": {"kind": "classical", "options": [{"cuts": [1]}]}},
        {"rule": {"kind": "custom", "name": "a b"}},
        {"rule": polynomial(1e308, 1e308)},
        {"rule": polynomial(*[1] * 17)},
        {"rule": polynomial(math.inf)},
        {"rule": polynomial(0) | {"options": [{"form": "affine"}]}},
        {"link": {"fidelity": 0.2}},
        {"link": {"fidelity": math.nan}},
        {"link": {"pair_rate_hz": math.inf}},
        {"link": {"memory_slots": 10**30}},
        {"link": {"fibre_km": 1000, "cutoff_ms": 1}},
        {"demand": {"period_s": 0}},
        {"demand": {"period_s": 1e-9}, "clocked": True},
        {"unit_s": 0},
        {"unit_s": "1"},
        {"pairs": MAX_PAIRS + 1},
        {"coin_seed": -1},
        {"origin_unix_s": 1e300},
        {"source": "magic"},
        {"seed": 1},
    ],
    ids=lambda spec: repr(spec)[:60],
)
def test_a_run_that_cannot_work_is_refused_on_both_protocols(local, spec):
    text = json.dumps({"rule": RANDOM, **spec})
    assert outcome(post_text(local, "broker", "/v1/runs", f'{{"spec": {text}}}')) == (
        422,
        "invalid",
    )
    request = broker_pb2.CreateRunRequest(spec_json=text)
    assert broker_refusal(local, "Broker.CreateRun", request)["error-code"] == "invalid"


def test_a_run_cannot_make_a_router_import_a_module(local):
    run_id = create(local, rule={"kind": "custom", "name": "this:Policy"}).json()["run_id"]
    eventually(lambda: post(local, "a", service_time=0, run_id=run_id).status_code == 409)
    assert "--allow-policy" in post(local, "a", service_time=0, run_id=run_id).json()["detail"]
    assert "Zen of Python" not in local.log_of("router-a").read_text()


def odd_spec(draw):
    """Each field at an end of its range."""
    pick = draw.choice
    cuts = {"cuts": [pick([None, -1e308, 1e308]), 0]}
    affine = {"form": "affine", "roles": [[0, 0, 0, 0], [1e30, -1e30, 5e-324, 1e30]]}
    rules = [
        polynomial(*[1e30] * 16),
        polynomial(*[-1e30] * 16) | {"min_fidelity": pick([-1e308, 1e308])},
        polynomial(),
        polynomial() | {"options": [affine, {"form": "unused", "weight": 0}]},
        pick(
            [
                {"kind": "classical", "options": [cuts]},
                {"kind": "classical-on-arrival", "rule": FALLBACK, "window": pick([1e-3, 1e308])},
                {"kind": "size-interval", "cut": pick([0, 1e308])},
                {"kind": "block-round-robin", "length": 10**9},
                {"kind": "time-slice", "period": pick([1e-3, 1e308])},
                {"kind": "local-least-work"},
            ]
        ),
    ]
    clocked = pick([False, False, True])
    return {
        "rule": pick(rules),
        "source": pick(["stream", "live", "blind"]),
        "link": {
            "fidelity": pick([0.25, 1]),
            "availability": pick([0, 1, 1, 1]),
            "pair_rate_hz": pick([None, 1e-6, 1e9]),
            "memory_slots": pick([1, 256]),
            "coherence_ms": pick([None, 1e-6, 1e9]),
            "fibre_km": pick([0, 40_000]),
        },
        "demand": {
            "period_s": pick([1e-3 if clocked else 1e-9, 0.01, 1e9]),
            "regular": pick([False, True]),
        },
        "clocked": clocked,
        "origin_unix_s": pick([0, 0, 1e10]),
        "unit_s": pick([1e-9, 1e-9, 1e6]),
        "pairs": pick([1, 600, MAX_PAIRS]),
        "coin_seed": pick([0, 2**64 - 1]),
        "estimate_weight": pick([0, 1, 1]),
    }


@settings(max_examples=5)
@given(st.integers(0, 2**32))
@pytest.mark.slow
def test_no_accepted_run_harms_a_service(stack, seed):
    draw, specs = random.Random(seed), {}
    end_runs(stack)
    for spec in [odd_spec(draw) for _ in range(MAX_RUNS)]:
        run_id = create(stack, **spec).raise_for_status().json()["run_id"]
        specs[run_id] = spec
        if spec["source"] == "stream":
            body = {"start": 0, "sizes": ([1e9, 0, None] * 200)[: spec["pairs"]]}
            control(stack, "POST", f"/v1/runs/{run_id}/sizes", body).raise_for_status()
    for run_id in specs:
        for name in ROUTERS:
            state = url(stack, name, f"/v1/runs/{run_id}")
            eventually(lambda state=state: http.get(state).status_code == 200)
    for run_id, spec in specs.items():
        for index, estimate in [(0, 1e9), (1, 0), (None, 1), (MAX_PAIRS - 1, 1e9)]:
            request = {"pair_index": index, "estimated_time": estimate, "run_id": run_id}
            for side in "ab":
                reply = post(stack, side, service_time=0, **request)
                excuses = {429} if spec["clocked"] else {422} if index is None else set()
                assert reply.status_code in {200} | excuses, (spec, reply.text)
    assert post(stack, "a", "/v1/route", service_time=0).status_code == 200
    end_runs(stack)
    assert_unharmed(stack)
