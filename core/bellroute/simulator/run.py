"""Runs solved policies in model time. docs/simulation.md describes the method."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from bellroute.arrays import Floats
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.plan import Plan
from bellroute.experiment.settings import Settings
from bellroute.experiment.workload import make_workload
from bellroute.model.workload import Workload
from bellroute.policies.policy import Policy
from bellroute.simulator.block import whole_block
from bellroute.simulator.engine import Totals, run_held, run_streamed
from bellroute.simulator.layout import Replica, relaxation_pairs, replicas
from bellroute.simulator.system import System
from bellroute.simulator.workers import Progress, share, worker_count
from bellroute.stats.conclusion import conclude
from bellroute.stats.gain import inferred_gain, measured_gain
from bellroute.stats.intervals import jackknife
from bellroute.stats.result import Gain, PolicyResult, Result
from bellroute.stats.summary import summarise
from bellroute.stats.tally import BATCHES, Served, Tally

# These count the pairs of two routers. More routers share as many requests.
DEFAULT_PAIRS = 4_000_000
# Up to here a run is held in memory and measured by the same code as a live run. It is also the
# default length for a policy in plain Python, which is far slower than a compiled one.
HELD_PAIRS = 100_000
_HELD_LOG_PAIRS = 500_000
_STANDARD_ERRORS = 4
_FULL = 1 - 1e-9


def _interpreted(policies: Collection[Policy]) -> bool:
    return not all(policy.is_compiled() for policy in policies)


def _sized(experiment: Experiment, policies: Collection[Policy]) -> int:
    default = HELD_PAIRS if _interpreted(policies) else DEFAULT_PAIRS
    return experiment.pairs or 2 * default // experiment.routers


def _run(
    experiment: Experiment,
    policies: list[Policy],
    price: float | None,
    workers: int | None,
    progress: Progress | None,
) -> list[Totals]:
    workers, pairs = worker_count(workers), _sized(experiment, policies)
    weight = experiment.estimate_weight if experiment.estimated else 1.0
    tell = progress or (lambda done, total: None)
    routers = experiment.routers
    log = experiment.trace if experiment.process.kind == "trace" else None
    if log is not None:
        pairs = min(len(log.sizes) // routers, experiment.pairs or len(log.sizes))
    if pairs * routers <= 2 * (HELD_PAIRS if log is None else _HELD_LOG_PAIRS):
        workload = make_workload(experiment, pairs)
        pairs = (len(workload) + 1) // routers or 1
        tell(0, pairs)
        totals = run_held(experiment, policies, workload, weight, price)
        tell(pairs, pairs)
        return totals

    def work(replica: Replica, report: Callable[[int], None]) -> list[Totals]:
        return run_streamed(experiment, policies, replica, weight, price, report)

    tasks = [Replica(0, pairs, BATCHES)]
    if log is None:
        tasks = replicas(pairs, relaxation_pairs(experiment, policies), routers)
    # Plain Python gains nothing from threads, and need not be written for them.
    threads = 1 if _interpreted(policies) else workers
    tell(0, pairs)
    parts = share(work, tasks, threads, lambda requests: tell(requests // routers, pairs))
    return [Totals.join(each) for each in zip(*parts, strict=True)]


def run_on(
    settings: Settings,
    policy: Policy,
    workload: Workload,
    estimate_weight: float = 1.0,
    replica: int = 0,
) -> Served:
    """What becomes of each request of a workload."""
    block = whole_block(workload, settings.tick_for(policy), estimate_weight)
    return System(settings, policy, replica).run_whole(block)


def run_policies(
    experiment: Experiment,
    policies: Mapping[str, Policy],
    *,
    workers: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Tally]:
    """Each policy's sums on the experiment's workload, in batches that line up across policies."""
    totals = _run(experiment, list(policies.values()), None, workers, progress)
    return {name: each.tally for name, each in zip(policies, totals, strict=True)}


def _policy_result(experiment: Experiment, policy: Policy, totals: Totals) -> PolicyResult:
    result = summarise(totals.tally, experiment.task.full_speed)
    if why := instability(experiment, policy, totals.server_work):
        kept = {name: getattr(result, name) for name in ("split", "split_by_size", "measured")}
        result = PolicyResult(**kept, unstable=why)
    sent = totals.decided_by.total()
    return replace(result, sent=sent, completed=sent, decided_by=dict(totals.decided_by))


def _gain(plan: Plan, totals: dict[str, Totals], neighbours: list[Totals]) -> Gain | None:
    if not {"entangled", "classical"} <= totals.keys():
        return None
    entangled, classical = totals["entangled"], totals["classical"]
    if plan.price is None:
        return measured_gain(*(each.tally for each in (entangled, classical, *neighbours)))
    pairs_each = entangled.decided_by.total() / 2 / len(entangled.score)
    return inferred_gain(entangled.score, classical.score, pairs_each, plan.score_spread)


def _warnings(experiment: Experiment, plan: Plan, totals: dict[str, Totals]) -> Iterator[str]:
    for name, policy in plan.rules.items():
        _, load, margin = _busiest(experiment, policy, totals[name].server_work)
        if load - margin < _FULL <= load:
            yield (
                f"Under {name} a server's load cannot be told from 1 in a run this short, "
                "so its queue may be unstable."
            )
    if experiment.process.kind == "trace":
        return
    needed = 2 * BATCHES * relaxation_pairs(experiment, plan.rules.values())
    if _sized(experiment, plan.rules.values()) < needed:
        yield (
            "The run is short for queues that change this slowly: waits may read low and their "
            f"intervals be too narrow. Use --pairs {float(f'{needed * 1.05:.2g}'):.0f} or more."
        )


def simulate_plan(
    experiment: Experiment,
    plan: Plan,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Result:
    policies = list(plan.rules.values())
    if experiment.process.kind != "trace":
        plan = replace(plan, settings=replace(plan.settings, pairs=_sized(experiment, policies)))
    with_references = [*policies, *plan.neighbours, *plan.classical_curve]
    ran = _run(experiment, with_references, plan.price, workers, progress)
    totals = dict(zip(plan.rules, ran, strict=False))
    results = {
        name: _policy_result(experiment, policy, totals[name])
        for name, policy in plan.rules.items()
    }
    curve_from = len(policies) + len(plan.neighbours)
    gain = _gain(plan, totals, ran[len(policies) : curve_from])
    if gain is not None and (results["entangled"].unstable or results["classical"].unstable):
        gain = None
    tallies = {name: each.tally for name, each in totals.items()}
    notes = tuple(_warnings(experiment, plan, totals))
    curve = [each.tally for each in ran[curve_from:]]
    return conclude("simulate", plan, results, tallies, gain, curve, notes=notes)


def _busiest(
    experiment: Experiment, policy: Policy, server_work: Floats
) -> tuple[int, float, float]:
    """The busiest server, its load, and how far that load may be off."""
    speeds = experiment.fleet.speed
    server = int((server_work.sum(axis=0) / speeds).argmax())
    if not experiment.estimated and (exact := policy.busiest_load(experiment.model)) is not None:
        return server, exact, 0.0
    found = jackknife(np.divide, server_work[:, server], server_work.sum(axis=1))
    # A fair coin gives each server its share of the work, however a short run falls.
    if policy.fresh_coin or found is None:
        return server, experiment.load, 0.0
    share, error = found
    # A standard error from a handful of batches is too often far too small.
    margin = np.inf if error is None or len(server_work) < BATCHES else error * _STANDARD_ERRORS
    offered = experiment.load * speeds.sum() / speeds[server]
    return server, offered * share, offered * margin


def instability(experiment: Experiment, policy: Policy, server_work: Floats) -> str | None:
    """Why the queues grow without limit, given the work sent to each server in each batch."""
    server, load, margin = _busiest(experiment, policy, server_work)
    if load - margin >= _FULL:
        return f"server {server} is offered a load of {load:.3f}, so its queue grows without limit"
    sides, ratio = experiment.log_sides, experiment.clock_ratio
    if sides is None or ratio is None or not policy.uses_pair_index:
        return None
    if experiment.routers * (share := np.bincount(sides).max() / len(sides)) < ratio:
        return None
    return (
        f"one router gets {share:.0%} of the requests, more than clock:{ratio:g} releases, "
        "so its buffer grows without limit"
    )
