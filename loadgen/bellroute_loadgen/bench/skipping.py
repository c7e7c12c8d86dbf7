"""Leaving out of a live run the time in which every server is sure to be idle.

A light load falls into *stretches* of requests that cannot meet those of any other, whatever the
routers decide. So a stretch need not wait for its time: it is sent early, to a copy of the servers,
and tells the routers how much time has been skipped. Within a stretch all is in real time. A long
time scale, beside which holds and jitter are small, then costs little.
"""

import numpy as np

from bellroute.arrays import Floats
from bellroute.experiment.settings import Settings
from bellroute.model.workload import Workload
from bellroute.policies.policy import Policy

# Stretches follow each other at this much for each request, which a slow machine keeps up with.
PACE_S = 0.00625
# The share of the time for which one server would be busy if it got every job.
_LIGHT = 0.5
# How far a stretch may overtake another. Routers keep their halves over a longer reach.
_MAX_OVERTAKEN = 400


def is_light(settings: Settings) -> bool:
    """Whether there is time to skip, and neither a clock nor a pair rate that would miss it."""
    fleet = settings.fleet
    real_time = settings.tick is not None or settings.link.rate_hz is not None
    return not real_time and settings.load * fleet.capacity <= _LIGHT * fleet.speed.min()


def latest_finishes(settings: Settings, workload: Workload, hold: Floats) -> Floats:
    """For each request, when it and all before it are done if they queue for the slowest slot."""
    length = hold + workload.size / settings.fleet.speed.min()
    work = np.cumsum(length)
    return np.asarray(np.maximum.accumulate(workload.time - work + length) + work)


def skipped_time(settings: Settings, policy: Policy, workload: Workload, hold: Floats) -> Floats:
    """How much earlier than its time each request is sent, in model units.

    A policy with memory still gets its requests in order, and one that learns from replies gets
    those before the next stretch.
    """
    time, finish = workload.time, latest_finishes(settings, workload, hold)
    firsts = np.flatnonzero(time > np.append(-np.inf, finish[:-1]))
    counts, pace = np.diff(firsts, append=len(time)), PACE_S / settings.unit_s
    begins, gaps = time[firsts].tolist(), (counts * pace).tolist()
    ends = ((finish if policy.needs == "replies" else time)[firsts + counts - 1]).tolist()
    lag, skipped = _MAX_OVERTAKEN if policy.start() is policy else 1, [begins[0]]
    for this in range(1, len(begins)):
        more = max(begins[this] - begins[this - 1] - gaps[this - 1], 0.0)
        skipped.append(skipped[-1] + more)
        if (awaited := this - lag) >= 0:
            spare = max(begins[this] - ends[awaited] - 2 * pace, 0.0)
            skipped[-1] = min(skipped[-1], skipped[awaited] + spare)
    return np.repeat(skipped, counts)
