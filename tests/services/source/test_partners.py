"""Two routers use a pair together or fall back together, through real processes."""

import itertools
import signal

import grpc
import pytest

from bellroute.experiment.runs import CHUNK
from bellroute_proto.channels import SIDES
from tests.devices import Sound, served
from tests.stacks import control, eventually, http, local_stack, open_run, post, url

pytestmark = pytest.mark.slow
INDEXES = itertools.count()


@pytest.fixture(scope="module")
def local():
    with local_stack() as stack:
        yield stack


def decided_by(local, sides, index=None, **request):
    index = next(INDEXES) if index is None else index
    replies = (post(local, s, service_time=0.005, pair_index=index, **request) for s in sides)
    return [reply.json()["decided_by"] for reply in replies]


def test_a_live_router_falls_back_while_its_partner_is_cut_off(local):
    eventually(lambda: decided_by(local, "ab") == ["live", "live"])
    local.children["router-b"].send_signal(signal.SIGSTOP)
    try:
        eventually(lambda: decided_by(local, "a") == ["fallback"], 10)
    finally:
        local.children["router-b"].send_signal(signal.SIGCONT)
    eventually(lambda: decided_by(local, "ab") == ["live", "live"])


def test_a_stream_is_used_exactly_as_far_as_a_cut_off_partner_holds_it(local):
    run_id = open_run(local, [0.005] * (20 * CHUNK))
    held = http.get(url(local, "router-b", f"/v1/runs/{run_id}")).json()["held"]
    local.children["router-b"].send_signal(signal.SIGSTOP)
    try:
        assert decided_by(local, "a", held - 2, run_id=run_id) == ["stream"]
        eventually(lambda: decided_by(local, "a") == ["fallback"], 10)
        eventually(
            lambda: control(local, "GET", f"/v1/runs/{run_id}").json()["delivered"][0] > held
        )
        beyond = itertools.count(held)
        eventually(lambda: decided_by(local, "a", next(beyond), run_id=run_id) == ["fallback"], 10)
        assert decided_by(local, "a", held - 1, run_id=run_id) == ["stream"]
    finally:
        local.children["router-b"].send_signal(signal.SIGCONT)
    eventually(lambda: decided_by(local, "ab", next(beyond), run_id=run_id) == ["stream"] * 2)


def test_the_halves_that_a_restart_lost_are_not_used_by_the_partner(local):
    run_id, indexes = open_run(local, [0.005] * (20 * CHUNK)), itertools.count()
    local.stop("router-b")
    local.start("router-b")
    local.wait_ready()
    eventually(lambda: decided_by(local, "a", next(indexes), run_id=run_id) == ["fallback"], 10)


def test_a_client_may_restart_its_counter(local):
    run_id = open_run(local, [0.005] * CHUNK)
    for _ in range(2):
        eventually(lambda: decided_by(local, "ab", 0) == ["live"] * 2, 10)
    assert decided_by(local, "ab", 0, run_id=run_id) == ["stream"] * 2
    again = {"start": 0, "sizes": [0.005] * CHUNK}
    control(local, "POST", f"/v1/runs/{run_id}/sizes", again).raise_for_status()
    eventually(lambda: control(local, "GET", f"/v1/runs/{run_id}").json()["held"] == 0)
    for side in "ab":
        eventually(lambda side=side: decided_by(local, side, 0, run_id=run_id) == ["stream"], 10)


def test_a_router_falls_back_while_its_partners_device_is_down():
    class Breakable(Sound):
        broken = False

        def Describe(self, request, context):
            if self.broken and request.side == SIDES[1]:
                context.abort(grpc.StatusCode.INTERNAL, "the laser is off")
            return super().Describe(request, context)

    with served(device := Breakable()) as (a, b):
        settings = {"router-a": {"device": a}, "router-b": {"device": b}}
        with local_stack(settings) as local:
            device.broken = True
            # Nine indexes in ten have a pair.
            eventually(lambda: all(decided_by(local, "a") == ["fallback"] for _ in range(20)), 10)
            device.broken = False
            eventually(lambda: decided_by(local, "ab") == ["live", "live"])
