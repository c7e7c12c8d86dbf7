"""The two-by-two simulator's processor time, as a ratio to that of another installation.

Give it the Python of an environment that has the Bellroute to compare with. The two take turns at
short runs, so that a busy machine slows both alike. Exits 1 if this one is slower in any case.
"""

import argparse
import json
import statistics
import subprocess
import sys

CASES = {
    "entangled, paired": {"policies": "entangled"},
    "entangled, on a clock": {"policies": "entangled", "pairing": "clock:1.5"},
    "the default policies": {},
    "the default policies, on a clock": {"pairing": "clock:1.5"},
}
_RUNNER = """
import json, sys, time
from bellroute import Experiment
from bellroute.simulator.run import simulate_plan
from bellroute.solver.planning import make_plan

plans = {}
for line in sys.stdin:
    experiment = Experiment(**json.loads(line), pairs=1_000_000)
    if line not in plans:
        plans[line] = make_plan(experiment)
    start = time.process_time()
    simulate_plan(experiment, plans[line], workers=1)
    print(time.process_time() - start, flush=True)
"""


def seconds(runner: "subprocess.Popen[str]", options: dict[str, str]) -> float:
    assert runner.stdin and runner.stdout
    print(json.dumps(options), file=runner.stdin, flush=True)
    return float(runner.stdout.readline())


def start(python: str) -> "subprocess.Popen[str]":
    pipe = subprocess.PIPE
    return subprocess.Popen([python, "-P", "-c", _RUNNER], stdin=pipe, stdout=pipe, text=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    parser.add_argument("--rounds", type=int, default=21)
    given, medians = parser.parse_args(), []
    with start(sys.executable) as ours, start(given.python) as theirs:
        for name, options in CASES.items():
            # The first round compiles the kernels.
            _, *ratios = (
                seconds(ours, options) / seconds(theirs, options) for _ in range(given.rounds + 1)
            )
            low, median, high = statistics.quantiles(ratios)
            print(f"{name}: {median:.2f} of the other's time (quartiles {low:.2f} to {high:.2f})")
            medians.append(median)
    return int(max(medians) > 1)


if __name__ == "__main__":
    sys.exit(main())
