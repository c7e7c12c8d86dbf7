"""An export's rate, beside the same proxy's plain round-robin. Needs wrk, nginx and haproxy.

    python benchmarks/proxies.py [--rounds 11] [--seconds 1]

Speeds drift, so the contestants take turns and each ratio is the median over rounds.
Exits with status 1 if a target is missed.
"""

import argparse
import re
import secrets
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from bellroute.experiment.runs import Standing
from bellroute.proxies.export import CONFIGS
from bellroute_loadgen.bench.faults import Steal
from bellroute_services.supervisor import LocalStack, free_ports

# The proxies are started as the tests start them.
sys.path.append(str(Path(__file__).parents[1]))
from tests.proxies.programs import serving, strategy, write

# Each policy's target, and who must have decided.
POLICIES = {
    "size-interval": (0.9, "proxy"),
    "time-slice:4": (0.9, "proxy"),
    "classical": (0.25, "classical"),
    "entangled": (0.25, "live"),
}

# Every contestant gets the same requests: exponential sizes, and pair indexes never used before.
WRK_SCRIPT = """
local index
function init(arguments) index = tonumber(arguments[1]) end
function request()
  index = index + 1
  return string.format(
    "GET / HTTP/1.1\\r\\nHost: x\\r\\nX-Service-Time: %.6f\\r\\nX-Pair-Index: %.0f\\r\\n\\r\\n",
    -0.005 * math.log(1 - math.random()), index)
end
"""

# Tuned as the exports are, with the proxy's usual log line and nothing else.
PLAIN = {
    "nginx": """
worker_processes auto;
pid {folder}/nginx.pid;
error_log {folder}/error.log;
events {{ worker_connections 4096; }}
http {{
    client_body_temp_path {folder}; proxy_temp_path {folder}; fastcgi_temp_path {folder};
    scgi_temp_path {folder}; uwsgi_temp_path {folder};
    upstream all {{ server {0}; server {1}; keepalive 256; }}
    server {{
        listen {listen} backlog=4096;
        access_log {folder}/access.log combined buffer=64k flush=1s;
        location / {{
            proxy_pass http://all;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
        }}
    }}
}}
""",
    "haproxy": """
global
    maxconn 4096
    nbthread 1
    log stdout format raw local0
listen all
    mode http
    bind {listen}
    log global
    option httplog
    timeout connect 2s
    timeout client 1h
    timeout server 1h
    http-reuse safe
    server s0 {0}
    server s1 {1}
""",
}
BACKENDS = """
global
    nbthread 1
frontend backends
    mode http
    timeout client 1h
    bind {0}
    bind {1}
    http-request return status 200 content-type application/json string "{{}}"
"""


def configure(proxy, policy, folder, **at):
    if policy != "plain":
        return write(proxy, strategy(policy), folder, **at)
    folder.mkdir()
    text = PLAIN[proxy].format(*at["backends"], folder=folder, listen=at["listen"])
    (config := folder / CONFIGS[proxy]).write_text(text)
    return config


def wrk(port, script, seconds):
    load = ["-t1", "-c64", f"-d{seconds}s", "-s", script, f"http://127.0.0.1:{port}/"]
    command = ["wrk", *load, "--", str(secrets.randbits(48))]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in said or "Socket errors" in said:
        sys.exit(f"requests failed:\n{said}")
    return float(re.search(r"Requests/sec:\s*([\d.]+)", said)[1])


def measure(proxy, root, backends, routers, rounds, seconds):
    """Print one proxy's rows, and say whether each met its target."""
    names = ["plain", *POLICIES]
    ports = free_ports(len(names))
    with ExitStack() as cleanup:
        for name, port in zip(names, ports, strict=True):
            at = {"backends": backends, "listen": f"127.0.0.1:{port}", "router": routers.get(name)}
            config = configure(proxy, name, root / f"{proxy}-{port}", **at)
            cleanup.enter_context(serving(proxy, config, port))
        script = root / "requests.lua"
        rates = np.array([[wrk(port, script, seconds) for port in ports] for _ in range(rounds)])
    met = True
    for name, port, rate in zip(names, ports, rates.T, strict=True):
        ratios = rate / rates[:, 0]
        row = f"{proxy + ', ' + name:<24}{np.median(rate):>10,.0f}{np.median(ratios):>7.2f}"
        if name in POLICIES:
            target, decider = POLICIES[name]
            # A proxy that fell back would be fast for the wrong reason.
            log = (root / f"{proxy}-{port}" / "access.log").read_text()
            by = Counter(re.findall(r" 200 .* by=(\S+)", log))
            share = by[decider] / by.total()
            row += f"{ratios.min():>7.2f}-{ratios.max():.2f}{target:>8}  {share:.1%} {decider}"
            met &= np.median(ratios) >= target and share >= 0.99
        print(row, flush=True)
    return met


def main(rounds, seconds):
    with ExitStack() as cleanup:
        root = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        (root / "requests.lua").write_text(WRK_SCRIPT)
        ports = free_ports(2)
        backends = tuple(f"127.0.0.1:{port}" for port in ports)
        (config := root / "backends.cfg").write_text(BACKENDS.format(*backends))
        cleanup.enter_context(serving("haproxy", config, ports[0]))
        routers = {}
        for policy in (name for name, (_, decider) in POLICIES.items() if decider != "proxy"):
            local = cleanup.enter_context(LocalStack(Standing(strategy(policy))))
            routers[policy] = local.stack.services["router-a"].http
        print(f"{'':<24}{'a second':>10}{'ratio':>7}{'range':>12}{'target':>8}  decided by")
        met = [measure(proxy, root, backends, routers, rounds, seconds) for proxy in CONFIGS]
    return all(met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--seconds", type=int, default=1)
    steal = Steal()
    met = main(**vars(parser.parse_args()))
    print(steal)
    sys.exit(0 if met else 1)
