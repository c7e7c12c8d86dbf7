"""Decisions, queues and sums, one request at a time: what the simulator is held to."""

import heapq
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
from bellroute.stats.tally import SIZE_EDGES, Served, Tally, partners, wait_edges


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
        supply = source.supply(0, len(known), source.take(times_s))
        phases = source.phases(0, known, supply)
        for row, (job, angle) in enumerate(zip(seen, angles, strict=True)):
            index, least = (
                job.pair_index,
                policies[job.side].min_fidelity if angle is not None else 0,
            )
            if angle is not None and supply.available[index] and supply.fidelity[index] >= least:
                phase, state = phases[job.side][index], supply.bell_state[index]
                outcomes[row] = read_phase(phase, angle, job.side, state)
    servers = [policies[job.side].route(job, got) for job, got in zip(seen, outcomes, strict=True)]
    return servers, [a is not None for a in angles], [each is not None for each in outcomes]


def replay(settings, rule, workload, server):
    """What becomes of these decisions at the servers."""
    fleet, release = settings.fleet, workload.release(settings.tick_for(rule))
    held = workload.estimate * (settings.order == "short-first")
    order = np.lexsort((workload.rank, workload.pair_index, held, release))
    wait, idle = np.zeros((2, len(workload)))
    for each, speed in enumerate(fleet.speed):
        rows = order[server[order] == each]
        serve = _shared if fleet.shared else _first_come
        wait[rows], idle[rows] = serve(release[rows], workload.size[rows] / speed, fleet.slots)
    return Served(np.ones(len(workload), bool), server, release - workload.time, wait, idle, fleet)


def _first_come(times, lengths, slots):
    free, (wait, idle) = [0.0] * slots, np.zeros((2, len(times)))
    for job, now in enumerate(times):
        wait[job], idle[job] = max(free[0] - now, 0), max(now - free[0], 0)
        heapq.heapreplace(free, max(free[0], now) + lengths[job])
    return wait, idle


def _shared(times, lengths, slots):
    """From event to event, taking from every job the work that was done on it."""
    left, free, now, (wait, idle) = {}, [0.0] * slots, 0.0, np.zeros((2, len(times)))
    for job, arrival in enumerate([*times, math.inf]):
        while left:
            rate, first = min(1, slots / len(left)), min(left, key=left.get)
            finishes = now + left[first] / rate <= arrival
            step = left[first] / rate if finishes else arrival - now
            left, now = {each: work - step * rate for each, work in left.items()}, now + step
            if not finishes:
                break
            del left[first]
            wait[first] = now - times[first] - lengths[first]
            free += [now] * (len(left) < slots)
        if job < len(times):
            now, left[job] = arrival, lengths[job]
            idle[job] = now - free.pop(0) if free else 0
    return wait, idle


def idle_between(edges, workload, served, baseline):
    """The idle time between each two of these times, and the output in it."""
    reached, fleet, done = workload.time + served.buffer_wait, served.fleet, served.done
    finish = reached + served.queue_wait + workload.size / fleet.speed[served.server]
    spells = list(zip((reached - served.idle)[done], served.idle[done], strict=True))
    for each in range(fleet.servers):
        finishes = [0.0] * fleet.slots + sorted(finish[done & (served.server == each)])
        spells += [(start, math.inf) for start in finishes[-fleet.slots :]]
    start, length = np.transpose(spells)
    ages = np.clip(np.array(edges)[:, None] - start, 0, length)
    return np.diff(ages.sum(axis=1)), np.diff(baseline.output(ages).sum(axis=1))


def tally(workload, served, batch, baseline):
    """The sums of the measured requests that completed."""
    sums, rows = Tally.empty(batch.max() + 1), np.flatnonzero(served.done & (batch >= 0))
    band = np.searchsorted(SIZE_EDGES, workload.size, "right") - 1
    at, size = batch[rows], workload.size[rows]
    wait = served.buffer_wait[rows] + served.queue_wait[rows]
    np.add.at(sums.band_jobs, (at, band[rows]), 1)
    np.add.at(sums.band_wait, (at, band[rows]), wait)
    np.add.at(sums.buffer_wait, at, served.buffer_wait[rows])
    np.add.at(sums.work, at, size)
    np.add.at(sums.work_wait, at, size * wait)
    np.add.at(sums.histogram, (at, np.searchsorted(wait_edges()[1:-1], wait, "right")), 1)
    edges = [workload.time[batch == each][0] for each in range(len(sums.idle))]
    edges.append(workload.time[rows[-1]])
    sums.idle[:], sums.output[:] = idle_between(edges, workload, served, baseline)
    for a, b in zip(*partners(workload), strict=True):
        if batch[a] >= 0 and served.done[a] and served.done[b]:
            sums.band_pairs[batch[a], band[a], band[b]] += 1
            sums.band_splits[batch[a], band[a], band[b]] += served.server[a] != served.server[b]
    return sums
