"""Telling when a queue has no mean to report."""

import numpy as np

from bellroute.arrays import Floats
from bellroute.experiment.experiment import Experiment
from bellroute.model.formulas import Model
from bellroute.policies.catalogue import Rule
from bellroute.policies.rivals import CUT_TOLERANCE, SizeInterval
from bellroute.stats.intervals import jackknife
from bellroute.stats.tally import BATCHES

# These give each server half of the work by construction, however a short run happens to fall.
_BALANCED = ("classical", "entangled", "oracle", "random")
_STANDARD_ERRORS = 4
_FULL = 1 - 1e-9


def cut_load(model: Model, rule: SizeInterval) -> float:
    """The load on the busier server under a size cut."""
    from_cut, past_cut = (
        float(model.sizes.above(rule.cut * (1 + sign * CUT_TOLERANCE), 1)) for sign in (-1, 1)
    )
    large = past_cut + (1 - rule.small_share) * (from_cut - past_cut)
    return 2 * model.load * max(large, 1 - large)


def _busiest(experiment: Experiment, rule: Rule, server_work: Floats) -> tuple[int, float, float]:
    """The busier server, its load, and how far that load may be off."""
    server = int(server_work.sum(axis=0).argmax())
    if isinstance(rule, SizeInterval) and not experiment.estimated:
        return server, cut_load(experiment.model, rule), 0.0
    found = jackknife(np.divide, server_work[:, server], server_work.sum(axis=1))
    if rule.kind in _BALANCED or found is None:
        return server, experiment.load, 0.0
    share, error = found
    # A standard error from a handful of batches is too often far too small.
    margin = np.inf if error is None or len(server_work) < BATCHES else error * _STANDARD_ERRORS
    return server, 2 * experiment.load * share, 2 * experiment.load * margin


def _full_buffer(experiment: Experiment, rule: Rule) -> str | None:
    trace, ratio = experiment.trace, experiment.clock_ratio
    if experiment.process.kind != "trace" or trace is None or trace.routers is None:
        return None
    share = max(float(np.mean(trace.routers == side)) for side in (0, 1))
    if ratio is None or not rule.uses_pair_index or 2 * share < ratio:
        return None
    return (
        f"one router gets {share:.0%} of the requests, more than clock:{ratio:g} releases, "
        "so its buffer grows without limit"
    )


def instability(experiment: Experiment, rule: Rule, server_work: Floats) -> str | None:
    """Why the queues grow without limit, given the work sent to each server in each batch."""
    server, load, margin = _busiest(experiment, rule, server_work)
    if load - margin >= _FULL:
        return f"server {server} is offered a load of {load:.3f}, so its queue grows without limit"
    return _full_buffer(experiment, rule)


def doubtful(experiment: Experiment, rule: Rule, server_work: Floats) -> bool:
    """Whether the busier server seems overloaded, in a run too short to be sure."""
    _, load, margin = _busiest(experiment, rule, server_work)
    return load - margin < _FULL <= load
