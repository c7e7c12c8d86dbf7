"""A stack as `bellroute up` gives it: open to curl, closed to control, and on loopback."""

import asyncio
import json
import os
import re
import stat
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from bellroute.errors import InputError
from bellroute.versioned import to_data
from bellroute_proto.addresses import GRPC_OFFSET, HTTP_PORTS, SERVICES, Endpoint, Stack
from bellroute_proto.channels import bearer
from bellroute_proto.v1 import broker_pb2, device_pb2, router_pb2, server_pb2
from bellroute_services.broker import api
from bellroute_services.serving.access import read_token
from bellroute_services.serving.settings import BrokerSettings
from tests.programs import need
from tests.services.wire import answer, connect, log_lines, refusal, rpc
from tests.stacks import BELLROUTE, control, eventually, http, open_run, post, rule, url

CONTROL_ROUTES = [
    ("POST", "/v1/runs"),
    ("GET", "/v1/runs"),
    ("GET", "/v1/runs/standing"),
    ("DELETE", "/v1/runs/standing"),
    ("POST", "/v1/runs/standing/sizes"),
]


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("up")
    env = os.environ | {"XDG_STATE_HOME": str(folder), "BELLROUTE_LOG_LEVEL": "debug"}
    command, log = [*BELLROUTE, "up", "--free-ports", "--json"], folder / "log"
    with (
        log.open("w") as errors,
        subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=errors) as process,
    ):
        try:
            listing = json.loads(process.stdout.readline())
            token_file = Path(listing["broker"].pop("token_file"))
            services = {name: Endpoint(**listing[name]) for name in SERVICES}
            stack = Stack(services, token_file.read_text())
            yield SimpleNamespace(stack=stack, log=log, token_file=token_file)
        finally:
            process.terminate()
    assert not token_file.exists()


def given_to(up, name):
    """All that a service was started with."""
    process = psutil.Process(up.stack.services[name].pid)
    settings = {key: text for key, text in process.environ().items() if "BELLROUTE_" in key}
    return settings | {"command": " ".join(process.cmdline())}


def token_of(up, side):
    return given_to(up, f"router-{side}")["BELLROUTE_BROKER_TOKEN"]


def output_of(program, *arguments):
    command = [need(program), *arguments]
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout


def test_a_bare_curl_works_on_a_fresh_stack(up):
    body = ["-H", "Content-Type: application/json", "-d", '{"service_time": 0.005}']
    address = url(up, "router-a", "/v1/route")
    for version in ("--http1.1", "--http2"):
        reply = json.loads(output_of("curl", "-s", "--noproxy", "*", version, *body, address))
        assert reply["real_service_time"] == pytest.approx(0.005)


def test_grpcurl_works_on_a_fresh_stack(up):
    call = [up.stack.services["router-b"].grpc, "bellroute.v1.Router/Route"]
    reply = json.loads(output_of("grpcurl", "-plaintext", "-d", '{"service_time": 0.005}', *call))
    assert reply["finish"] - reply["start"] == pytest.approx(0.005, abs=1e-5)
    assert reply["server"] in (0, 1)


def test_the_examples_in_the_api_page_run(up):
    folders = [str(Path(need(program)).parent) for program in ("curl", "grpcurl")]
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
    ports = {}
    for name, port in HTTP_PORTS.items():
        ports[str(port)] = up.stack.services[name].http.rpartition(":")[2]
        ports[str(port + GRPC_OFFSET)] = up.stack.services[name].grpc.rpartition(":")[2]
    page = re.sub("|".join(ports), lambda found: ports[found[0]], page)
    blocks = re.findall(r"```(sh|python)\n(.*?)```", page, re.DOTALL)
    assert len(blocks) >= 4
    env = os.environ | {"XDG_STATE_HOME": str(up.log.parent), "no_proxy": "127.0.0.1"}
    env["PATH"] = os.pathsep.join([env["PATH"], *folders])
    for language, code in blocks:
        shell = ["sh", "-ec"] if language == "sh" else [sys.executable, "-c"]
        run = subprocess.run([*shell, code], env=env, capture_output=True, text=True, timeout=120)
        assert (run.returncode, "retry_safe" in run.stdout) == (0, False), run


def listening_on(pid):
    sockets = psutil.Process(pid).net_connections()
    listening = [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
    return [address.removeprefix("::ffff:") for address in listening]


def test_every_service_listens_on_loopback_only(up):
    for endpoint in up.stack.services.values():
        assert listening_on(endpoint.pid) == ["127.0.0.1"] * 2


def test_a_service_started_alone_listens_on_loopback_only():
    command = [*BELLROUTE, "serve", "server", "--http-port", "0", "--grpc-port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            assert json.loads(process.stderr.readline())["message"] == "listening"
            assert listening_on(process.pid) == ["127.0.0.1"] * 2
        finally:
            process.terminate()


@pytest.mark.parametrize(("method", "path"), CONTROL_ROUTES)
def test_control_over_http_needs_the_control_token(up, method, path):
    token = up.stack.control_token.encode()
    for header, status in [
        (None, 401),
        (b"Bearer", 401),
        (b"Bearer \xff\xfe", 401),
        (b"Bearer " + token[:-1], 401),
        (b"Basic " + token, 401),
        (b"Bearer " + token_of(up, "a").encode(), 403),
        (b"Bearer " + token_of(up, "b").encode(), 403),
    ]:
        headers = {"authorization": header} if header else {}
        reply = http.request(method, url(up, "broker", path), headers=headers, json={})
        assert reply.status_code == status
        assert ("www-authenticate" in reply.headers) == (status == 401)
    assert control(up, method, path, {}).status_code not in (401, 403)


def test_the_token_is_checked_before_the_body_is_read(up):
    with connect(up, "broker") as connection:
        connection.sendall(b"POST /v1/runs HTTP/1.1\r\nContent-Length: 999\r\n\r\n")
        assert answer(connection)[0] == 401


@pytest.mark.parametrize("method", ["CreateRun", "Announce", "GetRun", "EndRun"])
def test_control_over_grpc_needs_the_control_token(up, method):
    tokens = [None, "wrong", token_of(up, "a"), token_of(up, "b")]
    statuses = [refusal(up, "broker", f"Broker.{method}", b"", token=each)[0] for each in tokens]
    assert statuses == ["UNAUTHENTICATED"] * 2 + ["PERMISSION_DENIED"] * 2


@pytest.mark.parametrize(("side", "own", "other"), [(1, "a", "b"), (2, "b", "a")])
def test_a_routers_token_opens_only_its_own_side(up, side, own, other):
    run_id = open_run(up, source="blind")
    half = {"run_id": "standing", "pair_index": 7, "angles": [0] * 4}
    for method, message in [
        ("Broker.Sync", broker_pb2.SyncRequest(side=side)),
        ("Broker.FetchPairs", broker_pb2.FetchRequest(side=side, run_id=run_id)),
        ("Device.Describe", device_pb2.DescribeRequest(side=side)),
        ("Device.Measure", device_pb2.MeasureRequest(side=side, halves=[half])),
    ]:
        assert refusal(up, "broker", method, message)[0] == "UNAUTHENTICATED"
        denied = refusal(up, "broker", method, message, token=token_of(up, other))
        assert denied[0] == "PERMISSION_DENIED"
        (reply,) = rpc(up, "broker", method, message, token=token_of(up, own))
    # The refused calls did not spend the half.
    reading = device_pb2.MeasureReply.FromString(reply).readings[0]
    assert reading.state == device_pb2.Reading.STATE_MEASURED


def test_only_routers_can_open_a_servers_job_stream(up):
    hello = server_pb2.Jobs(side=1, link=3)
    for token in (None, token_of(up, "a"), up.stack.control_token):
        status = refusal(up, "server-0", "Server.ServeStream", hello, token=token)[0]
        assert status == "UNAUTHENTICATED"
    token = given_to(up, "router-a")["BELLROUTE_JOB_TOKEN"]
    assert rpc(up, "server-0", "Server.ServeStream", hello, token=token)
    assert token not in str(given_to(up, "broker")) + up.log.read_text()


def test_the_sources_seed_never_reaches_a_router(up):
    seed, spec = 0x1234_5678_9ABC_DEF0, {"rule": to_data(rule()), "source": "blind"}
    chunks = []
    for run_id, each in (("one", seed), ("same", seed), ("other", seed + 1)):
        body = {"spec": spec, "seed": each, "run_id": run_id}
        assert str(seed) not in control(up, "POST", "/v1/runs", body).raise_for_status().text
        fetch = broker_pb2.FetchRequest(side=1, run_id=run_id, start=1 << 30)
        chunks += rpc(up, "broker", "Broker.FetchPairs", fetch, token=token_of(up, "a"))
    assert chunks[0] == chunks[1] != chunks[2]
    sync = broker_pb2.SyncRequest(side=1)
    (raw,) = rpc(up, "broker", "Broker.Sync", sync, token=token_of(up, "a"))
    told = {run.run_id: run.spec_json for run in broker_pb2.SyncReply.FromString(raw).runs}
    assert told["one"] == told["other"]
    public = [http.get(url(up, "broker", path)).text for path in ("/v1/status", "/metrics")]
    assert str(seed) not in "".join([*public, str(raw), up.log.read_text()])


def test_a_service_is_given_no_secret_but_its_own(up):
    tokens = {"control": up.stack.control_token, "a": token_of(up, "a"), "b": token_of(up, "b")}
    held = {
        name: {role for role, token in tokens.items() if token in str(given_to(up, name))}
        for name in ("router-a", "router-b", "server-0", "server-1")
    }
    assert held == {"router-a": {"a"}, "router-b": {"b"}, "server-0": set(), "server-1": set()}
    assert stat.S_IMODE(up.token_file.stat().st_mode) == 0o600
    http.get(url(up, "broker", "/v1/runs"), headers=bearer(tokens["a"]))
    assert not any(token in up.log.read_text() for token in tokens.values())


def test_logs_are_json_and_follow_a_request_by_its_id(up):
    name = 'a "job"\n\x1b[31m'
    server = post(up, "a", "/v1/route", service_time=0, request_id=name).json()["server"]

    def said(request_id):
        lines = log_lines(up.log.read_text())
        mine = [line for line in lines if line.get("request_id") == request_id]
        return {(line["service"], line["message"]) for line in mine}

    assert said(name) == {("router-a", "decided"), (f"server-{server}", "served")}

    def refused():
        post(up, "b", service_time=-1, request_id="malformed")
        post(up, "b", service_time=999, request_id="too long")
        refusal(up, "router-b", "Router.Route", router_pb2.RouteRequest(request_id="grpc"))
        return all(
            said(each) == {("router-b", "refused")} for each in ("malformed", "too long", "grpc")
        )

    eventually(refused)


@pytest.mark.parametrize(
    "tokens",
    [{"control_token": "x"}, {"control_token": "x", "token_a": "y", "token_b": "y"}],
)
def test_a_broker_will_not_start_half_guarded(tokens):
    with pytest.raises(InputError, match="three different tokens"):
        asyncio.run(api.run(BrokerSettings(http_port=0, grpc_port=0, **tokens), {}))


def test_token_files(tmp_path):
    file = tmp_path / "new" / "token"
    with pytest.raises(InputError, match="cannot read the token file"):
        read_token(None, file)
    made = read_token(None, file, create=True)
    assert len(made) >= 32
    assert read_token(None, file, create=True) == made
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    file.write_bytes(b"\xef\xbb\xbfsecret\r\n")
    assert read_token(None, file) == "secret"
    file.write_text("\n")
    with pytest.raises(InputError, match="one word"):
        read_token(None, file)
