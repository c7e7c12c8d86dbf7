"""A workload's decisions, one request at a time: the reference that the simulator is held to."""

import math
from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Bools, Floats, Ints
from bellroute.experiment.settings import Settings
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


def jobs(workload: Workload, release: Floats, estimate_weight: float, coins: Coins) -> list[Job]:
    """The requests as their routers see them."""
    seen = workload.estimate
    if estimate_weight != 1:
        seen = 1 + estimate_weight * (seen - 1)
    columns = (workload.side, seen, workload.pair_index, release)
    return [Job(*row, coins) for row in zip(*(column.tolist() for column in columns), strict=True)]  # type: ignore[call-arg]


def decide(
    settings: Settings,
    rule: Policy,
    workload: Workload,
    estimate_weight: float = 1.0,
    replica: int = 0,
) -> Decisions:
    """What two routers would decide. `live` has the statistics of `stream`, and is drawn as it."""
    coins = Coins(settings.seed_for("coins", replica))
    policies = rule.start(), rule.start()
    seen = jobs(workload, workload.release(settings.tick_for(rule)), estimate_weight, coins)
    angles = [policies[job.side].angle(job) for job in seen]
    outcomes: list[int | None] = [None] * len(seen)
    if any(angle is not None for angle in angles):
        known = np.full(int(workload.pair_index.max()) + 1, math.nan)
        for job, angle in zip(seen, angles, strict=True):
            if job.side == 0 and angle is not None and settings.source != "blind":
                known[job.pair_index] = angle
        seed, times_s = settings.seed_for("source", replica), np.zeros(len(known))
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
    servers = [policies[job.side].server(job, got) for job, got in zip(seen, outcomes, strict=True)]
    return Decisions(
        np.array(servers, dtype=np.int64),
        np.array([angle is not None for angle in angles], dtype=bool),
        np.array([outcome is not None for outcome in outcomes], dtype=bool),
    )
