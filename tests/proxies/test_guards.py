"""What a proxy takes from clients, and what it does not."""

import contextlib
import http.client
import itertools
import json
import re
import subprocess
from ipaddress import ip_address, ip_network
from pathlib import Path

import aiohttp
import httpx
import pytest

from bellroute import read_trace
from bellroute.proxies.deployment import Deployment
from bellroute_services.supervisor import free_ports
from tests.programs import need
from tests.proxies.programs import both, decided_by, running, serving, strategy, write

STRANGER = "127.0.0.2"


def spellings(header):
    words = header.split("-")
    joins = itertools.product("-_", repeat=2)
    return [f"{words[0]}{one}{words[1]}{two}{words[2]}" for one, two in joins]


def ask(front, headers, source="127.0.0.1"):
    """As `Proxy.ask`, from an address, and with the headers spelt as they are given."""
    connection = http.client.HTTPConnection("127.0.0.1", front.port, 60, (source, 0))
    with contextlib.closing(connection):
        connection.request("GET", "/", headers=headers)
        front.answered += 1
        return json.load(connection.getresponse())


@pytest.fixture(scope="module")
def front(proxy, backends, tmp_path_factory):
    folder, addresses = tmp_path_factory.mktemp(proxy), backends.addresses[:2]
    with running(
        proxy, strategy("size-interval"), folder, addresses, trust=("127.0.0.1",)
    ) as found:
        yield found


def test_large_headers_pass_both_ways(front):
    many = {f"x-{number}": "1" for number in range(300)}
    cookie = "a=" + "x" * 50_000
    assert (many | {"cookie": cookie}).items() <= front.ask(cookie=cookie, **many)[
        "headers"
    ].items()
    assert front.server("/?padding=60000", x_service_time=0) == 0


def test_a_reply_with_too_large_a_header_fails_alone(front):
    reply = httpx.get(
        f"{front.url}/?padding=99000", headers={"x-service-time": "0"}, trust_env=False
    )
    assert reply.status_code == 502
    assert front.server(x_service_time=0) == 0


@pytest.mark.parametrize("protocol", ["h2c", "H2C", "websocket, h2c", "h2c, websocket", "TLS/1.0"])
def test_no_upgrade_but_a_websocket_reaches_a_backend(front, protocol):
    headers = {"Upgrade": protocol, "Connection": "Upgrade", "Sec-WebSocket-Key": "A" * 22 + "=="}
    seen = ask(front, headers)["headers"]
    assert "upgrade" not in seen and "upgrade" not in seen.get("connection", "").lower()


async def test_a_websocket_passes(front):
    async with aiohttp.ClientSession() as client, client.ws_connect(f"{front.url}/socket") as talk:
        await talk.send_str("hello")
        assert await talk.receive_str(timeout=30) == "HELLO"


def test_connect_opens_no_tunnel(front, backends):
    connection = http.client.HTTPConnection("127.0.0.1", front.port, 60)
    with contextlib.closing(connection):
        connection.request("CONNECT", backends.addresses[0])
        assert connection.getresponse().status in (400, 405)


def test_a_strangers_pair_and_run_reach_no_backend_in_any_spelling(front):
    names = [*spellings("X-Pair-Index"), *spellings("x-run-id"), *spellings("X-BELLROUTE-DECISION")]
    seen = ask(front, dict.fromkeys([*names, "x_other"], "7"), STRANGER)["headers"]
    assert [name for name, value in seen.items() if value == "7"] == ["x_other"]
    seen = ask(front, {"X-Pair-Index": "7", "X-Run-Id": "7", "X-Bellroute-Decision": "7"})[
        "headers"
    ]
    assert {name for name, value in seen.items() if value == "7"} == {"x-pair-index", "x-run-id"}


@pytest.mark.parametrize("header", ["X-Pair-Index", "X-Event-Id"])
def test_a_router_hears_of_a_pair_or_run_from_trusted_addresses_only(
    proxy, shared_stack, backends, tmp_path, header
):
    options = {"trust": ("127.0.0.0/31", "::1"), "pair_from": f"header:{header}"}
    with both(proxy, shared_stack, backends, tmp_path, **options) as (a, _):
        for pair, run in zip(spellings(header), spellings("X-Run-Id"), strict=True):
            assert decided_by(ask(a, {pair: "forged", run: "none"}, STRANGER)) == "live"
        assert decided_by(ask(a, {header: "named", "X-Run-Id": "none"})) == "no-router"
        pairs = read_trace(a.whole_log()).fields["bellroute_pair"].tolist()
    assert sorted("tick" if pair.isdigit() else pair for pair in pairs) == ["named", *["tick"] * 4]


def test_by_default_loopback_and_private_addresses_are_trusted():
    networks = [ip_network(each) for each in Deployment(backend=("a:1",)).trust]
    local = ["127.0.0.2", "::1", "10.9.9.9", "172.31.0.1", "192.168.1.1", "fd00::1"]
    others = ["172.32.0.1", "192.0.2.1", "100.64.0.1", "2001:db8::1"]
    assert [at for at in local + others if any(ip_address(at) in n for n in networks)] == local


def test_the_manuals_lines_for_a_gateway_strip_every_spelling(proxy, backends, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "proxy.md").read_text()
    lines = re.search(rf"```{proxy}\n(.*?)```", page, re.S)[1]
    (port,) = free_ports(1)
    at = {"backends": tuple(backends.addresses[:2]), "listen": f"127.0.0.1:{port}"}
    # An export that trusts its client passes these headers on, and so serves as the gateway.
    config = write(proxy, strategy("round-robin"), tmp_path, **at)
    text = re.sub(
        r".*(proxy_set_header X-|del-header '|underscores_in).*\n", "", config.read_text()
    )
    before = "proxy_redirect" if proxy == "nginx" else "default_backend"
    config.write_text(text.replace(before, lines + before))
    names = [*spellings("X-Pair-Index"), *spellings("X-Run-Id"), *spellings("X-Service-Time")]
    with serving(proxy, config, port) as gateway:
        seen = ask(gateway, dict.fromkeys([*names, "x-other"], "7"))["headers"]
    assert [name for name, value in seen.items() if value == "7"] == ["x-other"]


@pytest.mark.slow
def test_a_second_proxy_cannot_share_the_port(proxy, front, backends, tmp_path):
    at = {"backends": tuple(backends.addresses[:2]), "listen": f"127.0.0.1:{front.port}"}
    config = write(proxy, strategy("round-robin"), tmp_path, **at)
    flags = ("-g", "daemon off;", "-c") if proxy == "nginx" else ("-f",)
    done = subprocess.run([need(proxy), *flags, config], capture_output=True, text=True, timeout=30)
    assert done.returncode and "Address already in use" in done.stderr
