import gc
import random
import time
import weakref
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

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
    assert run.delivered == [1, 1]


def test_a_half_outlasts_its_partner_by_the_expiry_and_no_more():
    run = pairs()
    ask(run, 0, 1), ask(run, 0, 2)
    run.expire(time.time() + 500)
    assert ask(run, 1, 1).state == Reading.STATE_MEASURED
    run.expire(time.time() + 1001)
    assert run.held == 0
    assert ask(run, 1, 2).state == Reading.STATE_EXPIRED


def test_a_router_that_never_measures_costs_a_bounded_number_of_pairs(monkeypatch):
    monkeypatch.setattr(live, "MAX_WAITING", 100)
    run = pairs()
    for index in range(1000):
        assert ask(run, 0, index).state == Reading.STATE_MEASURED
    assert run.held <= 101
    assert ask(run, 1, 850).state == Reading.STATE_EXPIRED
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


def both(run, index, first=0):
    return [ask(run, side, index) for side in (first, 1 - first)]


@pytest.mark.parametrize(
    "indexes",
    [random.Random(1).sample(range(2**32), 3000), list(range(1000)) * 3, [7] * 3000],
    ids=["scattered", "restarted", "constant"],
)
def test_any_indexes_get_fresh_pairs(indexes):
    run = pairs()
    found = [both(run, index, turn % 2) for turn, index in enumerate(indexes)]
    assert all(a.state == b.state == Reading.STATE_MEASURED and a.pair == b.pair for a, b in found)
    assert len({a.pair.herald for a, _ in found}) == 3000
    repeated = sum(found[k][0].outcome == found[k + 1000][0].outcome for k in range(2000))
    assert 860 < repeated < 1140  # Six standard deviations.


def test_a_tick_has_only_one_pair():
    run = pairs(clocked=True)
    both(run, 7)
    assert {each.state for each in both(run, 7)} == {Reading.STATE_ALREADY_MEASURED}


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("wait_s", [2, 2000], ids=["overtaken", "expired"])
def test_a_lost_request_leaves_no_half_for_the_next_use_of_its_index(first, wait_s, monkeypatch):
    run, later = pairs(), time.time() + wait_s
    ask(run, 0, 5)
    monkeypatch.setattr(live.time, "time", lambda: later)
    both(run, 6)
    a, b = both(run, 5, first)
    assert (a.state, a.pair) == (b.state, b.pair)
    a, b = both(run, 5, first)
    assert (a.state, a.pair) == (Reading.STATE_MEASURED, b.pair)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3)), min_size=30, max_size=80))
def test_in_any_order_a_pair_serves_one_index_and_each_side_once(calls):
    run, halves, index_of = pairs(link=Link(availability=0.7)), Counter(), {}
    for side, index in calls:
        if side == 2:
            run.expire(time.time() + 2000)
        elif (reading := ask(run, side, index)).state == Reading.STATE_MEASURED:
            halves[side, reading.pair.herald] += 1
            assert index_of.setdefault(reading.pair.herald, index) == index
    assert set(halves.values()) <= {1}


def test_a_side_that_is_refused_for_a_lost_partner_takes_that_partner_with_it():
    run = pairs()
    alone = run.measure(0, Half(pair_index=1, angles=[0.3] * 4), partner_lost=True)
    assert alone.state == ask(run, 1, 1).state == Reading.STATE_NO_PAIR
