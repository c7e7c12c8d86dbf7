"""Both of the broker's sources, on any state and on a pair log."""

import time
from dataclasses import replace

import numpy as np
import pytest

from bellroute import Link
from bellroute.experiment.runs import CHUNK, RunSpec
from bellroute.policies.classical import ALWAYS_BUNCH
from bellroute.policies.entangled import Angles, Entangled
from bellroute.quantum.pair_log import PairLog
from bellroute.quantum.planes import Planes
from bellroute_proto.v1.device_pb2 import Half, Reading
from bellroute_services.broker.live import LivePairs
from bellroute_services.broker.stream import StreamPairs
from bellroute_services.router.stream import Stream
from tests.states import assert_drawn_from, chances, random_state

PAIRS, ANGLES, READOUT = 20 * CHUNK, (0.3, -0.9), ((0.02, 0.15), (0.1, 0.0))


def streamed(spec, seed, times_s=None):
    pairs, outcomes = StreamPairs(spec, seed), [[], []]
    pairs.announce(0, np.ones(spec.pairs), np.full(spec.pairs, ANGLES[0]), times_s)
    for side in (0, 1):
        stream = Stream(spec, side)
        for index in range(spec.pairs):
            if index % CHUNK == 0:
                stream.add(pairs.fetch(side, index))
            outcomes[side].append(stream.measure(index, ANGLES[side], 1.0, 0.0))
    return outcomes


def live(spec, seed):
    pairs, outcomes = LivePairs(spec, seed, 30), [[], []]
    halves = [Half(**spec.planes.setting(side, ANGLES[side])) for side in (0, 1)]
    for index in range(spec.pairs):
        for side in (index % 2, 1 - index % 2):
            halves[side].pair_index = index
            reading = pairs.measure(side, halves[side])
            outcomes[side].append(
                reading.outcome * spec.planes.correction(side, reading.pair.bell_state)
            )
    return outcomes


@pytest.mark.parametrize("source", [streamed, live])
@pytest.mark.parametrize("seed", range(4))
def test_outcomes_match_qutip_for_random_states_and_axes(source, seed):
    state = random_state(seed, 0.6)
    link = Link(state=state, readout_error_a=READOUT[0], readout_error_b=READOUT[1])
    planes = Planes.best(np.random.default_rng(seed).normal(size=(3, 3)), link.bell_state)
    rule = Entangled((Angles("unused"),), ALWAYS_BUNCH, planes=planes)
    spec = RunSpec(rule=rule, link=link, source="stream", pairs=PAIRS)
    axes = [planes.axis(side, ANGLES[side]) for side in (0, 1)]
    assert_drawn_from(chances(state, axes, READOUT), *source(spec, seed))


@pytest.mark.parametrize("source", [streamed, live])
def test_axes_for_one_bell_state_serve_every_herald(source):
    state = random_state(3, 0.0)
    for bell_state, vector in enumerate([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]):
        own = Link(state=np.array(vector) / 2**0.5)
        assert own.bell_state == bell_state
        planes = Planes.best(own.state.pauli[1:, 1:] * [2, 3, 1], bell_state)
        rule = Entangled((Angles("unused"),), ALWAYS_BUNCH, planes=planes)
        spec = RunSpec(rule=rule, source="stream", pairs=4 * CHUNK)
        axes = [Link(state=state).planes.axis(side, ANGLES[side]) for side in (0, 1)]
        assert_drawn_from(chances(state, axes), *source(spec, 0))


def test_a_burst_drains_a_logs_memory_in_both_sources():
    link = Link(pair_log=PairLog.of([0, 600], [0.99, 0.87]), memory_slots=3)
    spec = RunSpec(rule=ALWAYS_BUNCH, link=link, source="stream", pairs=6)
    for outcomes in streamed(spec, 0, np.array([1, 2, 3, 4, 5, 301.0])):
        assert [each is not None for each in outcomes] == [True] * 3 + [False] * 2 + [True]
    pairs = LivePairs(replace(spec, origin_unix_s=time.time()), 0, 30)
    for side in (0, 1):
        readings = [pairs.measure(side, Half(pair_index=n, angles=[0] * 4)) for n in range(4)]
        assert [each.pair.fidelity for each in readings[:3]] == [0.87, 0.99, 0.87]
        assert readings[3].state == Reading.STATE_NO_PAIR
