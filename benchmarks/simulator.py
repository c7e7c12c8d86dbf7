"""The simulator's speed beside SimPy and Ciw on one model, and its memory on long runs.

The model is the paper's: paired Poisson arrivals at load 0.8, exponential sizes, two servers and
the entangled policy, with every random draw included. The peers record only the mean wait;
Bellroute keeps all that its report needs. Each rate is the best of several rounds, taken in
turn. One-core rates are per processor second; the two-core ratio needs the wall clock, and so a
machine that is doing nothing else. Exits 1 if a target is missed.
"""

import argparse
import hashlib
import math
import os
import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import ciw
import simpy

from bellroute.experiment.experiment import Experiment
from bellroute.policies.entangled import Entangled
from bellroute.simulator.run import run_policies
from bellroute.solver.planning import make_plan

EXPERIMENT = Experiment(policies=("entangled",))
PLAN = make_plan(EXPERIMENT)
RULE = PLAN.rules["entangled"]


def draw_pair() -> list[tuple[float, int]]:
    """Two jobs' sizes and servers under the entangled policy, in the order that they queue."""
    assert isinstance(RULE, Entangled)
    (angles,) = RULE.options
    # The sizes are independent and alike, so the roles need no coin.
    x, y = random.expovariate(1.0), random.expovariate(1.0)
    agree = random.random() < math.cos(angles.at(0, x) - angles.at(1, y)) ** 2
    bits = random.getrandbits(2)
    jobs = [(x, bits & 1), (y, (bits & 1) ^ (not agree))]
    return jobs if bits & 2 else jobs[::-1]


def with_simpy(pairs: int) -> float:
    random.seed(1)
    world = simpy.Environment()
    servers = [simpy.Resource(world), simpy.Resource(world)]
    waited = 0.0

    def customer(size: float, server: simpy.Resource) -> Iterator[Any]:
        nonlocal waited
        arrival = world.now
        with server.request() as turn:
            yield turn
            waited += world.now - arrival
            yield world.timeout(size)

    def arrivals() -> Iterator[Any]:
        for _ in range(pairs):
            yield world.timeout(random.expovariate(EXPERIMENT.load))
            for size, server in draw_pair():
                world.process(customer(size, servers[server]))

    world.process(arrivals())
    world.run()
    return waited / (2 * pairs)


class _Dispatch(ciw.routing.NodeRouting):
    """Node 1 stands for the routers: it passes each pair on in no time."""

    def __init__(self) -> None:
        self.jobs: list[tuple[float, int]] = []

    def next_node(self, ind: Any) -> Any:
        self.jobs = self.jobs or draw_pair()
        ind.size, server = self.jobs.pop()
        return self.simulation.nodes[2 + server]


class _OwnSize(ciw.dists.Distribution):
    def sample(self, t: Any = None, ind: Any = None) -> float:
        return ind.size


def with_ciw(pairs: int) -> float:
    ciw.seed(1)
    routers = [_Dispatch(), ciw.routing.Leave(), ciw.routing.Leave()]
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(EXPERIMENT.load), None, None],
        batching_distributions=[ciw.dists.Deterministic(2)] * 3,
        service_distributions=[ciw.dists.Deterministic(0.0), _OwnSize(), _OwnSize()],
        number_of_servers=[math.inf, 1, 1],
        routing=ciw.routing.NetworkRouting(routers=routers),
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(2 * pairs)
    waits = [record.waiting_time for record in run.get_all_records() if record.node > 1]
    return sum(waits) / len(waits)


def with_bellroute(pairs: int, workers: int, **options: str) -> float:
    experiment = EXPERIMENT.changed(pairs=pairs, **options)
    (tally,) = run_policies(experiment, PLAN.rules, workers=workers).values()
    return float(tally.wait.sum() / tally.jobs.sum())


@dataclass
class Entrant:
    name: str
    pairs: int
    run: Callable[[int], float]
    wait: float = math.nan
    cpu_rate: float = 0.0
    wall_rate: float = 0.0

    def race(self) -> None:
        cpu, wall = time.process_time(), time.perf_counter()
        self.wait = self.run(self.pairs)
        self.cpu_rate = max(self.cpu_rate, 2 * self.pairs / (time.process_time() - cpu))
        self.wall_rate = max(self.wall_rate, 2 * self.pairs / (time.perf_counter() - wall))


def free_cores() -> float:
    """How many cores two threads that share nothing get just now: the most that scaling can be."""
    data, cpu, wall = bytes(10**7), time.process_time(), time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(hashlib.blake2b, [data] * 40))
    return (time.process_time() - cpu) / (time.perf_counter() - wall)


def peak_mb(customers: int) -> float:
    """The peak resident memory of the whole command, in a process of its own."""
    # Linux counts a parent's memory in a child's own figure until it starts another program, so
    # a small go-between starts the command and reports on it.
    report = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-m", "bellroute_cli", "simulate", "--policies", "entangled"]
    command += ["--pairs", str(customers // 2), "--json"]
    peak = int(subprocess.check_output([sys.executable, "-c", report, *command]))
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def check(what: str, met: bool) -> bool:
    print(f"{'met   ' if met else 'MISSED'} {what}")
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--skip-memory", action="store_true", help="leave out the long runs")
    options = parser.parse_args()

    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f} at the start")
    for discipline in ("fcfs", "shared"):
        with_bellroute(200_000, 1, discipline=discipline)  # Compiles the kernels.
    entrants = in_simpy, in_ciw, one, two, shared = [
        Entrant("SimPy", 100_000, with_simpy),
        Entrant("Ciw", 20_000, with_ciw),
        Entrant("Bellroute, 1 core", 100_000_000, lambda pairs: with_bellroute(pairs, 1)),
        Entrant("Bellroute, 2 cores", 100_000_000, lambda pairs: with_bellroute(pairs, 2)),
        Entrant("Shared, 1 core", 20_000_000, lambda n: with_bellroute(n, 1, discipline="shared")),
    ]
    cores = 2.0
    for _ in range(options.rounds):
        for entrant in entrants:
            entrant.race()
        cores = min(cores, free_cores())
    print(f"{'':20}{'customers':>12}{'a CPU second':>14}{'a wall second':>15}{'mean wait':>11}")
    for each in entrants:
        rates = f"{each.cpu_rate:14,.0f}{each.wall_rate:15,.0f}"
        print(f"{each.name:20}{2 * each.pairs:12,}{rates}{each.wait:11.3f}")
    exact = PLAN.theory["entangled"].wait
    print(f"The exact mean wait is {exact:.3f}.")
    print(f"One core runs {one.cpu_rate / in_ciw.cpu_rate:.0f} times Ciw's rate.")

    lead, scaling = one.cpu_rate / in_simpy.cpu_rate, two.wall_rate / one.wall_rate
    # The standard error of this model's mean wait is about 40 / √pairs.
    agree = all(abs(each.wait - exact) < 4 * 40 / math.sqrt(each.pairs) for each in entrants[:4])
    sharing = shared.cpu_rate / one.cpu_rate
    met = [
        check("every mean wait agrees with the formula", agree),
        check(f"one core: {lead:.0f} times SimPy (target 100)", lead >= 100),
        check(f"two cores: {scaling:.2f} times one (target 1.7)", scaling >= 1.7),
        check(f"shared servers: {sharing:.2f} of the speed of fcfs (target 0.5)", sharing >= 0.5),
    ]
    if cores < 1.85:
        print(f"The machine was busy, with as few as {cores:.2f} cores free: distrust that ratio.")
    if not options.skip_memory:
        short, long = peak_mb(10**8), peak_mb(10**9)
        what = f"memory: {short:.0f} MB for 1e8 customers and {long:.0f} MB for 1e9"
        met.append(check(f"{what} (target: within 2%, under 500)", long < min(1.02 * short, 500)))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
