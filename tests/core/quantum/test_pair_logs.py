"""Replaying a log of delivered pairs through the memory."""

from collections import deque

import numpy as np
import pytest
from pydantic import TypeAdapter

from bellroute import Experiment, Link, simulate
from bellroute.quantum.link import Demand
from bellroute.quantum.pair_log import PairLog, Replay
from bellroute.solver.optimal import Solver
from bellroute.versioned import to_json

DEMAND = Experiment().demand


def poisson_log(rate_hz, fidelities, pairs=40_000):
    rng = np.random.default_rng(0)
    return PairLog.of(rng.exponential(1 / rate_hz, pairs).cumsum(), rng.choice(fidelities, pairs))


def gain(link):
    return Solver(Experiment().model).gain(0.2, link, link.quality(DEMAND))


@pytest.mark.parametrize("slots", [1, 2, 7])
def test_the_replay_is_a_stack_however_it_is_chunked(slots):
    log, rng = poisson_log(1.1, [1.0], 300), np.random.default_rng(slots)
    deliveries = np.concatenate([log.times_s + n * log.span_s for n in range(-1, 9)])
    requests = rng.exponential(1, 2000).cumsum()
    memory, expected, delivered = deque(maxlen=slots), [], 0
    for time in requests:
        while deliveries[delivered] <= time:
            memory.append(deliveries[delivered])
            delivered += 1
        expected.append(time - memory.pop() if memory else -1)
    replay = Replay(log, slots)
    parts = [replay.take(each) for each in np.split(requests, [1, 2, 700, 1999])]
    found = np.concatenate([np.where(part.found, part.stored, -1) for part in parts])
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("regular", [False, True])
@pytest.mark.parametrize("memory", [{"coherence_ms": 60}, {"t2_ms": 40, "cutoff_ms": 9}])
def test_a_poisson_log_is_the_link_of_that_rate(regular, memory):
    demand, log = Demand(DEMAND.period_s, regular), poisson_log(200, [0.99])
    links = (
        Link(pair_log=log, memory_slots=4, **memory),
        Link(
            0.99,
            availability=1,
            readout_error=0,
            pair_rate_hz=log.rate_hz,
            fibre_km=0,
            memory_slots=4,
            **memory,
        ),
    )
    ours, theirs = (link.quality(demand) for link in links)
    assert ours.shares.sum() == pytest.approx(theirs.shares.sum(), abs=0.01)
    means = [np.average(each.fidelities, weights=each.shares) for each in (ours, theirs)]
    assert means[0] == pytest.approx(means[1], abs=0.002)
    whole, part = (links[0].supply(demand, 3, start, 5000 - start) for start in (0, 2100))
    assert (whole.age_s[2100:] == part.age_s).all()


def test_a_mix_gains_though_its_mean_does_not():
    link = Link(pair_log=poisson_log(5000, [0.99, 0.87]))
    assert link.fidelity == pytest.approx(0.93, abs=1e-3) and gain(Link(0.93)) == 0
    half = gain(Link(0.99, availability=0.5, pair_rate_hz=5000))
    assert gain(link) == pytest.approx(half, rel=0.02)
    result = simulate(Experiment(link=link, pairs=300_000, policies=("entangled", "classical")))
    assert abs(result.gain.mean - half) < result.gain.high - result.gain.low < half


def test_a_burst_of_requests_drains_the_memory():
    link = Link(pair_log=PairLog.of(np.arange(1000) / 200, np.ones(1000)), memory_slots=4)
    burst = Replay(link.pair_log, 4).take(np.array([1, 1, 1, 1, 1, 1, 1.006]))
    assert burst.found.tolist() == [True] * 4 + [False] * 2 + [True]
    steady, bursty = (
        simulate(Experiment(link=link, arrivals=name, pairs=50_000, policies="entangled"))
        .policies["entangled"]
        .decided_by.get("fallback", 0)
        / 100_000
        for name in ("deterministic", "mmpp-shared:0.01")
    )
    # In a burst, requests come at 320 a second and pairs at 200.
    assert steady == 0 and bursty == pytest.approx(1 - 200 / 320, abs=0.03)


def test_a_link_carries_its_log_through_json():
    link = Link(pair_log=poisson_log(300, [0.99, 0.87]), noise="dephasing")
    again = TypeAdapter(Link).validate_json(to_json(link), strict=True)
    assert again == link and set(again.pair_log.fidelities) == {0.99, 0.87}
