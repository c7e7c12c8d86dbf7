"""A locked stack: TLS on every link, and a token for routing."""

import asyncio
import json
import os
import subprocess

import grpc
import httpx
import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from pydantic import ValidationError

from bellroute_loadgen.client import AsyncClient, Client, RouteError
from bellroute_proto.addresses import trust
from bellroute_proto.channels import bearer, open_blocking_channel
from bellroute_proto.v1 import router_pb2, server_pb2
from bellroute_services.router.dispatch import Dispatch
from bellroute_services.serving.settings import RouterSettings, ServiceSettings
from bellroute_services.serving.timers import wait_until
from tests.services.wire import assert_unharmed, refusal, rpc
from tests.stacks import bellroute, local_stack, url

TOKEN = "route-token"
TOKENS = {"route_token": TOKEN, "job_token": "job-token"}


def issue(folder):
    authority = trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    files = {name: folder / f"{name}.pem" for name in ("tls_ca", "tls_cert", "tls_key")}
    authority.cert_pem.write_to_path(files["tls_ca"])
    certificate.cert_chain_pems[0].write_to_path(files["tls_cert"])
    certificate.private_key_pem.write_to_path(files["tls_key"])
    return files


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    with local_stack({"all": issue(tmp_path_factory.mktemp("tls")) | TOKENS}) as it:
        yield it
        assert_unharmed(it)


@pytest.fixture(scope="module")
def https(local):
    with httpx.Client(verify=trust(local.stack.tls_ca), timeout=60, trust_env=False) as client:
        yield client


async def test_a_job_goes_through_on_both_protocols(local):
    options = {"token": TOKEN, "tls_ca": local.stack.tls_ca}
    assert url(local, "router-a").startswith("https://")
    async with AsyncClient(url(local, "router-a"), **options) as client:
        assert (await client.route(0.001, pair_index=1)).decided_by == "live"
    request = router_pb2.RouteRequest(service_time=0.001, pair_index=1)
    (raw,) = rpc(local, "router-b", "Router.Route", request, token=TOKEN)
    assert router_pb2.RouteReply.FromString(raw).decided_by == "live"


@pytest.mark.parametrize("name", ["router-a", "server-0", "broker"])
def test_plain_text_and_another_authority_get_nothing(local, https, name, tmp_path):
    endpoint, stranger = local.stack.services[name], issue(tmp_path)["tls_ca"]
    with pytest.raises(httpx.TransportError):
        https.get(endpoint.http.replace("https", "http") + "/healthz")
    client = Client(endpoint.http, tls_ca=stranger, retries=0)
    with client, pytest.raises(RouteError, match="CERTIFICATE_VERIFY_FAILED"):
        client.decide(0)
    for authority in (None, stranger):
        channel = open_blocking_channel(endpoint.grpc, authority)
        with channel, pytest.raises(grpc.RpcError) as failure:
            channel.unary_unary("/bellroute.v1.Status/GetStatus")(b"", timeout=60)
        assert failure.value.code() == grpc.StatusCode.UNAVAILABLE
    assert https.get(endpoint.http + "/healthz").status_code == 200


@pytest.mark.parametrize(
    ("name", "path"),
    [("router-a", "/v1/route"), ("router-b", "/v1/decide"), ("server-0", "/v1/serve")],
)
def test_the_route_token_guards_jobs_over_http(local, https, name, path):
    def status(token):
        body = {"service_time": 0}
        return https.post(url(local, name, path), json=body, headers=bearer(token)).status_code

    tokens = (None, "wrong", local.stack.control_token, TOKEN)
    assert [status(token) for token in tokens] == [401, 401, 401, 200]


def test_the_route_token_guards_jobs_over_grpc_and_opens_nothing_else(local, https):
    for token in (None, "wrong"):
        for method in ("Route", "Decide", "RouteStream", "DecideStream"):
            status = refusal(local, "router-a", f"Router.{method}", b"", token=token)[0]
            assert status == "UNAUTHENTICATED"
        jobs = server_pb2.Jobs(side=1, jobs=[{}])
        status = refusal(local, "server-0", "Server.ServeStream", jobs, token=token)[0]
        assert status == "UNAUTHENTICATED"
    assert (
        refusal(local, "server-0", "Server.ServeStream", jobs, token=TOKEN)[0]
        == "PERMISSION_DENIED"
    )
    assert https.get(url(local, "router-a", "/v1/runs/x")).status_code == 401
    assert https.get(url(local, "broker", "/v1/runs"), headers=bearer(TOKEN)).status_code == 401
    for path in ("/healthz", "/readyz", "/metrics"):
        assert https.get(url(local, "router-a", path)).status_code == 200


@pytest.mark.parametrize("transport", ["http", "grpc"])
@pytest.mark.slow
def test_a_bench_runs_under_tls(local, transport, tmp_path):
    stack = local.stack
    addresses = [
        f"--{name}={getattr(stack.services[name], transport)}"
        for name in ("router-a", "router-b", "broker")
    ]
    tokens = {"BELLROUTE_CONTROL_TOKEN": stack.control_token, "BELLROUTE_ROUTE_TOKEN": TOKEN}
    run = bellroute(
        *("bench", *addresses, "--tls-ca", stack.tls_ca, "--transport", transport),
        *("--pairs", 100, "--policies", "entangled", "--out", tmp_path / "run", "--json"),
        env=os.environ | tokens,
        stdin=subprocess.DEVNULL,
    )
    # A busy machine may make the run late, and so invalid, but may lose nothing.
    assert run.returncode in (0, 3), run.stderr
    counts = json.loads(run.stdout)["policies"]["entangled"]
    assert (counts["sent"], counts["completed"], counts["failed"]) == (200, 200, 0)


@pytest.mark.slow
async def test_a_server_far_away_behind_a_proxy_is_reached(local):
    async def delayed(reader, writer):
        while data := await reader.read(1 << 16):
            asyncio.get_running_loop().call_later(0.4, writer.write, data)

    async def relay(reader, writer):
        host, _, port = local.stack.services["server-0"].grpc.rpartition(":")
        back, onward = await asyncio.open_connection(host, port)
        await asyncio.gather(delayed(reader, onward), delayed(back, writer))

    async with await asyncio.start_server(relay, "127.0.0.1") as proxy:
        settings = RouterSettings(
            server_0=f"127.0.0.1:{proxy.sockets[0].getsockname()[1]}",
            server_1=local.stack.services["server-1"].grpc,
            tls_ca=local.stack.tls_ca,
        )
        links = Dispatch(settings, "epoch", TOKENS["job_token"]).servers
        keeping = [asyncio.create_task(link.keep()) for link in links]
        await wait_until(lambda: all(link.up for link in links), 40)
        assert [link.up for link in links] == [True, True]
        for link in links:
            done = await link.send(server_pb2.Job(service_time=0.001))
            assert done.real_service_time == pytest.approx(0.001)
        for task in keeping:
            task.cancel()
        await asyncio.wait(keeping)


def test_unusable_certificates_are_refused_at_start(tmp_path):
    (tmp_path / "other").mkdir()
    files, other = issue(tmp_path), issue(tmp_path / "other")
    with pytest.raises(ValidationError, match="go together"):
        ServiceSettings(tls_cert=files["tls_cert"])
    with pytest.raises(ValidationError, match="cannot use --tls-cert with --tls-key"):
        ServiceSettings(tls_cert=files["tls_cert"], tls_key=other["tls_key"])
    locked = serialization.load_pem_private_key(files["tls_key"].read_bytes(), None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"passphrase"),
    )
    files["tls_key"].write_bytes(locked)
    with pytest.raises(ValidationError, match="has a passphrase"):
        ServiceSettings(tls_cert=files["tls_cert"], tls_key=files["tls_key"])
