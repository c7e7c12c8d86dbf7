"""How closely the real stack follows ideal servers and theory. Run it on an idle machine.

    python benchmarks/fidelity.py replay   # both transports and sources, against the ideal replay
    python benchmarks/fidelity.py rate     # the shortest time scale at which a run stays valid
    python benchmarks/fidelity.py theory   # a long run, against the queueing formulas

Exits with status 1 if a target is missed.
"""

import argparse
import sys

import uvloop

from bellroute.experiment.experiment import Experiment
from bellroute_cli.stack_options import Target
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench

MAX_ERROR = 0.03
TRANSPORTS = ("http", "grpc")


def run(stack, transport, **options):
    """The entangled policy's result, printed as a row."""
    experiment = Experiment(policies="entangled", **options)
    result = analyse(uvloop.run(Bench(experiment, transport).run(stack)))
    timing = result.policies["entangled"].timing
    print(
        f"{transport:<5}{experiment.source:<7}{experiment.pairing or 'paired':<10}"
        f"{2 * experiment.load / experiment.unit_s:>6.0f}/s"
        f"  wait {timing.wait_error:+.1%}  throughput {timing.throughput_error:+.1%}"
        f"  added {timing.overhead_p50_ms:.1f}/{timing.overhead_p99_ms:.1f} ms"
        f"  late {timing.lateness_p50_ms:.1f}/{timing.lateness_p99_ms:.1f} ms (p50/p99)"
        f"  A first {timing.a_first:.0%}  {'valid' if result.valid else 'INVALID'}",
        flush=True,
    )
    return result


def replay(stack, pairs):
    cases = [{}, {"source": "live"}, {"pairing": "clock:1.5"}]
    results = [run(stack, t, pairs=pairs or 1500, **case) for case in cases for t in TRANSPORTS]
    timings = [result.policies["entangled"].timing for result in results]
    return all(max(abs(t.wait_error), abs(t.throughput_error)) <= MAX_ERROR for t in timings)


def rate(stack, pairs):
    met = True
    for transport in TRANSPORTS:
        best = None
        for ms in (3, 2, 1.5, 1, 0.7, 0.5):
            if not run(stack, transport, pairs=pairs or 3000, mean_service_ms=ms).valid:
                break
            best = ms
        print(f"{transport}: valid down to a mean service time of {best} ms")
        met &= best is not None
    return met


def theory(stack, pairs):
    result = run(stack, "grpc", pairs=pairs or 40_000)
    met = result.valid
    for figure in ("wait", "split", "throughput"):
        found = getattr(result.policies["entangled"], figure)
        exact = getattr(result.config.theory["entangled"], figure)
        ends = f"{found.low:.4f} to {found.high:.4f}"
        print(f"{figure:<11}{found.mean:.4f} ({ends}), theory {exact:.4f}")
        # Half as wide again as the 95% interval, so that chance alone seldom misses.
        met &= abs(found.mean - exact) <= 1.5 * (found.high - found.mean)
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("which", choices=["replay", "rate", "theory"])
    parser.add_argument("--pairs", type=int)
    given = parser.parse_args()
    with Target().open() as local:
        check = {"replay": replay, "rate": rate, "theory": theory}[given.which]
        sys.exit(0 if check(local, given.pairs) else 1)
