"""A workload's decisions, one request at a time: the reference that the simulator is held to."""

import math
from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Bools, Ints
from bellroute.experiment.settings import Settings
from bellroute.model.fleet import link_seed
from bellroute.model.workload import Workload
from bellroute.policies.job import Coins, Job
from bellroute.policies.policy import Policy
from bellroute.quantum.source import Source, read_phase


@dataclass(frozen=True, eq=False)
class Decisions:
    """For each request: its server, whether its policy asked for a pair, and whether it got one."""

    server: Ints
    asked: Bools
    measured: Bools


def decide(
    settings: Settings,
    rule: Policy,
    workload: Workload,
    estimate_weight: float = 1.0,
    replica: int = 0,
) -> Decisions:
    """What the routers would decide. `live` has the statistics of `stream`, and is drawn as it."""
    found = Decisions(*(np.zeros(len(workload), kind) for kind in (np.int64, bool, bool)))
    for link in range(settings.fleet.links):
        rows = np.flatnonzero(workload.side >> 1 == link)
        part = _of_link(settings, rule, workload.select(rows), estimate_weight, replica, link)
        found.server[rows], found.asked[rows], found.measured[rows] = part
    return found


def _of_link(settings, rule, workload, estimate_weight, replica, link):
    coins = Coins(settings.seed_for("coins", replica), settings.fleet, link)
    policies, alone = (rule.start(), rule.start()), 2 * link + 1 == settings.routers
    size = (
        workload.estimate if estimate_weight == 1 else 1 + estimate_weight * (workload.estimate - 1)
    )
    columns = (
        workload.side & 1,
        size,
        workload.pair_index,
        workload.release(settings.tick_for(rule)),
    )
    seen = [Job(*row, coins) for row in zip(*(each.tolist() for each in columns), strict=True)]
    angles = [None if alone else policies[job.side].angle(job) for job in seen]
    outcomes: list[int | None] = [None] * len(seen)
    if any(angle is not None for angle in angles):
        known = np.full(int(workload.pair_index.max()) + 1, math.nan)
        for job, angle in zip(seen, angles, strict=True):
            if job.side == 0 and angle is not None and settings.source != "blind":
                known[job.pair_index] = angle
        seed, times_s = link_seed(settings.seed_for("source", replica), link), np.zeros(len(known))
        times_s[workload.pair_index] = workload.time * settings.unit_s
        source = Source(settings.link, settings.demand, seed, rule.planes)
        phases = source.phases(0, known, source.take(times_s))
        supply = phases.supply
        for row, (job, angle) in enumerate(zip(seen, angles, strict=True)):
            index, least = (
                job.pair_index,
                policies[job.side].min_fidelity if angle is not None else 0,
            )
            if angle is not None and supply.available[index] and supply.fidelity[index] >= least:
                phase, state = phases.sides[job.side][index], supply.bell_state[index]
                outcomes[row] = read_phase(phase, angle, job.side, state)
    servers = [policies[job.side].route(job, got) for job, got in zip(seen, outcomes, strict=True)]
    return servers, [a is not None for a in angles], [each is not None for each in outcomes]
