"""The simulator on a fleet beside SimPy and Cimba, and a log's memory beside another checkout.

    pip install cimba
    python benchmarks/fleet.py PATH/TO/OTHER/CHECKOUT [speed] [memory] [log] [advise] [inference]

The other checkout has its own `.venv`. The fleet is 16 routers with Poisson arrivals and 64
servers of four slots, under round-robin at load 0.8. Rates are per processor second on one core,
and each is the best of three rounds, taken in turn. Exits 1 if a target is missed.
"""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
import simpy

import bellroute
from bellroute import Experiment, simulate
from bellroute.experiment.workload import make_workload
from bellroute.policies.round_robin import RoundRobin
from bellroute.simulator.run import run_on
from bellroute.studies.advice.models import with_true_sizes

FLEET = {"routers": 16, "servers": 64, "slots": 4, "pairing": "none"}
FLAGS = [f"--{name}={value}" for name, value in FLEET.items()]
ROUNDS = 3

# Linux counts a parent's memory in a child's figure, so a small go-between starts the command.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_maxrss / 1024, used.ru_utime + used.ru_stime)
"""


def with_simpy(jobs):
    random.seed(1)
    world, waits = simpy.Environment(), []
    servers = [simpy.Resource(world, FLEET["slots"]) for _ in range(FLEET["servers"])]
    rate = Experiment(**FLEET).rate

    def job(server):
        arrival = world.now
        with server.request() as turn:
            yield turn
            waits.append(world.now - arrival)
            yield world.timeout(random.expovariate(1.0))

    def router():
        for turn in range(jobs // FLEET["routers"]):
            yield world.timeout(random.expovariate(rate))
            world.process(job(servers[turn % len(servers)]))

    for _ in range(FLEET["routers"]):
        world.process(router())
    world.run()
    return np.mean(waits)


def with_bellroute(jobs):
    experiment = Experiment(**FLEET, policies="round-robin", pairs=jobs // FLEET["routers"])
    return simulate(experiment, workers=1).policies["round-robin"].wait.mean


def measured(python, *words):
    """A command's peak megabytes and processor seconds."""
    command = [sys.executable, "-c", MEASURED, python, "-m", "bellroute_cli", *words, "--json"]
    return [float(each) for each in subprocess.check_output(command).split()]


def write_log(folder, rows, load):
    rng, path = np.random.default_rng(0), Path(folder, "log.csv")
    times = rng.exponential(0.1 / load, rows).cumsum()
    columns = {"time_s": times, "duration_s": rng.lognormal(-0.5, 1, rows) / 10}
    pl.DataFrame(columns).write_csv(path, float_precision=6)
    return str(path)


def speed(peer):
    from fleet_cimba import with_cimba

    entrants = {"SimPy": (with_simpy, 2e5), "Cimba": (with_cimba, 5e6)}
    entrants["Bellroute"] = with_bellroute, 3e7
    rates, waits = dict.fromkeys(entrants, 0.0), {}
    for _ in range(ROUNDS):
        for name, (run, jobs) in entrants.items():
            began = time.process_time()
            waits[name] = run(int(jobs))
            rates[name] = max(rates[name], jobs / (time.process_time() - began))
    for name, rate in rates.items():
        print(f"{name:10}{rate:14,.0f} jobs a second, mean wait {waits[name]:.4f}")
    yield "the mean waits agree within 15%", max(waits.values()) < 1.15 * min(waits.values())
    for name, target in (("SimPy", 100), ("Cimba", 1)):
        lead = rates["Bellroute"] / rates[name]
        yield f"{lead:.1f} times {name}'s rate (target {target})", lead >= target


def memory(peer):
    short, long = (
        measured(sys.executable, "simulate", *FLAGS, "--policies=round-robin", f"--pairs={pairs}")[
            0
        ]
        for pairs in (10**6, 10**7)
    )
    yield f"{short:.0f} MB for 1.6e7 jobs and {long:.0f} MB for 1.6e8", long < 1.05 * short


def log(peer):
    with tempfile.TemporaryDirectory() as folder:
        words = "simulate", "--trace", write_log(folder, 10**7, 1.6), "--arrivals", "trace"
        words += "--time-column", "time_s", "--size-column", "duration_s"
        ours, theirs = (measured(python, *words)[0] for python in (sys.executable, peer))
    yield f"ten million rows replay in {ours:.0f} MB, against {theirs:.0f}", ours <= theirs / 4


def advise(peer):
    with tempfile.TemporaryDirectory() as folder:
        path = write_log(folder, 10**6, 0.8 * FLEET["servers"] * FLEET["slots"])
        seconds = measured(sys.executable, "advise", path, *FLAGS[:3])[1]
    yield (
        f"advice on a million rows takes {seconds:.0f} processor seconds (target 120)",
        seconds < 120,
    )


def inference(peer):
    """Neither side counts reading the file, which would only add to the rest of `advise`."""
    shared = Experiment(
        routers=1, servers=16, slots=2, discipline="shared", load=0.7, pairing="none"
    )
    jobs = make_workload(shared, 10**6)
    served = run_on(shared.settings, RoundRobin(), jobs)
    log = bellroute.Trace(
        ((jobs.size + served.queue_wait) / 10).round(3),
        (jobs.time / 10).round(3),
        size_unit="s",
        includes_queueing=True,
        resolution_s=0.001,
        backends=served.server.astype(np.int32),
        backend_names=tuple(f"10.0.0.{each}:80" for each in range(16)),
    )
    bellroute.advise(log.select(np.arange(5000)))  # Compiles the kernels.
    began = time.process_time()
    with_true_sizes(log, {})
    inferring = time.process_time() - began
    found = bellroute.advise(log).backends
    rest = time.process_time() - began - 2 * inferring
    yield "the backends are found", (found.discipline, found.slots) == ("shared", 2)
    yield (
        f"a million rows: {inferring:.1f} s to infer, {rest:.1f} s for the rest",
        inferring <= rest,
    )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (speed, memory, log, advise, inference)}
    missed = False
    for name in sys.argv[2:] or parts:
        for what, met in parts[name](f"{sys.argv[1]}/.venv/bin/python"):
            print(f"{'met   ' if met else 'MISSED'} {what}", flush=True)
            missed |= not met
    sys.exit(missed)
