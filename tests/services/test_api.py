"""What every service answers on both protocols, to good calls and to malformed ones."""

import codecs
import contextlib
import json
import re
import socket
import statistics
import time
from urllib.parse import urlsplit

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from bellroute_proto.addresses import SERVICES
from bellroute_proto.channels import open_blocking_channel
from bellroute_proto.v1 import broker_pb2, common_pb2, device_pb2, router_pb2, server_pb2
from tests.services.wire import answer, assert_unharmed, connect, post_text, refusal, rpc
from tests.stacks import bellroute, control, http, local_stack, open_run, post, url

KINDS = ("router-a", "server-0", "broker")
BODY = b'{"service_time": 0.001}'
HEAD = b"POST /v1/decide HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
CHUNKED = HEAD + b"Transfer-Encoding: chunked\r\n\r\n"
METHODS = [
    (name, f"{service.name}.{method.name}")
    for name, module in [
        ("router-a", router_pb2),
        ("server-0", server_pb2),
        ("broker", broker_pb2),
        ("broker", device_pb2),
        ("broker", common_pb2),
    ]
    for service in module.DESCRIPTOR.services_by_name.values()
    for method in service.methods
] + [
    ("router-a", "/grpc.health.v1.Health/Check"),
    ("router-a", "/grpc.health.v1.Health/Watch"),
    ("router-a", "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo"),
    ("router-a", "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"),
]


@pytest.fixture(scope="module")
def local():
    """Not the shared stack, since these tests read every line of the logs."""
    with local_stack() as local:
        yield local
        assert_unharmed(local)


def token_for(local, name):
    return local.job_token if name == "server-0" else local.stack.control_token


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def metrics(local, name):
    families = text_string_to_metric_families(http.get(url(local, name, "/metrics")).text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_statistics_of_nothing_are_valid_json(local):
    assert strict_json(http.get(url(local, "server-0", "/v1/stats")).text)["mean_wait_s"] is None
    assert strict_json(http.get(url(local, "broker", "/v1/status")).text)["chsh"] is None
    assert strict_json(control(local, "GET", f"/v1/runs/{open_run(local)}").text)["held"] == 0


@pytest.mark.parametrize("name", SERVICES)
def test_health_status_and_docs_over_http(local, name):
    assert http.get(url(local, name, "/healthz")).json() == {"alive": True}
    assert strict_json(http.get(url(local, name, "/readyz")).raise_for_status().text)["ready"]
    assert "openapi.json" in http.get(url(local, name, "/docs")).text
    assert metrics(local, name)["process_resident_memory_bytes",] > 0


@pytest.mark.parametrize(
    ("name", "own"), [("router-b", "Router"), ("server-1", "Server"), ("broker", "Broker")]
)
def test_health_and_reflection_over_grpc(local, name, own):
    own, serving = f"bellroute.v1.{own}", health_pb2.HealthCheckResponse.SERVING
    with open_blocking_channel(local.stack.services[name].grpc) as channel:
        health, ask = health_pb2_grpc.HealthStub(channel), health_pb2.HealthCheckRequest
        for service in ("", own):
            watched = health.Watch(ask(service=service), timeout=60)
            assert any(reply.status == serving for reply in watched)
            watched.cancel()
            assert health.Check(ask(service=service), timeout=60).status == serving
        with pytest.raises(grpc.RpcError) as unknown:
            health.Check(ask(service="other"), timeout=60)
        assert unknown.value.code() == grpc.StatusCode.NOT_FOUND
        mirror = ProtoReflectionDescriptorDatabase(channel)
        assert {own, "bellroute.v1.Status", "grpc.health.v1.Health"} <= set(mirror.get_services())
        assert mirror.FindFileContainingSymbol(own).package == "bellroute.v1"


def test_metrics_count_what_happened(local):
    before = {name: metrics(local, name) for name in SERVICES}
    server = post(local, "a", "/v1/route", service_time=0.001, pair_index=1).json()["server"]
    post(local, "a", service_time=0.001, run_id="missing")
    for name, key in [
        ("router-a", ("bellroute_decisions_total", "live")),
        ("router-a", ("bellroute_errors_total", "not_found")),
        (f"server-{server}", ("bellroute_jobs_total", "completed")),
        (f"server-{server}", ("bellroute_queue_wait_seconds_count",)),
        (f"server-{server}", ("bellroute_jobs_accepted_total",)),
        ("router-a", ("bellroute_request_seconds_count", "route")),
        ("router-a", ("bellroute_request_seconds_bucket", "route", "+Inf")),
        ("router-a", ("bellroute_request_seconds_count", "decide")),
        ("broker", ("bellroute_measurements_total", "measured")),
    ]:
        assert metrics(local, name)[key] - before[name].get(key, 0) == 1
    name = f"server-{server}"
    now = metrics(local, name)
    assert sum(now[key] - before[name][key] for key in now if key[0] == "bellroute_jobs_total") == 1


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_each_version_of_reflection_describes_every_service_that_it_lists(local, version):
    def ask(**fields):
        path = f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo"
        (raw,) = rpc(local, "server-0", path, reflection_pb2.ServerReflectionRequest(**fields))
        return reflection_pb2.ServerReflectionResponse.FromString(raw)

    names = [each.name for each in ask(list_services="").list_services_response.service]
    assert "grpc.reflection.v1.ServerReflection" in names
    for name in names:
        assert ask(file_containing_symbol=name).HasField("file_descriptor_response")


@pytest.mark.parametrize(("name", "path"), [("router-a", "/v1/decide"), ("broker", "/v1/runs")])
def test_a_call_refused_at_the_door_is_counted(local, name, path):
    before = metrics(local, name)
    refused = [http.post(url(local, name, path), json={}), http.put(url(local, name, path))]
    after = metrics(local, name)
    for reply in refused:
        key = "bellroute_errors_total", reply.json()["code"]
        assert after[key] - before.get(key, 0) == 1


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/metrics", "/v1/status"])
def test_a_health_check_may_use_head(local, path):
    assert http.head(url(local, "server-0", path)).status_code == 200


def test_the_docs_page_works_offline(local):
    page = http.get(url(local, "router-a", "/docs")).text
    needs = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert any(path.endswith(".js") for path in needs)
    for path in needs:
        assert path.startswith("/")
        assert http.get(url(local, "router-a", path)).status_code == 200
    for missing in ("nothing", "%00", "%2e%2e/core.py", "x" * 5000):
        reply = http.get(url(local, "router-a", f"{needs[0].rpartition('/')[0]}/{missing}"))
        assert reply.json()["code"] == "not_found"


def test_keep_alive_requests_meet_no_delayed_acknowledgement(local):
    def seconds():
        began = time.perf_counter()
        http.get(url(local, "router-a", "/healthz"))
        return time.perf_counter() - began

    # Without TCP_NODELAY nearly every one takes 40 ms. A busy machine slows only some.
    assert statistics.quantiles([seconds() for _ in range(60)], n=4)[0] < 0.035


@pytest.mark.parametrize("protocol", ["http", "grpc"])
def test_a_second_service_on_a_port_exits_and_names_it(local, protocol):
    port = getattr(local.stack.services["server-0"], protocol).rpartition(":")[2]
    ports = {"http": 0, "grpc": 0, protocol: port}
    second = bellroute("serve", "server", *(f"--{key}-port={each}" for key, each in ports.items()))
    assert second.returncode == 1
    assert f"port {port}: Address already in use" in second.stderr


@pytest.mark.parametrize("path", ["/v1/route", "/v1/decide"])
@pytest.mark.parametrize("number", ["NaN", "Infinity", "-Infinity", "1e999"])
def test_numbers_that_are_not_finite_are_refused_anywhere(local, path, number):
    # In a payload, which is passed on as it is, 1e999 is as good as any other number.
    for field in (
        "service_time",
        "estimated_time",
        "pair_index",
        *["payload"] * (number != "1e999"),
    ):
        body = json.dumps({"service_time": 0, field: "?"}).replace('"?"', number)
        reply = post_text(local, "router-a", path, body)
        assert (reply.status_code, reply.json()["code"]) == (422, "invalid")
        assert field in reply.json()["detail"]


@pytest.mark.parametrize(
    ("name", "path"), list(zip(KINDS, ("/v1/route", "/v1/serve", "/v1/runs"), strict=True))
)
def test_malformed_bodies_are_refused(local, name, path):
    values = [b"NaN", b"1e999", b"-1", b'"1"', b"true", b"null", b"9" * 400, b"9" * 9000]
    bodies = [b"", b"{", b"[]", b"null", b"{}", b"\xff\xfe\x00", b"[" * 50_000, BODY + b"x"]
    bodies += [b'{"\\ud800": 1}', b'{"\\u0000": 1}', BODY.decode().encode("utf-16")]
    for body in [*bodies, *(b'{"service_time": %s}' % value for value in values)]:
        reply = post_text(local, name, path, body)
        assert (reply.status_code, reply.json()["code"]) == (422, "invalid"), body[:40]
        assert reply.json()["retry_safe"]


def test_refusals_name_the_cause(local):
    assert "servce_time" in post(local, "a", service_time=0, servce_time=1).json()["detail"]
    form = http.post(url(local, "router-a", "/v1/route"), data={"service_time": 1})
    assert form.status_code == 415
    assert "Content-Type" in form.json()["detail"]
    assert http.get(url(local, "router-a", "/v2/route")).json()["code"] == "not_found"
    wrong = http.put(url(local, "broker", "/v1/runs"))
    assert (wrong.status_code, wrong.headers["allow"]) == (405, "GET, POST")
    crowd = post(local, "a", service_time=0, **{f"k{n}": 0 for n in range(50_000)})
    assert crowd.json()["detail"] == "50000 fields are unknown or wrong"


def test_a_body_with_a_byte_order_mark_is_read(local):
    assert post_text(local, "router-a", "/v1/decide", codecs.BOM_UTF8 + BODY).status_code == 200


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"\x00\xff\x16\x03\x01 nonsense\r\n\r\n", 400),
        (b"GET /\xff\xfe HTTP/1.1\r\n\r\n", 400),
        (b"GET /v1/runs/%ff%00%0d%0a HTTP/1.1\r\n\r\n", 404),
        (b"CONNECT /v1/route HTTP/1.1\r\n\r\n", 405),
        (b"OPTIONS * HTTP/1.1\r\n\r\n", 404),
        (HEAD + b"Content-Length: -1\r\n\r\n", 400),
        (HEAD + b"Content-Length: ten\r\n\r\n", 400),
        (HEAD + b"Content-Length: " + b"9" * 30 + b"\r\n\r\n", 400),
        (HEAD + b"Content-Length: 99999999999\r\n\r\n", 413),
        (HEAD + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\n{}", 400),
        (HEAD + b"Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 422),
        (HEAD + b"Content-Length: " + b"0" * 5000 + b"23\r\n\r\n" + BODY, 200),
        (HEAD + b"\r\n", 422),
        (CHUNKED + b"zz\r\n", 400),
        (CHUNKED + b"17\r\n" + BODY + b"\r\n0\r\n\r\n", 200),
        (CHUNKED + b"17\r\n" + BODY + b"\r\n0\r\nContent-Length: ten\r\n\r\n", 200),
        (HEAD + b"Connection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 23\r\n\r\n" + BODY, 200),
        (b"GET /healthz HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n", 200),
    ],
    ids=lambda value: repr(value[-36:]) if isinstance(value, bytes) else None,
)
def test_odd_framing_gets_an_answer(local, sent, status):
    with connect(local, "router-a") as connection:
        connection.sendall(sent)
        assert connection.recv(12) == b"HTTP/1.1 %d" % status


def test_nonsense_behind_a_job_does_not_take_its_answer(local):
    with connect(local, "router-a") as connection:
        whole = HEAD.replace(b"decide", b"route") + b"Content-Length: 23\r\n\r\n" + BODY
        connection.sendall(whole + b"\x00nonsense")
        status, body = answer(connection)
    assert (status, body["duplicate"]) == (200, False)


@given(st.integers(0, 110), st.integers(0, 4), st.binary(max_size=8))
def test_a_damaged_request_never_gets_a_500(local, place, cut, patch):
    whole = HEAD + b"Content-Length: 23\r\n\r\n" + BODY
    with connect(local, "router-a") as connection, contextlib.suppress(ConnectionError):
        connection.sendall(whole[:place] + patch + whole[place + cut :])
        connection.shutdown(socket.SHUT_WR)
        assert not connection.recv(12).startswith(b"HTTP/1.1 5")


def test_each_port_survives_the_other_protocol(local):
    router = local.stack.services["router-a"]
    with socket.create_connection(("127.0.0.1", int(router.grpc.split(":")[1])), 60) as connection:
        connection.sendall(HEAD + b"\r\n")
        with contextlib.suppress(ConnectionError):
            while connection.recv(4096):
                pass
    channel = open_blocking_channel(urlsplit(router.http).netloc)
    with channel, pytest.raises(grpc.RpcError) as failure:
        channel.unary_unary("/bellroute.v1.Router/Decide")(b"", timeout=60)
    assert failure.value.code() == grpc.StatusCode.UNAVAILABLE
    assert post(local, "a", service_time=0).status_code == 200


@pytest.mark.parametrize(("name", "method"), METHODS)
def test_bytes_that_are_no_message_are_refused(local, name, method):
    status, trailers, _ = refusal(local, name, method, b"\xff" * 9, token=token_for(local, name))
    assert (status, trailers["error-code"]) == ("INVALID_ARGUMENT", "invalid")


@pytest.mark.parametrize(("name", "method"), METHODS)
def test_a_call_with_no_message_ends(local, name, method):
    token = token_for(local, name)
    if method.endswith(("Stream", "Info")):
        assert rpc(local, name, method, token=token) == []
    else:
        assert refusal(local, name, method, token=token)[0] == "INVALID_ARGUMENT"


@pytest.mark.parametrize("method", ["Route", "Decide"])
@pytest.mark.parametrize(
    "fields",
    [
        {"service_time": None},
        {"service_time": float("nan")},
        {"service_time": float("inf")},
        {"service_time": -1},
        {"estimated_time": float("nan")},
        {"pair_index": 2**64 - 1},
        {"run_id": "r" * 100_000},
        {"payload_json": "{"},
        {"payload_json": "[NaN]"},
        {"payload_json": "[" * 100_000},
    ],
    ids=lambda fields: repr(fields)[:32],
)
def test_a_bad_grpc_request_fails_alone(local, method, fields):
    bad = router_pb2.RouteRequest(**{"service_time": 0, "request_id": "bad", **fields})
    status, trailers, _ = refusal(local, "router-a", f"Router.{method}", bad)
    assert (status, trailers["retry-safe"]) == ("INVALID_ARGUMENT", "true")
    batch = router_pb2.RouteRequests(requests=[bad, router_pb2.RouteRequest(service_time=0)])
    raws = rpc(local, "router-a", f"Router.{method}Stream", batch)
    replies = [each for raw in raws for each in router_pb2.RouteReplies.FromString(raw).replies]
    codes = sorted((each.request_id == "bad", each.error.code) for each in replies)
    assert codes == [(False, ""), (True, "invalid")]


def test_a_stream_that_breaks_does_not_call_its_jobs_safe_to_retry(local):
    batch = router_pb2.RouteRequests(requests=[router_pb2.RouteRequest(service_time=0.01)])
    status, trailers, _ = refusal(local, "router-a", "Router.RouteStream", batch, b"\xff" * 9)
    assert (status, trailers["retry-safe"]) == ("INVALID_ARGUMENT", "false")


@pytest.mark.parametrize("run_id", ["\0\r\n", "😀" * 100_000], ids=["control", "long"])
def test_a_refusal_that_quotes_the_caller_fits_in_trailers(local, run_id):
    name = broker_pb2.RunName(run_id=run_id)
    token = local.stack.control_token
    assert refusal(local, "broker", "Broker.GetRun", name, token=token)[0] == "NOT_FOUND"
