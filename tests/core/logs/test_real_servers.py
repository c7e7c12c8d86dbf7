"""Logs that a real nginx and a real HAProxy write, against the client's own clock."""

import http.client
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from bellroute import read_trace
from bellroute_services.supervisor import free_ports
from tests.proxies.programs import serving
from tests.stacks import eventually

# The first to start is the last to end, so a stamp taken for the wrong end shows.
DELAYS_S = [1.0, 0.05, 0.3, 0.1]
COMBINED = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent '
    '"$http_referer" "$http_user_agent"'
)
NGINX_FORMATS = {
    "plain": f"'{COMBINED} $upstream_response_time $request_time $msec'",
    "labels": f"""'$msec {COMBINED} rt=$request_time urt="$upstream_response_time"'""",
    "json": """escape=json '{"t":$msec,"request":"$request","request_time":$request_time,'
        '"upstream_response_time":"$upstream_response_time"}'""",
    "own": "'$request_method|$request_uri|$request_length|$msec|$request_time'",
}
HAPROXY_FORMAT = 'log-format "%ci:%cp [%tr] %ST %Ta %HM %HU"'


class Sleeper(BaseHTTPRequestHandler):
    def do_GET(self):
        time.sleep(DELAYS_S[int(self.path[1:])])
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def backend():
    with ThreadingHTTPServer(("127.0.0.1", 0), Sleeper) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


@contextmanager
def reserved_port():
    """A port that is held, and that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def drive(proxy, config, port, log):
    """Run a proxy and send it the requests. Gives when each was sent and answered."""

    def ask(index):
        time.sleep(0.15 * index)
        client = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
        sent = time.monotonic()
        client.request("GET", f"/{index}", headers={"User-Agent": 'a "b" c'})
        assert client.getresponse().status == 200
        client.close()
        return sent, time.monotonic()

    with serving(proxy, config, port), ThreadPoolExecutor(len(DELAYS_S)) as pool:
        times = np.array(list(pool.map(ask, range(len(DELAYS_S)))))
        eventually(lambda: log.read_text().count("GET") == len(DELAYS_S))
    return times


def check(path, times, **options):
    trace = read_trace(path, fields=["request_uri"], **options)
    order = np.argsort(trace.fields["request_uri"])
    assert trace.fields["request_uri"][order].tolist() == ["/0", "/1", "/2", "/3"]
    sizes_s, (sent, answered) = trace.sizes[order] * trace.seconds_per_unit, times.T
    # A busy machine can delay anything, so each figure is held between what bounds it.
    slack = answered - sent - DELAYS_S + 0.25
    assert (sizes_s >= np.array(DELAYS_S) - 0.02).all()
    assert (sizes_s <= DELAYS_S + slack).all()
    assert np.ptp(trace.times_s[order] - sent) <= slack.max()
    return trace


def test_nginx(backend, tmp_path):
    (port,) = free_ports(1)
    logs = "".join(
        f"log_format {name} {line}; access_log {tmp_path / name} {name};\n"
        for name, line in NGINX_FORMATS.items()
    )
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    folders = "".join(f"{kind}_temp_path {tmp_path / kind};" for kind in kinds)
    # The first server refuses, so nginx retries and logs lists of upstream times.
    with reserved_port() as dead:
        (tmp_path / "conf").write_text(f"""
            master_process off; pid {tmp_path}/pid; events {{}}
            http {{ {folders} {logs}
                upstream app {{ server 127.0.0.1:{dead} max_fails=0; server 127.0.0.1:{backend}; }}
                server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass http://app; }} }} }}
        """)
        times = drive("nginx", tmp_path / "conf", port, tmp_path / "own")
    assert ", " in (tmp_path / "plain").read_text()
    for name in ("plain", "labels", "json"):
        assert check(tmp_path / name, times).format == "nginx"
        check(tmp_path / name, times, size_column="upstream_response_time")
    for name in ("plain", "labels", "own"):
        check(tmp_path / name, times, log_format=f"log_format x {NGINX_FORMATS[name]};")


@pytest.mark.parametrize("line", ["option httplog", HAPROXY_FORMAT])
def test_haproxy(backend, tmp_path, line):
    port, log = free_ports(1)[0], tmp_path / "access.log"
    (tmp_path / "conf").write_text(f"""
        global
            maxconn 100
            nbthread 1
            log stdout local0
        listen web
            mode http
            log global
            {line}
            option dontlognull
            timeout connect 30s
            timeout client 30s
            timeout server 30s
            capture request header User-Agent len 20
            bind 127.0.0.1:{port}
            server app 127.0.0.1:{backend}
\n""")
    times = drive("haproxy", tmp_path / "conf", port, log)
    assert check(log, times, log_format=line if "%" in line else None).format == "haproxy"
