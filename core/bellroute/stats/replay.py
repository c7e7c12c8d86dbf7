"""A workload served by ideal servers."""

import numpy as np

from bellroute.arrays import Bools, Ints
from bellroute.experiment.settings import Settings
from bellroute.model.workload import Workload, serve
from bellroute.policies.policy import Policy
from bellroute.stats.tally import Served


def replay(
    settings: Settings, policy: Policy, workload: Workload, server: Ints, done: Bools | None = None
) -> Served:
    """What these decisions lead to when every request is on time. Only `done` ones are served."""
    done = np.ones(len(workload), dtype=bool) if done is None else done
    release = workload.release(settings.tick_for(policy))
    queue_wait, idle = serve(workload, release, np.where(done, server, -1), settings.fleet)
    return Served(done, server, release - workload.time, queue_wait, idle)
