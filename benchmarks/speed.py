"""How fast a router is, beside one HAProxy thread in the same run. Needs wrk and haproxy.

    python benchmarks/speed.py [--rounds 5] [--seconds 2] [--peer PROGRAM]

PROGRAM is the `bellroute` command of another release, whose router then runs too.
Speeds drift, so the contestants take turns and each ratio is the median over rounds.
Exits with status 1 if a target is missed.
"""

import argparse
import asyncio
import json
import multiprocessing
import os
import re
import secrets
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import psutil

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import RunSpec
from bellroute.quantum.link import Demand
from bellroute.solver.planning import make_plan
from bellroute_cli.stack_options import Target
from bellroute_loadgen.bench.faults import Steal
from bellroute_loadgen.control import Announcement, Control
from bellroute_proto.addresses import Endpoint, Stack
from bellroute_proto.channels import open_blocking_channel
from bellroute_proto.v1 import router_pb2, router_pb2_grpc
from bellroute_services.broker.stream import StreamPairs
from bellroute_services.router.run import Run
from bellroute_services.supervisor import free_ports

SIZE_S = 1e-6
PAIRS = 400_000
CONNECTIONS = 64
TARGETS = [
    ("/v1/decide, stream", "HAProxy", 0.8),
    ("/v1/decide, stream", "peer's /v1/decide", 1),
    ("/v1/route, stream", "peer's /v1/route", 0.8),
]

# All but the index is made once, or wrk itself would be the limit.
WRK_SCRIPT = """
wrk.method, wrk.headers["Content-Type"] = "POST", "application/json"
local index, start = -1, ""
function init(arguments)
  local body = '{"service_time": 1e-6, "run_id": "' .. arguments[1] .. '", "pair_index": 12345678}'
  start = wrk.format(nil, nil, nil, body):sub(1, -10)
end
function request()
  index = index + 1
  return start .. string.format("%8d}", index)
end
"""

HAPROXY = """
global
  nbthread 1
defaults
  mode http
  timeout connect 5s
  timeout client 30s
  timeout server 30s
"""
BALANCER = """
listen balancer
  bind 127.0.0.1:{0}
  balance roundrobin
  server zero 127.0.0.1:{1}
  server one 127.0.0.1:{2}
"""
# In a process of their own, so that the balancer's thread only balances.
RESPONDERS = """
frontend servers
  bind 127.0.0.1:{1}
  bind 127.0.0.1:{2}
  http-request return status 200 content-type application/json string "{{}}"
"""


def serve_bytes(listener):
    connection, _ = listener.accept()
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    while data := connection.recv(64):
        connection.sendall(data)


def spec_of(source, pairs=PAIRS):
    rule = make_plan(Experiment(policies="entangled")).rules["entangled"]
    return RunSpec(rule=rule, source=source, unit_s=SIZE_S, demand=Demand(SIZE_S), pairs=pairs)


def decision_us(side, count=50_000):
    """A router's whole decision, from a stream that it has in hand."""
    spec = spec_of("stream", count)
    sizes_s = np.random.default_rng(0).exponential(SIZE_S, count)
    pairs, run = StreamPairs(spec, 0), Run("speed", spec, side)
    pairs.announce(0, sizes_s, None)
    while (start := run.stream.wanted()) is not None:
        run.stream.add(pairs.fetch(side, start))
    sizes_s = sizes_s.tolist()

    async def decide_all():
        began = time.perf_counter()
        kinds = [(await run.choose(None, size, False, k))[1] for k, size in enumerate(sizes_s)]
        return kinds, time.perf_counter() - began

    kinds, took = asyncio.run(decide_all())
    if set(kinds) != {"stream"}:
        sys.exit("some decisions did not come from the stream")
    return took / count * 1e6


def round_trip_us(connection, count=10_000):
    began = time.perf_counter()
    for _ in range(count):
        connection.sendall(b"a question of sixty-four bytes or fewer")
        connection.recv(64)
    return (time.perf_counter() - began) / count * 1e6


def in_process(rounds):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        peer = multiprocessing.Process(target=serve_bytes, args=(listener,), daemon=True)
        peer.start()
        with socket.create_connection(listener.getsockname()) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            times = [
                (max(decision_us(0), decision_us(1)), round_trip_us(connection))
                for _ in range(rounds)
            ]
        peer.join()
    decision, trip = np.median(times, axis=0)
    ratio = statistics.median(ours / theirs for ours, theirs in times)
    print(
        f"stream decision {decision:.2f} us (the slower router), round trip {trip:.1f} us: "
        f"ratio {ratio:.3f} (target at most 0.1)"
    )
    return ratio <= 0.1


def wrk(url, script, seconds, run_id="none"):
    command = ["wrk", "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "-s", script, url, "--", run_id]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in said or "Socket errors" in said:
        sys.exit(f"requests to {url} failed:\n{said}")
    return float(re.search(r"Requests/sec:\s*([\d.]+)", said)[1])


def grpc_batches(stack, run_id, count=60_000, batch=500, in_flight=4):
    batches = [
        router_pb2.RouteRequests(
            requests=[
                router_pb2.RouteRequest(service_time=SIZE_S, pair_index=index, run_id=run_id)
                for index in range(start, start + batch)
            ]
        )
        for start in range(0, count, batch)
    ]
    room = multiprocessing.Semaphore(in_flight * batch)

    def paced():
        for each in batches:
            for _ in range(batch):
                room.acquire()
            yield each

    with open_blocking_channel(stack.services["router-a"].grpc) as channel:
        began = time.perf_counter()
        for answer in router_pb2_grpc.RouterStub(channel).DecideStream(paced(), timeout=120):
            for _ in range(len(answer.replies)):
                room.release()
        return count / (time.perf_counter() - began)


class AnyRelease(Control):
    """Leaves a run's empty fields out, which an earlier broker may not know."""

    async def call(self, name, method, path, body=None):
        if body and "spec" in body:
            body["spec"] = {k: v for k, v in body["spec"].items() if v not in (None, "")}
        return await super().call(name, method, path, body)


def on_fresh_run(stack, source, measure):
    """`measure(run_id)`, having checked that the source decided all but a thousandth."""
    run_id, status = secrets.token_hex(4), stack.services["router-a"].http + "/v1/status"

    async def prepare():
        async with AnyRelease(stack) as control:
            links = [Announcement(np.full(PAIRS, SIZE_S))] if source == "stream" else []
            await control.open_run(run_id, spec_of(source), 0, links)
            while not all([await control.router_ready(f"router-{side}", run_id) for side in "ab"]):
                await asyncio.sleep(0.05)

    async def end():
        async with AnyRelease(stack) as control:
            await control.end_run(run_id)

    asyncio.run(asyncio.wait_for(prepare(), 60))
    before = httpx.get(status, trust_env=False).json()["decided_by"]
    rate = measure(run_id)
    after = httpx.get(status, trust_env=False).json()["decided_by"]
    asyncio.run(end())
    if after["fallback"] - before["fallback"] > (after[source] - before[source]) / 1000:
        sys.exit(f"the {source} source could not keep up: {before} became {after}")
    return rate


def with_core(process, measure, *arguments):
    """A rate, and what it would be had the process a whole core, since its clients crowd it."""
    began, before = time.perf_counter(), sum(process.cpu_times()[:2])
    rate = measure(*arguments)
    share = (sum(process.cpu_times()[:2]) - before) / (time.perf_counter() - began)
    return rate, rate / min(share, 1)


def stack_of(program, cleanup):
    """Another release's stack."""
    env = os.environ | {"BELLROUTE_CONTROL_TOKEN": (token := secrets.token_hex())}
    command = [program, "up", "--free-ports", "--json"]
    up = cleanup.enter_context(
        subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    )
    cleanup.callback(up.terminate)
    listing = json.loads(up.stdout.readline())
    del listing["console"], listing["broker"]["token_file"]
    return Stack({name: Endpoint(**each) for name, each in listing.items()}, token)


def over_the_wire(rounds, seconds, peer):
    ports = free_ports(3)
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        script = folder / "post.lua"
        script.write_text(WRK_SCRIPT)
        for number, part in enumerate((RESPONDERS, BALANCER)):
            config = folder / f"{number}.cfg"
            config.write_text(HAPROXY + part.format(*ports))
            haproxy = psutil.Popen(["haproxy", "-q", "-db", "-f", config])
            cleanup.callback(haproxy.terminate)
        stack = cleanup.enter_context(Target().open({"router": {"measure_deadline_ms": 1000}}))

        ours = psutil.Process(stack.services["router-a"].pid)

        def balancer():
            return with_core(haproxy, wrk, f"http://127.0.0.1:{ports[0]}/", script, seconds)

        def router(source, path, stack=stack):
            end = stack.services["router-a"]
            process = psutil.Process(end.pid)
            measure = partial(with_core, process, wrk, end.http + path, script, seconds)
            return lambda: on_fresh_run(stack, source, measure)

        def batched(source):
            return lambda: on_fresh_run(
                stack, source, partial(with_core, ours, grpc_batches, stack)
            )

        contestants = {
            "HAProxy": balancer,
            "/v1/decide, stream": router("stream", "/v1/decide"),
            "/v1/route, stream": router("stream", "/v1/route"),
            "/v1/decide, live": router("live", "/v1/decide"),
            "gRPC DecideStream, stream": batched("stream"),
            "gRPC DecideStream, live": batched("live"),
        }
        if peer:
            other = stack_of(peer, cleanup)
            for path in ("/v1/decide", "/v1/route"):
                contestants[f"peer's {path}"] = router("stream", path, other)
        found = np.array([[run() for run in contestants.values()] for _ in range(rounds)])
    rates, credited = (dict(zip(contestants, each, strict=True)) for each in found.T)
    print(f"{'':<28}{'a second':>10}  over HAProxy  a core each")
    for name, rate in rates.items():
        print(
            f"{name:<28}{np.median(rate):>10,.0f}{np.median(rate / rates['HAProxy']):>14.2f}"
            f"{np.median(credited[name] / credited['HAProxy']):>13.2f}"
        )
    met = True
    for name, against, least in TARGETS:
        if against in rates:
            ratios = rates[name] / rates[against]
            spread = f"{ratios.min():.2f} to {ratios.max():.2f}"
            print(f"{name} over {against}: {np.median(ratios):.2f} ({spread}), target {least}")
            met &= np.median(ratios) >= least
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--peer", type=Path, metavar="PROGRAM")
    given = parser.parse_args()
    steal = Steal()
    results = [in_process(given.rounds), over_the_wire(given.rounds, given.seconds, given.peer)]
    print(steal)
    sys.exit(0 if all(results) else 1)
