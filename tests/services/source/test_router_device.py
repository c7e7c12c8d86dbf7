"""A router's end of the `live` source, against a driver whose answers the test sets."""

import asyncio
import math
import time
from collections import deque
from dataclasses import replace

import grpc
import pytest

from bellroute.experiment.runs import RunSpec
from bellroute.policies.classical import ALWAYS_BUNCH
from bellroute.quantum import chsh
from bellroute.quantum.link import Demand, Link
from bellroute_proto.channels import open_channel
from bellroute_proto.v1 import device_pb2, device_pb2_grpc
from bellroute_proto.v1.device_pb2 import Pair, Reading
from bellroute_services.router import run as router_run
from bellroute_services.router.device import Device
from bellroute_services.router.run import Run

SPEC = RunSpec(rule=ALWAYS_BUNCH)
CLOCKED = RunSpec(rule=ALWAYS_BUNCH, clocked=True, demand=Demand(0.002), origin_unix_s=5.0)


def reading(outcome=1, state=Reading.STATE_MEASURED, **pair):
    return Reading(state=state, outcome=outcome, pair=Pair(**{"fidelity": 0.95, **pair}))


class Driver(device_pb2_grpc.DeviceServicer):
    def __init__(self):
        self.reading, self.trouble, self.calls, self.described = reading(), None, [], 0

    async def Describe(self, request, context):
        self.described += 1
        return device_pb2.Description(name="mock")

    async def Measure(self, request, context):
        if self.trouble == "hangs":
            await asyncio.Event().wait()
        if self.trouble == "fails":
            await context.abort(grpc.StatusCode.INTERNAL, "the laser is off")
        if request.halves:
            self.calls.append(request.halves)
        count = len(request.halves) - (self.trouble == "short")
        return device_pb2.MeasureReply(readings=[self.reading] * count)


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


@pytest.fixture
async def ends():
    """The driver, and router A's and router B's links to it."""
    driver, server = Driver(), grpc.aio.server()
    device_pb2_grpc.add_DeviceServicer_to_server(driver, server)
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    async with open_channel(f"127.0.0.1:{port}") as channel:
        a, b = (Device(channel, (), side, deadline_s=30) for side in (0, 1))
        watching = [asyncio.create_task(end.watch()) for end in (a, b)]
        await until(lambda: a.up and b.up)
        yield driver, a, b
        for task in watching:
            task.cancel()
    await server.stop(None)


async def test_only_b_corrects_for_the_bell_state(ends):
    driver, a, b = ends
    for state, corrected in enumerate([1, 1, -1, -1]):
        driver.reading = reading(bell_state=state)
        assert [await end.measure("r", SPEC, 0, 0.3) for end in (a, b)] == [1, corrected]
    assert list(driver.calls[0][0].angles) == [0.3] * 4
    assert list(driver.calls[1][0].angles) == [0.3, -0.3, -0.3, 0.3]


async def test_a_device_that_knows_only_angles_gets_every_axis_that_it_can_measure(ends):
    driver, a, b = ends
    # This state has a correlation of 1 between Z at A and X at B.
    turned = replace(SPEC, link=Link(state=[0.5, 0.5, 0.5, -0.5]))
    driver.reading = reading(bell_state=turned.link.bell_state)
    assert [await end.measure("r", turned, 0, 0.0) for end in (a, b)] == [1, 1]
    sent = [halves[0].angles[turned.link.bell_state] for halves in driver.calls]
    assert math.cos(2 * sum(sent)) == pytest.approx(0, abs=1e-6)
    assert math.sin(2 * sum(sent)) == pytest.approx(1)
    needs_y = replace(SPEC, link=Link(0.95, noise="damping"))
    assert [await end.measure("r", needs_y, 0, 0.0) for end in (a, b)] == [None, None]
    assert len(driver.calls) == 2


async def test_halves_asked_for_together_share_a_call_and_carry_their_runs_clock(ends):
    driver, a, _ = ends
    await asyncio.gather(a.measure("named", SPEC, 3, 0.0), a.measure("clocked", CLOCKED, 4, 0.0))
    [halves] = driver.calls
    sent = [(h.run_id, h.pair_index, h.origin_unix_s, h.tick_s) for h in halves]
    assert sent == [("named", 3, 0.0, 0.0), ("clocked", 4, 5.0, 0.002)]


async def test_a_reading_that_cannot_be_used_gives_no_outcome(ends):
    driver, _, b = ends
    assert await b.measure("r", SPEC, 0, 0.0, min_fidelity=0.9) == 1
    driver.reading = reading(state=Reading.STATE_NOT_DETECTED)
    assert await b.measure("r", SPEC, 0, 0.0) == 0
    states = {*Reading.State.values(), 99} - {Reading.STATE_MEASURED, Reading.STATE_NOT_DETECTED}
    for driver.reading in [
        *(reading(state=state) for state in states),
        reading(outcome=0),
        reading(bell_state=4),
        reading(bell_state=-1),
        reading(fidelity=0.89),
        reading(fidelity=math.nan),
    ]:
        assert await b.measure("r", SPEC, 0, 0.0, min_fidelity=0.9) is None
    assert (b.up, b.missed) == (True, 0)
    driver.reading, driver.trouble = reading(), "short"
    assert await b.measure("r", SPEC, 0, 0.0) is None
    assert b.missed == 1


@pytest.mark.parametrize("trouble, tries", [("hangs", 3), ("fails", 1)])
async def test_a_driver_that_cannot_measure_stays_down_until_it_can(ends, trouble, tries):
    driver, a, _ = ends
    driver.trouble = trouble
    if trouble == "hangs":
        a._deadline_s = 0.05
    for _ in range(tries):
        assert a.up
        assert await a.measure("r", SPEC, 0, 0.0) is None
    described = driver.described
    await until(lambda: a.up or driver.described > described + 5)
    assert not a.up
    driver.trouble, a._deadline_s = None, 30
    await until(lambda: a.up)
    assert await a.measure("r", SPEC, 0, 0.0) == 1
    assert a.missed == tries


async def test_test_rounds_take_the_ticks_that_requests_skip(ends):
    driver, _, b = ends
    run, rounds = Run("clock", CLOCKED, 1, test_share=0.3), deque()
    testing = asyncio.create_task(router_run.test_pairs(run, b, rounds))
    await until(lambda: len(rounds) >= 40)
    testing.cancel()
    other_side = Run("clock", CLOCKED, 0, test_share=0.3)
    assert all(other_side.is_test(each.pair_index) for each in rounds)
    assert {each.setting for each in rounds} == {0, 1}
    angles = {half.pair_index: half.angles[0] for call in driver.calls for half in call}
    assert all(angles[each.pair_index] == chsh.ANGLES[1][each.setting] for each in rounds)
    now = time.time()
    ticks = [run.place(None, now, 60)[0] for _ in range(1000)]
    assert not any(map(run.is_test, ticks))
    assert 0.6 < len(ticks) / (ticks[-1] - ticks[0]) < 0.8  # 0.7, give or take 0.012.


async def test_a_router_that_is_held_up_still_plays_the_rounds_that_the_other_did(
    ends, monkeypatch
):
    monkeypatch.setattr(router_run, "_MAX_LATE_S", 1000)
    run = Run("clock", replace(CLOCKED, demand=Demand(0.02)), 0, test_share=0.5)
    rounds = deque()
    testing = asyncio.create_task(router_run.test_pairs(run, ends[1], rounds))
    await until(lambda: rounds)
    time.sleep(0.3)  # Holds up the event loop.
    await until(lambda: len(rounds) > 15)
    testing.cancel()
    ticks = [each.pair_index for each in rounds]
    assert ticks == list(filter(run.is_test, range(ticks[0], ticks[-1] + 1)))


async def test_a_test_round_with_no_answer_is_not_a_missed_decision(ends):
    driver, a, _ = ends
    driver.trouble = "fails"
    run, rounds = Run("clock", CLOCKED, 0, test_share=0.5), deque()
    testing = asyncio.create_task(router_run.test_pairs(run, a, rounds))
    described = driver.described
    await until(lambda: not a.up and driver.described > described + 2)
    testing.cancel()
    assert (a.missed, len(rounds)) == (0, 0)
