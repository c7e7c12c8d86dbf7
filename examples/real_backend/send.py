"""Send pairs of real jobs through a running stack, and check every answer."""

import argparse
import asyncio
import random
import secrets
import sys
import time
from statistics import fmean

from backend import derive

from bellroute_loadgen.client import AsyncClient, Routed, RouteError

LOAD = 0.5


def seconds_a_round() -> float:
    """A router needs each job's size ahead. Here that is its rounds times this."""
    began = time.process_time()
    derive("calibration", 200_000)
    return (time.process_time() - began) / 200_000


async def send(urls: list[str], pairs: int, mean_s: float) -> list[tuple[str, int, float, Routed]]:
    """Each job's secret, rounds and declared time, with its reply."""
    draw, round_s = random.Random(1), seconds_a_round()
    # A pair can be measured once, so a second go on the same stack needs new indexes.
    first = secrets.randbits(50)

    async def one(client: AsyncClient, index: int, size: float) -> tuple[str, int, float, Routed]:
        secret, rounds = secrets.token_hex(8), max(round(size * mean_s / round_s), 1)
        payload = {"secret": secret, "rounds": rounds}
        reply = await client.route(rounds * round_s, payload, pair_index=index)
        return secret, rounds, rounds * round_s, reply

    async with AsyncClient(urls[0]) as a, AsyncClient(urls[1]) as b:
        jobs = []
        for index in range(first, first + pairs):
            await asyncio.sleep(draw.expovariate(LOAD / mean_s))
            for client in draw.sample([a, b], 2):
                jobs.append(asyncio.create_task(one(client, index, draw.expovariate(1))))
        await asyncio.wait(jobs)
        return await asyncio.gather(*jobs)


def main() -> None:
    """Print what the jobs met."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--router-a", default="http://127.0.0.1:8701")
    parser.add_argument("--router-b", default="http://127.0.0.1:8702")
    parser.add_argument("--pairs", type=int, default=100)
    parser.add_argument("--mean-service-ms", type=float, default=20, help="as the stack's")
    given = parser.parse_args()
    if given.pairs < 1 or not 0 < given.mean_service_ms <= 100:
        parser.error("--pairs must be at least 1, and --mean-service-ms above 0 and at most 100")
    try:
        urls = [given.router_a, given.router_b]
        jobs = asyncio.run(send(urls, given.pairs, given.mean_service_ms / 1e3))
    except RouteError as error:
        sys.exit(f"error: {error}")
    for secret, rounds, _, reply in jobs:
        if reply.upstream is None:
            sys.exit("error: the servers have no backend: start the stack with --upstream")
        if reply.upstream.json() != {"key": derive(secret, rounds)}:
            sys.exit(f"error: the answer to {reply.request_id} is wrong")
    replies = [job[3] for job in jobs]
    split = fmean(x.server != y.server for x, y in zip(replies[::2], replies[1::2], strict=True))
    print(f"{len(jobs)} right answers, {sum(r.decided_by == 'live' for r in replies)} decided live")
    print(f"pairs split       {split:.2f}")
    print(f"declared service  {fmean(job[2] for job in jobs) * 1e3:.1f} ms")
    print(f"real service      {fmean(r.real_service_time for r in replies) * 1e3:.1f} ms")
    print(f"queue wait        {fmean(r.queue_wait for r in replies) * 1e3:.1f} ms")


if __name__ == "__main__":
    main()
