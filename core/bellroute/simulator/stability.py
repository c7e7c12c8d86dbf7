"""Telling when a queue has no mean to report."""

import numpy as np

from bellroute.arrays import Floats
from bellroute.experiment.experiment import Experiment
from bellroute.policies.policy import Policy
from bellroute.stats.intervals import jackknife
from bellroute.stats.tally import BATCHES

_STANDARD_ERRORS = 4
_FULL = 1 - 1e-9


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


def _full_buffer(experiment: Experiment, policy: Policy) -> str | None:
    trace, ratio = experiment.trace, experiment.clock_ratio
    if experiment.process.kind != "trace" or trace is None or trace.routers is None:
        return None
    share = max(float(np.mean(trace.routers == side)) for side in (0, 1))
    if ratio is None or not policy.uses_pair_index or 2 * share < ratio:
        return None
    return (
        f"one router gets {share:.0%} of the requests, more than clock:{ratio:g} releases, "
        "so its buffer grows without limit"
    )


def instability(experiment: Experiment, policy: Policy, server_work: Floats) -> str | None:
    """Why the queues grow without limit, given the work sent to each server in each batch."""
    server, load, margin = _busiest(experiment, policy, server_work)
    if load - margin >= _FULL:
        return f"server {server} is offered a load of {load:.3f}, so its queue grows without limit"
    return _full_buffer(experiment, policy)


def may_be_unstable(experiment: Experiment, policy: Policy, server_work: Floats) -> bool:
    """Whether the busier server seems overloaded, in a run too short to be sure."""
    _, load, margin = _busiest(experiment, policy, server_work)
    return load - margin < _FULL <= load
