"""Proxies that Bellroute 0.1.0 exported still get answers from today's router.

`released/` is what it wrote for `--policy entangled --router http://router-a.lan:8701
--backend 127.0.0.1:9000,127.0.0.1:9001 --deadline-ms 10000 --out /srv/export`.
"""

import time
from pathlib import Path

from bellroute.proxies.export import CONFIGS
from bellroute_services.supervisor import free_ports
from tests.proxies.programs import decided_by, serving
from tests.stacks import http, url


def test_a_released_export_passes_the_routers_check_of_host_and_origin(
    proxy, shared_stack, backends, tmp_path
):
    (port,), router = free_ports(1), url(shared_stack, "router-a")
    moved = {
        "/srv/export": str(tmp_path),
        "127.0.0.1:8080": f"127.0.0.1:{port}",
        "127.0.0.1:9000": backends.addresses[0],
        "127.0.0.1:9001": backends.addresses[1],
        # Only where the proxy connects to. HAProxy's `Host` keeps the router's name.
        "server router-a.lan:8701": f"server {router.removeprefix('http://')}",
        "router router-a.lan:8701": f"router {router.removeprefix('http://')}",
    }
    for file in Path(__file__).with_name("released").iterdir():
        text = file.read_text()
        for old, new in moved.items():
            text = text.replace(old, new)
        (tmp_path / file.name).write_text(text)
    assert http.get(f"{router}/v1/decide", headers={"host": "router-a.lan:8701"}).status_code == 403
    browser = {"host": "shop.example", "origin": "https://shop.example", "user_agent": "Firefox"}
    with serving(proxy, tmp_path / CONFIGS[proxy], port) as front:
        # Long enough for HAProxy to have checked the router's health twice.
        for _ in range(5 if proxy == "haproxy" else 1):
            assert decided_by(front.ask("/", "POST", b"x", **browser)) == "live"
            time.sleep(0.55)
