"""Whether the broker's memory stays flat: resident memory late in a long run over that early on.

Each case drives the broker's core object in a process of its own, as both doors do. No half
expires by age, so that only the broker's own bounds are at work. It exits 1 if memory grew.
"""

import argparse
import asyncio
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil

from bellroute.experiment.runs import CHUNK, RunSpec
from bellroute.policies.classical import ALWAYS_BUNCH
from bellroute.quantum.source import SourceName
from bellroute_proto.channels import end_of
from bellroute_proto.v1.broker_pb2 import FetchRequest
from bellroute_proto.v1.device_pb2 import Half, MeasureRequest
from bellroute_services.broker.core import Broker
from bellroute_services.broker.models import Announcement, CreateRun
from bellroute_services.serving.settings import BrokerSettings

MAX_GROWTH = 1.05
CASES = {
    "live": ("live", (0, 1)),
    "live-one-side": ("live", (0,)),
    "stream": ("stream", (0, 1)),
    "stream-one-side": ("stream", (0,)),
}


async def drive(source: SourceName, sides: tuple[int, ...], pairs: int) -> tuple[float, float, int]:
    """Peak megabytes in the second and the last tenth of the run, and the most pairs ever held."""
    broker = Broker(BrokerSettings(expiry_s=1e6), {})
    await broker.create_run(
        CreateRun(spec=RunSpec(rule=ALWAYS_BUNCH, source=source), seed=1, run_id="long")
    )
    halves = [Half(run_id="long", angles=[0.3] * 4) for _ in range(CHUNK)]
    process, chunks = psutil.Process(), math.ceil(pairs / CHUNK)
    resident, most_held = np.ones(chunks), 0
    for chunk in range(chunks):
        start = chunk * CHUNK
        if source == "live":
            for place, half in enumerate(halves):
                half.pair_index = start + place
            for side in sides:
                await broker.measure(MeasureRequest(**end_of(side), halves=halves))
        else:
            sizes = Announcement(start=start, sizes=[0.005] * CHUNK, angles=[0.3] * CHUNK)
            await broker.announce("long", sizes)
            for side in sides:
                await broker.fetch(FetchRequest(**end_of(side), run_id="long", start=start))
        most_held = max(most_held, (await broker.get_run("long")).held)
        resident[chunk] = process.memory_info().rss / 2**20
    delivered = (await broker.get_run("long")).delivered
    if delivered != [chunks * CHUNK * (side in sides) for side in (0, 1)]:
        raise SystemExit(f"{source}: asked for {chunks * CHUNK} pairs, and got {delivered} halves")
    tenth = chunks // 10
    return float(resident[tenth : 2 * tenth].max()), float(resident[-tenth:].max()), most_held


def measure(case: str, pairs: int) -> tuple[float, float, int]:
    return asyncio.run(drive(*CASES[case], pairs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=10_000_000)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    args = parser.parse_args()
    if args.pairs < 1_000_000:
        parser.error("--pairs must be at least 1000000: the bounded tables fill before that")
    print("| case | pairs | most held | early MB | late MB | late / early |")
    print("| --- |" + " ---: |" * 5)
    grew = False
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for case in args.cases:
            early, late, held = pool.submit(measure, case, args.pairs).result()
            grew |= late / early > MAX_GROWTH
            print(
                f"| {case} | {args.pairs:,} | {held:,} "
                f"| {early:.1f} | {late:.1f} | {late / early:.3f} |",
                flush=True,
            )
    if grew:
        raise SystemExit(f"memory grew by more than {MAX_GROWTH - 1:.0%}")


if __name__ == "__main__":
    main()
