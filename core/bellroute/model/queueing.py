"""Two ideal first-come, first-served servers."""

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.model.workload import Workload


def serve(workload: Workload, release: Floats, server: Ints) -> tuple[Floats, Floats]:
    """Each job's wait in its server's queue, and the idle spell that its arrival ended."""
    wait, idle = np.zeros(len(workload)), np.zeros(len(workload))
    order = np.lexsort((workload.rank, workload.pair_index, release))
    for which in (0, 1):
        jobs = order[server[order] == which]
        size = workload.size[jobs]
        # Lindley's recursion: the idle time so far is the running maximum of this lead.
        lead = release[jobs] - (np.cumsum(size) - size)
        idle_so_far = np.maximum.accumulate(lead)
        wait[jobs] = idle_so_far - lead
        idle[jobs] = np.diff(idle_so_far, prepend=0.0)
    return wait, idle
