"""Ideal first-come, first-served servers."""

import heapq

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.model.fleet import FLEET, Fleet
from bellroute.model.workload import Workload


def serve(
    workload: Workload, release: Floats, server: Ints, fleet: Fleet = FLEET
) -> tuple[Floats, Floats]:
    """Each job's wait in its server's queue, and the idle spell that its arrival ended."""
    wait, idle = np.zeros(len(workload)), np.zeros(len(workload))
    order = np.lexsort((workload.rank, workload.pair_index, release))
    for which in range(fleet.servers):
        jobs = order[server[order] == which]
        size = workload.size[jobs] / fleet.speed[which]
        if fleet.slots > 1:
            # A job takes the slot that is free first.
            free = [0.0] * fleet.slots
            for job, at, length in zip(jobs, release[jobs].tolist(), size.tolist(), strict=True):
                wait[job], idle[job] = max(free[0] - at, 0.0), max(at - free[0], 0.0)
                heapq.heapreplace(free, max(free[0], at) + length)
            continue
        # Lindley's recursion: the idle time so far is the running maximum of this lead.
        lead = release[jobs] - (np.cumsum(size) - size)
        idle_so_far = np.maximum.accumulate(lead)
        wait[jobs] = idle_so_far - lead
        idle[jobs] = np.diff(idle_so_far, prepend=0.0)
    return wait, idle
