import gc
import time
import weakref

import pytest

from bellroute.experiment.runs import RunSpec
from bellroute.policies.classical import ALWAYS_BUNCH
from bellroute.quantum.link import Link
from bellroute_proto.v1.device_pb2 import Half, Reading
from bellroute_services.broker import live
from bellroute_services.broker.live import LivePairs


def pairs(**spec):
    return LivePairs(RunSpec(rule=ALWAYS_BUNCH, **spec), seed=1, expiry_s=1000)


def ask(run, side, index, angle=0.3):
    return run.measure(side, Half(pair_index=index, angles=[angle] * 4))


@pytest.mark.parametrize("first", [0, 1])
def test_each_half_is_measured_once_and_the_pair_is_then_freed(first):
    run = pairs()
    one = ask(run, first, 7)
    assert (one.state, run.held) == (Reading.STATE_MEASURED, 1)
    assert ask(run, first, 7, angle=1.0).state == Reading.STATE_ALREADY_MEASURED
    other = ask(run, 1 - first, 7)
    assert (other.state, other.pair, run.held) == (Reading.STATE_MEASURED, one.pair, 0)
    assert {ask(run, side, 7).state for side in (0, 1)} == {Reading.STATE_ALREADY_MEASURED}
    assert run.delivered == [1, 1]


def test_a_half_outlasts_its_partner_by_the_expiry_and_no_more():
    run = pairs()
    ask(run, 0, 1), ask(run, 0, 2)
    run.expire(time.time() + 500)
    assert ask(run, 1, 1).state == Reading.STATE_MEASURED
    run.expire(time.time() + 1001)
    assert run.held == 0
    assert ask(run, 1, 2).state == Reading.STATE_EXPIRED
    assert ask(run, 0, 2).state == Reading.STATE_ALREADY_MEASURED


def test_a_router_that_never_measures_costs_a_bounded_number_of_pairs(monkeypatch):
    monkeypatch.setattr(live, "MAX_WAITING", 100)
    run = pairs()
    for index in range(1000):
        assert ask(run, 0, index).state == Reading.STATE_MEASURED
    assert run.held <= 101
    assert ask(run, 1, 0).state == Reading.STATE_EXPIRED
    assert ask(run, 1, 999).state == Reading.STATE_MEASURED


def test_both_sides_miss_the_same_pairs_and_those_past_the_end():
    run = pairs(link=Link(availability=0.5), pairs=1000)
    a = [ask(run, 0, index).state for index in range(1100)]
    b = [ask(run, 1, index).state for index in reversed(range(1100))]
    assert a == b[::-1]
    assert 420 < a[:1000].count(Reading.STATE_NO_PAIR) < 580  # Five standard deviations.
    assert set(a[1000:]) == {Reading.STATE_NO_PAIR}
    assert ask(run, 0, 2**64 - 1).state == Reading.STATE_NO_PAIR


def test_an_ended_run_is_freed_without_waiting_for_the_garbage_collector():
    gc.disable()
    try:
        run = pairs()
        ask(run, 0, 0)
        alive = weakref.ref(run)
        del run
        assert alive() is None
    finally:
        gc.enable()
