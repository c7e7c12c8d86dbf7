"""Each service's memory after a million requests, as a ratio to that after the first tenth.

    python benchmarks/soak.py [--requests 1000000]

Every request has an id, so the retry windows fill. Half use `live` pairs and half a stream, and
one in ten goes over HTTP. Exits with status 1 if a ratio is above 1.1 or a request fails.
"""

import argparse
import asyncio
import sys
import time

import numpy as np
import psutil
import uvloop

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import RunSpec
from bellroute.quantum.link import Demand
from bellroute.solver.planning import make_plan
from bellroute_cli.stack_options import Target
from bellroute_loadgen.bench.faults import Steal
from bellroute_loadgen.bench.transports import open_transport
from bellroute_loadgen.control import Announcement, Control
from bellroute_proto.addresses import ROUTERS

SIZE_S = 1e-6
MAX_GROWTH = 1.1
CLIENTS = {"grpc": 200, "http": 20}


async def soak(stack, requests):
    pairs = requests // 4
    rule = make_plan(Experiment(policies="entangled")).rules["entangled"]
    async with Control(stack) as control:
        for source in ("stream", "live"):
            spec = RunSpec(
                rule=rule, source=source, unit_s=SIZE_S, demand=Demand(1e-3), pairs=pairs
            )
            links = [Announcement(np.full(pairs, SIZE_S))] if source == "stream" else []
            await control.open_run(source, spec, 0, links)
            while not all([await control.router_ready(name, source) for name in ROUTERS]):
                await asyncio.sleep(0.05)
    ways = {kind: [open_transport(kind, stack, name) for name in ROUTERS] for kind in CLIENTS}

    async def client(routers, indexes):
        for index in indexes:
            for source in ("stream", "live"):
                request = {
                    "service_time": SIZE_S,
                    "pair_index": index,
                    "run_id": source,
                    "request_id": str(index),
                }
                for router in routers:
                    reply = asyncio.Future()
                    router.route(request, reply.set_result)
                    if isinstance(await reply, str):
                        raise RuntimeError(reply.result())

    memory, began, steal = [], time.monotonic(), Steal()
    for tenth in np.array_split(np.arange(pairs), 10):
        for kind, part in zip(CLIENTS, np.split(tenth, [len(tenth) * 9 // 10]), strict=True):
            indexes = iter(part.tolist())
            await asyncio.gather(*(client(ways[kind], indexes) for _ in range(CLIENTS[kind])))
        memory.append(
            [psutil.Process(e.pid).memory_info().rss / 1e6 for e in stack.services.values()]
        )
    for routers in ways.values():
        for router in routers:
            await router.close()
    async with Control(stack) as control:
        statuses = await control.statuses()
    served = statuses["server-0"]["completed"] + statuses["server-1"]["completed"]
    print(f"{4 * pairs:,} sent and {served:,} served in {time.monotonic() - began:.0f} s, {steal}")
    print("router-a decided by", statuses["router-a"]["decided_by"])
    for name, first, last in zip(stack.services, memory[0], memory[-1], strict=True):
        print(f"{name:<10}{first:>7.1f} MB{last:>7.1f} MB  ratio {last / first:.3f}")
    return served == 4 * pairs and max(np.divide(memory[-1], memory[0])) <= MAX_GROWTH


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--requests", type=int, default=1_000_000)
    with Target().open({"router": {"measure_deadline_ms": 2000}}) as local:
        sys.exit(
            0
            if uvloop.run(asyncio.wait_for(soak(local, parser.parse_args().requests), 1800))
            else 1
        )
