"""Traffic through nginx, advice from its log, the printed export, and new traffic."""

import asyncio
import contextlib
import shlex
import time

import aiohttp
import numpy as np
import pytest
from typer.testing import CliRunner

from bellroute import Advice, read_trace
from bellroute_cli.main import app
from bellroute_services.supervisor import free_ports
from tests.proxies.programs import serving
from tests.stacks import eventually, local_stack, url

SERVERS, REQUESTS, MEAN_S, LOAD = 6, 1500, 0.05, 0.6
OWN = """
pid "%(folder)s/nginx.pid";
events { worker_connections 1024; }
http {
    %(temp)s
    log_format timed '$remote_addr - $remote_user [$time_local] "$request" $status '
        '$body_bytes_sent "$http_referer" "$http_user_agent" rt=$request_time '
        'urt=$upstream_response_time ua=$upstream_addr $msec';
    upstream app { %(servers)s }
    server {
        listen 127.0.0.1:%(port)d;
        access_log "%(folder)s/access.log" timed;
        location / { proxy_pass http://app; proxy_set_header Host $http_host; }
    }
}
"""


async def send(address, seed):
    """Poisson arrivals, a tenth of them large. The servers only wait out a size."""
    rng = np.random.default_rng(seed)
    sizes = np.where(np.arange(REQUESTS) % 10, 0.4, 6.4) * rng.uniform(0.8, 1.2, REQUESTS) * MEAN_S
    times = time.monotonic() + rng.exponential(MEAN_S / LOAD / SERVERS, REQUESTS).cumsum()

    async def one(at, size):
        await asyncio.sleep(at - time.monotonic())
        async with session.post(f"{address}/v1/serve", json={"service_time": size}) as reply:
            assert reply.status == 200, await reply.text()

    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        await asyncio.gather(*map(one, times.tolist(), rng.permutation(sizes).tolist()))


def traffic(config, port, seed):
    with serving("nginx", config, port) as proxy:
        asyncio.run(send(proxy.url, seed))
        eventually(lambda: proxy.log.read_text().count("/v1/serve") == REQUESTS)
    return proxy.log


@pytest.mark.slow
@pytest.mark.serial
def test_the_measured_response_is_within_the_promise(tmp_path):
    fleet = {"discipline": "shared", "servers": SERVERS, "policy": "random"}
    with local_stack(**fleet) as stack, contextlib.ExitStack() as held:
        old, new = free_ports(2, held)
        backends = [url(stack, f"server-{each}").removeprefix("http://") for each in range(SERVERS)]
        kinds = "client_body", "proxy", "fastcgi", "scgi", "uwsgi"
        (config := tmp_path / "nginx.conf").write_text(
            OWN
            % {
                "folder": tmp_path,
                "port": old,
                "servers": " ".join(f"server {each};" for each in backends),
                "temp": " ".join(f'{kind}_temp_path "{tmp_path}/temp";' for kind in kinds),
            }
        )
        words = ["advise", str(traffic(config, old, 1)), "--out", str(tmp_path / "advice")]
        printed = CliRunner().invoke(app, words, catch_exceptions=False).stdout
        advice = Advice.read(tmp_path / "advice" / "advice.json")
        assert (advice.backends.discipline, advice.backends.slots) == ("shared", 1), printed
        assert advice.recommended == "least-connections", printed

        [export] = [shlex.split(line) for line in printed.splitlines() if "  bellroute " in line]
        CliRunner().invoke(
            app, [*export[1:], "--listen", f"127.0.0.1:{new}"], catch_exceptions=False
        )
        log = traffic(tmp_path / "advice" / "nginx" / "nginx.conf", new, 2)
    measured, check = read_trace(log).sizes.mean() * 1e3, advice.reproduction
    print(f"logged {check.logged.mean.mean:.1f}, promised {check.promise}, measured {measured:.1f}")
    assert check.promise.low <= measured <= check.promise.high
    assert measured < check.logged.mean.mean
