"""A long log is replayed in pieces, in memory that does not grow with it."""

import numpy as np
import pytest

from bellroute import Experiment, Trace, simulate
from bellroute.model import sizes
from bellroute.simulator import run


@pytest.mark.parametrize("pairing", ["paired", "clock:2"])
def test_pieces_give_the_figures_of_the_whole(pairing, monkeypatch):
    rng, count = np.random.default_rng(0), 40_001
    routers = rng.random(count) < 0.4
    log = Trace(rng.exponential(1, count), rng.exponential(1, count).cumsum(), None, routers)
    experiment = Experiment(trace=log, arrivals="trace", pairing=pairing, estimate_error=0.2)
    whole = simulate(experiment)
    monkeypatch.setattr(run, "_HELD_LOG_PAIRS", 0)
    for name, ours in simulate(experiment).policies.items():
        theirs = whole.policies[name]
        assert (ours.sent, ours.decided_by) == (theirs.sent, theirs.decided_by)
        # Only the warm-up ends at another request.
        assert ours.wait.mean == pytest.approx(theirs.wait.mean, rel=0.01)
        assert ours.throughput.mean == pytest.approx(theirs.throughput.mean, rel=0.01)


def test_grouping_many_sizes_keeps_their_moments_and_their_largest(monkeypatch):
    values = np.random.default_rng(1).lognormal(0, 1.5, 50_000)
    exact = sizes.Empirical(values)
    monkeypatch.setattr(sizes, "_MAX_DISTINCT", 4096)
    grouped = sizes.Empirical(values)
    assert grouped.above(0.0, 1) == pytest.approx(1)
    assert grouped.second_moment == pytest.approx(exact.second_moment, rel=1e-3)
    assert grouped.upper_quantile(1e-3, 0) == exact.upper_quantile(1e-3, 0)
    assert len(grouped._distinct) < 1100
