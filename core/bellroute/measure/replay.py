"""A workload served by ideal servers."""

import numpy as np

from bellroute.arrays import Bools, Ints
from bellroute.decisions import release_times
from bellroute.measure.tally import Served
from bellroute.policies.catalogue import Rule
from bellroute.queueing import serve
from bellroute.settings import Settings
from bellroute.workload import Workload


def replay(
    settings: Settings, rule: Rule, workload: Workload, server: Ints, done: Bools | None = None
) -> Served:
    """What these decisions lead to when every request is on time. Only `done` ones are served."""
    done = np.ones(len(workload), dtype=bool) if done is None else done
    release = release_times(settings, rule, workload)
    queue_wait, idle = serve(workload, release, np.where(done, server, -1))
    return Served(done, server, release - workload.time, queue_wait, idle)
