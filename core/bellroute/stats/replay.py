"""A workload served by ideal servers."""

import numpy as np

from bellroute.arrays import Bools, Ints
from bellroute.experiment.decisions import release_times
from bellroute.experiment.settings import Settings
from bellroute.model.queueing import serve
from bellroute.model.workload import Workload
from bellroute.policies.catalogue import Rule
from bellroute.stats.tally import Served


def replay(
    settings: Settings, rule: Rule, workload: Workload, server: Ints, done: Bools | None = None
) -> Served:
    """What these decisions lead to when every request is on time. Only `done` ones are served."""
    done = np.ones(len(workload), dtype=bool) if done is None else done
    release = release_times(settings, rule, workload)
    queue_wait, idle = serve(workload, release, np.where(done, server, -1))
    return Served(done, server, release - workload.time, queue_wait, idle)
