"""Search for a setting in which entanglement beats every rival that needs no communication.

    python -m benchmarks.outright [--quick]

docs/outright.md gives the method and the result.
"""

import argparse
import itertools
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass

# The matrices are tiny, and BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bellroute.experiment.experiment import Experiment
from bellroute.stats.result import PolicyResult
from bellroute.studies.advice.advisor import advise
from bellroute.studies.simulation import simulate
from benchmarks.periodic import System
from benchmarks.schedules import Found, Setting, best, with_pairs, without_pairs

WORKLOADS = (
    {"sizes": "exp"},
    {"sizes": "values:1,10"},
    {"sizes": "exp", "load": 0.5},
    {"sizes": "values:1,10", "load": 0.5},
    {"sizes": "lognormal:1.5"},
    {"sizes": "exp", "arrivals": "mmpp:0.1"},
    {"sizes": "exp", "arrivals": "deterministic"},
    {"sizes": "values:1,10", "pairing": "clock"},
)
VALUES = ((1, 10), (1, 3), (1, 1, 1, 10), (1, 1, 1, 4, 4, 12))
LOADS = (0.5, 0.8)
# The price of throughput, as a multiple of the wait under `random`.
PRICES = (1.0, 1.5, 2.5, 4.0)
SIMULATED_RIVALS = ("local-least-work", *(f"block-round-robin:{n}" for n in (6, 8, 16, 32)))

ON_ARRIVAL = tuple(f"classical-on-arrival:{window}" for window in (2, 4))

SPLIT = 1 / 3
# A lead below this share of the wait is within the optimiser's tolerance.
MIN_LEAD = 1e-4
_STARTS, _SECOND_LOOK = 4, 24


@dataclass(frozen=True)
class Outcome:
    """How far pairs lead each class of rivals in one setting, as a share of the rival's wait.

    `every_rival` takes each simulated rival at the better end of its intervals, and
    `every_rival_at_most` at the worse end.
    """

    setting: Setting
    no_memory: float
    schedules: float
    every_rival: float
    every_rival_at_most: float


def shipped(workload: dict, objective: str, constraint: str, pairs: int) -> str:
    """A table row: `entangled` against the best tuned rival, with its own throughput as floor."""
    clocked = {**workload, "pairing": "clock:1.5"} if "pairing" in workload else workload
    alone = Experiment(**clocked, split=SPLIT, policies=("entangled",), pairs=pairs)
    floor = round(simulate(alone, workers=1).policies["entangled"].throughput.mean, 3)
    constraints = {} if constraint == "none" else {constraint.replace(" ", "_"): True}
    advice = advise(
        **workload, **constraints, objective=objective, min_throughput=floor, pairs=pairs
    )
    ours = advice.policies["entangled"]
    rivals = {
        name: policy
        for name, policy in advice.policies.items()
        if name != "entangled" and policy.standing != "misses"
    }
    name = min(rivals, key=lambda each: rivals[each].objective.mean)
    cells = (
        ", ".join(f"{option} {value}" for option, value in workload.items()),
        objective,
        constraint,
        *(f"{p.objective.mean:.2f} at {p.throughput.mean:.3f}" for p in (ours, rivals[name])),
        name,
        "yes" if advice.recommended == "entangled" else "no",
        f"{advice.blend.wait:.2f}" if advice.blend else "",
    )
    return f"| {' | '.join(cells)} |"


def simulated_rivals(system: System, pairs: int) -> list[PolicyResult]:
    """The rivals whose memory the exact formulas do not cover."""
    sizes = f"values:{','.join(map(str, system.values))}"
    runs = [(SIMULATED_RIVALS, SPLIT), *((ON_ARRIVAL, split) for split in (0.35, 0.5, 0.65, 0.8))]
    experiments = (
        Experiment(sizes=sizes, load=system.load, policies=names, split=split, pairs=pairs)
        for names, split in runs
    )
    return [each for run in experiments for each in simulate(run, workers=1).policies.values()]


def _lead(ours: Found, cost: float, wait: float) -> float:
    return (cost - ours.cost) / wait


def search(
    setting: Setting, longest: int, rivals: list[PolicyResult], rng: np.random.Generator
) -> Outcome:
    """The best policies with and without pairs, for blocks up to `longest`."""
    blocks = range(longest + 1)
    plain = [without_pairs(setting, block, _STARTS, rng) for block in blocks]
    paired = [with_pairs(setting, each, rng) for each in plain if np.isfinite(each.cost)]
    for kept in (1, len(blocks)):
        # A lead may only mean that the classical search was unlucky, so it gets a second look.
        theirs = best(plain[:kept])
        if _lead(best(paired[:kept]), theirs.cost, theirs.wait) > MIN_LEAD:
            for block in blocks[:kept]:
                plain[block] = best(
                    [plain[block], without_pairs(setting, block, _SECOND_LOOK, rng)]
                )
    ours, theirs = best([*paired, *plain]), best(plain)
    least = most = schedules = _lead(ours, theirs.cost, theirs.wait)
    for rival in rivals:
        wait = rival.size_weighted_wait if setting.size_weighted else rival.wait
        least = min(least, _lead(ours, wait.low - setting.price * rival.throughput.high, wait.mean))
        most = min(most, _lead(ours, wait.high - setting.price * rival.throughput.low, wait.mean))
    no_memory = _lead(best([paired[0], plain[0]]), plain[0].cost, plain[0].wait)
    return Outcome(setting, no_memory, schedules, least, most)


def hybrids(quick: bool) -> Iterator[Outcome]:
    """Every setting's outcome."""
    rng = np.random.default_rng(0)
    for values, load in [((1, 10), 0.8)] if quick else itertools.product(VALUES, LOADS):
        system = System(values, load)
        count = len(system.atoms[0])
        coin = system.figures(np.zeros((1, 1, count)), np.zeros((1, 1, count, count)), False)
        rivals = simulated_rivals(system, 50_000 if quick else 1_000_000)
        grid = itertools.product(PRICES, (False, True), (False, True))
        for price, size_weighted, equal in [(4.0, False, True)] if quick else grid:
            setting = Setting(system, price * float(coin[0, 0]), size_weighted, equal)
            yield search(setting, 2 if quick else 6 - count, rivals, rng)


def _describe(setting: Setting) -> str:
    system = setting.system
    objective = "size-weighted" if setting.size_weighted else "mean"
    values = ",".join(map(str, system.values))
    return f"values:{values}, load {system.load}, {objective}, price {setting.price:.1f}"


def summary(outcomes: list[Outcome]) -> Iterator[str]:
    """A table row for each class of rivals, with and without equal treatment."""
    for rivals, equal in itertools.product(
        ("no_memory", "schedules", "every_rival"), (False, True)
    ):
        leads = [
            (getattr(each, rivals), each.setting)
            for each in outcomes
            if each.setting.equal_treatment == equal
        ]
        if leads:
            wins = sum(lead > MIN_LEAD for lead, _ in leads)
            most, where = max(leads, key=lambda each: each[0])
            largest = f"{most:.2%} ({_describe(where)})" if wins else "none"
            cells = (rivals.replace("_", " "), "yes" if equal else "no", f"{wins} of {len(leads)}")
            yield f"| {' | '.join(cells)} | {largest} |"


def main(arguments: list[str] | None = None) -> None:
    """Print both searches as Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one small case of each search")
    quick = parser.parse_args(arguments).quick
    # Equal treatment only removes rivals, so a loss with it is also a loss without it.
    cases = [(each, "mean", "equal treatment") for each in WORKLOADS]
    cases += [(each, "mean", "none") for each in WORKLOADS[2:4]]
    cases += [(WORKLOADS[1], each, "equal treatment") for each in ("size-weighted", "p99")]
    # A control: the search must find the win that the solver proves within the paper's class.
    cases += [(WORKLOADS[1], "mean", "fresh coin")]
    print("| workload | objective | constraint | entangled | best rival | which | wins | blend |")
    print("| --- " * 8 + "|")
    for case in [cases[1], cases[-1]] if quick else cases:
        print(shipped(*case, pairs=20_000 if quick else 300_000), flush=True)
    print("\n| rivals | equal treatment | settings that pairs win | largest lead |")
    print("| --- " * 4 + "|")
    outcomes = list(hybrids(quick))
    print(*summary(outcomes), sep="\n")
    print("\n| where pairs may beat every rival | equal treatment | lead |")
    print("| --- " * 3 + "|")
    for each in outcomes:
        if each.every_rival_at_most > MIN_LEAD:
            equal = "yes" if each.setting.equal_treatment else "no"
            lead = f"{each.every_rival:.2%} to {each.every_rival_at_most:.2%}"
            print(f"| {_describe(each.setting)} | {equal} | {lead} |")
    print(f"\n{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
