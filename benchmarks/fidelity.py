"""How well `bellroute bench` keeps time, beside another release's. Run it on an idle machine.

    python benchmarks/fidelity.py rate --peer PROGRAM      the highest rate at which a run is valid
    python benchmarks/fidelity.py latency --peer PROGRAM   the latency that the stack adds
    python benchmarks/fidelity.py trace --trace FILE       a log's replay, with the time scale auto
    python benchmarks/fidelity.py replay                   sources and clocks, against ideal servers
    python benchmarks/fidelity.py theory                   a long run, against the formulas

PROGRAM is the `bellroute` command of another release, installed on its own. Several checks may be
named at once. Exits with status 1 if a target is missed.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bellroute_loadgen.bench.faults import Steal

OURS = Path(sys.executable).with_name("bellroute")
TRANSPORTS = ("http", "grpc")
MAX_ERROR = 0.03
# A run that is valid one step lower meets the target.
STEP = 1.25


def bench(program, **options):
    """A run's report, with a row printed for each policy. Each run starts a stack of its own."""
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    steal, began = Steal(), time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        command = [program, "bench", *flags, "--json", "--out", folder]
        run = subprocess.run(command, capture_output=True, text=True, timeout=1800)
    if run.returncode not in (0, 3):
        sys.exit(f"{program} failed:\n{run.stderr}")
    report = json.loads(run.stdout) | {"took_s": time.monotonic() - began}
    settings = report["config"]["settings"]
    report["rate"] = 2e3 * settings["load"] / (settings["mean_service_ms"] or 5)
    for name, found in report["policies"].items():
        timing = {key: value or 0.0 for key, value in found["timing"].items()}
        print(
            f"  {'ours' if program == OURS else 'peer'} {report['transport']:<4} {name[:9]:<9} "
            f"{settings['source']:<6} {settings['pairing'] or '':<9} {report['rate']:>6,.0f}/s  "
            "wait {wait_error:+.1%}  throughput {throughput_error:+.1%}  p50/p99: "
            "added {overhead_p50_ms:.2f}/{overhead_p99_ms:.1f} ms, "
            "late {lateness_p50_ms:.2f}/{lateness_p99_ms:.1f} ms  ".format(**timing)
            + f"{steal}  {'valid' if report['valid'] else 'INVALID'}",
            flush=True,
        )
    return report


def timing_of(program, **options):
    return bench(program, policies="entangled", **options)["policies"]["entangled"]["timing"]


def judge(what, ours, peers, unit, least=0.0, most=float("inf")):
    ratio, target = ours / peers, f"at least {least}" if least else f"at most {most}"
    print(f"{what}: {ours:,.2f} against {peers:,.2f} {unit}, ratio {ratio:.2f} (target {target})")
    return least <= round(ratio, 6) <= most


def highest_step(program, transport, pairs, step):
    """The highest step, from 2 ms, with a valid run and two invalid ones above it; and its rate."""
    rates = {}

    def valid(step):
        if step not in rates:
            options = {"transport": transport, "pairs": pairs, "mean_service_ms": 2 / STEP**step}
            report = bench(program, policies="entangled", **options)
            rates[step] = report["valid"] and report["rate"]
        return rates[step]

    while not valid(step):
        step -= 1
        if step < -6:
            sys.exit(f"no run of {program} is valid: is the machine idle?")
    while higher := next((each for each in (1, 2) if valid(step + each)), 0):
        step += higher
    return step, rates[step]


def rate(given):
    for transport in given.transports:
        step, peers = highest_step(given.peer, transport, given.pairs or 3000, 2)
        _, ours = highest_step(OURS, transport, given.pairs or 3000, step)
        yield judge(f"highest valid rate, {transport}", ours, peers, "a second", least=0.8)


def latency(given):
    for transport in given.transports:
        options = {"transport": transport, "pairs": given.pairs or 600}
        rounds = [
            [timing_of(program, **options)["overhead_p50_ms"] for program in (OURS, given.peer)]
            for _ in range(given.rounds)
        ]
        ours, peers = map(statistics.median, zip(*rounds, strict=True))
        yield judge(f"median added latency, {transport}", ours, peers, "ms", most=2)


def trace(given):
    for transport in given.transports:
        options = {"trace": given.trace, "arrivals": "trace", "policies": "entangled,classical"}
        report = bench(OURS, transport=transport, mean_service_ms="auto", **options)
        print(*report["notes"], *report["problems"], f"{report['took_s']:.0f} s", sep="\n")
        yield report["valid"]


def replay(given):
    for case in ({}, {"source": "live"}, {"pairing": "clock:1.5"}):
        for transport in given.transports:
            timing = timing_of(OURS, transport=transport, pairs=given.pairs or 1000, **case)
            yield max(abs(timing["wait_error"]), abs(timing["throughput_error"])) <= MAX_ERROR


def theory(given):
    report = bench(OURS, policies="entangled", pairs=given.pairs or 40_000, mean_service_ms="auto")
    yield report["valid"]
    for figure in ("wait", "split", "throughput"):
        found = report["policies"]["entangled"][figure]
        exact = report["config"]["theory"]["entangled"][figure]
        print(f"{figure:<11}{{mean:.4f}} ({{low:.4f}} to {{high:.4f}}),".format(**found), end=" ")
        print(f"theory {exact:.4f}")
        # Half as wide again as the 95% interval, so that chance alone seldom misses.
        yield abs(found["mean"] - exact) <= 1.5 * (found["high"] - found["mean"])


CHECKS = {check.__name__: check for check in (rate, latency, trace, replay, theory)}
NEEDS = {"rate": "peer", "latency": "peer", "trace": "trace"}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checks", nargs="+", choices=CHECKS)
    parser.add_argument("--peer", type=Path, metavar="PROGRAM")
    parser.add_argument("--trace", type=Path, metavar="FILE")
    parser.add_argument("--transports", nargs="+", choices=TRANSPORTS, default=TRANSPORTS)
    parser.add_argument("--pairs", type=int)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    for name in given.checks:
        if name in NEEDS and not getattr(given, NEEDS[name]):
            parser.error(f"{name} needs --{NEEDS[name]}")
    missed = [name for name in given.checks if not all(list(CHECKS[name](given)))]
    sys.exit(f"missed: {', '.join(missed)}" if missed else 0)
