"""What the routers decide, through real processes."""

import itertools
import math
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from bellroute.experiment.runs import CHUNK
from bellroute.policies.custom import Custom
from bellroute.quantum.link import Demand, Link
from bellroute_proto.channels import bearer, open_blocking_channel
from bellroute_proto.v1 import common_pb2, router_pb2, router_pb2_grpc, server_pb2, server_pb2_grpc
from bellroute_services.router.stream import MIN_AHEAD
from tests.stacks import control, eventually, http, open_run, post, rule, status, url

UNIT_S = 0.005


def decide_all(local, side, run_id, sizes_s, first=0):
    """One router's replies for consecutive pair indexes, in order, over the gRPC stream."""
    requests = [
        router_pb2.RouteRequest(service_time=size, pair_index=first + place, run_id=run_id)
        for place, size in enumerate(sizes_s)
    ]
    with open_blocking_channel(local.stack.services[f"router-{side}"].grpc) as channel:
        batches = [router_pb2.RouteRequests(requests=requests)]
        answers = router_pb2_grpc.RouterStub(channel).DecideStream(iter(batches), timeout=120)
        replies = [reply for batch in answers for reply in batch.replies]
    assert len(replies) == len(requests)
    return sorted(replies, key=lambda reply: reply.pair_index)


def servers(replies):
    return np.array([reply.server for reply in replies])


def kinds(replies):
    return {reply.decided_by for reply in replies}


def test_a_bare_request_joins_the_standing_run_on_the_clock(shared_stack):
    reply = post(shared_stack, "a", "/v1/route", service_time=0.02).json()
    assert reply["decided_by"] == "live"
    assert reply["finish"] - reply["start"] == pytest.approx(0.02, abs=1e-5)
    assert reply["finish"] <= time.time() + 1e-3
    tick_s = UNIT_S / 0.8 / 1.5
    assert reply["pair_index"] * tick_s == pytest.approx(time.time(), abs=30)


def test_the_clock_releases_one_request_a_tick(shared_stack):
    origin = time.time()
    run_id = open_run(shared_stack, clocked=True, demand=Demand(0.05), origin_unix_s=origin)

    def send(_):
        reply = post(shared_stack, "b", service_time=UNIT_S, run_id=run_id).json()
        return reply["pair_index"], time.time()

    with ThreadPoolExecutor(10) as pool:
        answered = list(pool.map(send, range(10)))
    assert len({tick for tick, _ in answered}) == 10
    assert all(when >= origin + tick * 0.05 - 0.002 for tick, when in answered)


def test_named_and_clocked_requests_never_share_a_pair(shared_stack):
    tick = post(shared_stack, "a", service_time=UNIT_S).json()["pair_index"]
    assert (
        post(shared_stack, "a", service_time=UNIT_S, pair_index=tick).json()["decided_by"] == "live"
    )


@pytest.mark.parametrize("source", ["stream", "live", "blind"])
def test_a_half_is_used_once(shared_stack, source):
    sizes_s = [UNIT_S] * 10 if source == "stream" else None
    run_id = open_run(shared_stack, sizes_s, source=source)
    request = {"service_time": UNIT_S, "pair_index": 3, "run_id": run_id}
    answers = [post(shared_stack, "a", **request).json()["decided_by"] for _ in range(2)]
    assert answers == [source, "fallback"]


@pytest.mark.parametrize("source", ["stream", "live"])
@pytest.mark.slow
def test_outcomes_are_quantum_and_tell_nothing_of_the_other_sides_size(shared_stack, source):
    """Each share is of 2000 pairs, so its standard error is at most 0.011; the margin is 0.055."""
    count = 2000
    for x, y in [(0.1, 0.1), (4.0, 0.1), (0.1, 4.0), (2.0, 2.0)]:
        sizes_s = [x * UNIT_S] * count
        run_id = open_run(
            shared_stack, sizes_s if source == "stream" else None, seed=int(10 * x + y)
        )
        a = decide_all(shared_stack, "a", run_id, sizes_s)
        b = decide_all(shared_stack, "b", run_id, [y * UNIT_S] * count)
        control(shared_stack, "DELETE", f"/v1/runs/{run_id}")
        assert kinds(a) == kinds(b) == {source}
        assert servers(a).mean() == pytest.approx(0.5, abs=0.055)
        assert servers(b).mean() == pytest.approx(0.5, abs=0.055)
        (angles,) = rule().options
        turns = [angles.at(0, x) - angles.at(1, y), angles.at(1, x) - angles.at(0, y)]
        split = np.mean([math.sin(turn) ** 2 for turn in turns])
        assert (servers(a) != servers(b)).mean() == pytest.approx(split, abs=0.055)


def test_router_a_falls_back_on_a_size_that_was_not_announced(shared_stack):
    run_id = open_run(shared_stack, [UNIT_S, UNIT_S, None])
    replies = decide_all(shared_stack, "a", run_id, [UNIT_S, 2 * UNIT_S, UNIT_S, UNIT_S])
    assert [reply.decided_by for reply in replies] == ["stream", *["fallback"] * 3]


def test_a_pair_in_which_one_side_falls_back_is_routed_at_random(shared_stack):
    """4000 pairs: the standard error of the split is 0.008, and the margin 0.04."""
    sizes_s = (np.random.default_rng(1).exponential(UNIT_S, (2, 4000))).tolist()
    run_id = open_run(shared_stack)
    decide_all(shared_stack, "a", run_id, sizes_s[0])
    a, b = (
        decide_all(shared_stack, side, run_id, each)
        for side, each in zip("ab", sizes_s, strict=True)
    )
    assert (kinds(a), kinds(b)) == ({"fallback"}, {"live"})
    assert (servers(a) != servers(b)).mean() == pytest.approx(0.5, abs=0.04)


def test_both_sides_falling_back_hold_the_split(shared_stack):
    sizes_s = (np.random.default_rng(2).exponential(UNIT_S, (2, 4000))).tolist()
    run_id = open_run(shared_stack, link=Link(availability=0))
    a, b = (
        decide_all(shared_stack, side, run_id, each)
        for side, each in zip("ab", sizes_s, strict=True)
    )
    assert kinds(a) == kinds(b) == {"fallback"}
    assert (servers(a) != servers(b)).mean() == pytest.approx(0.2, abs=0.04)


def test_a_router_decides_from_its_stream_while_the_broker_is_frozen(shared_stack):
    run_id = open_run(shared_stack, [UNIT_S] * 1500)
    pid = shared_stack.stack.services["broker"].pid
    os.kill(pid, signal.SIGSTOP)
    try:
        for side in "ab":
            assert kinds(decide_all(shared_stack, side, run_id, [UNIT_S] * 1500)) == {"stream"}
    finally:
        os.kill(pid, signal.SIGCONT)
        shared_stack.wait_ready()


def test_a_long_stream_is_held_a_window_at_a_time_and_freed(shared_stack):
    count, step = 20 * 1024, 1024
    run_id = open_run(shared_stack, [UNIT_S] * count)
    for first in range(0, count, step):
        for side in "ab":
            state = url(shared_stack, f"router-{side}", f"/v1/runs/{run_id}")
            eventually(lambda state=state: http.get(state).json()["ready"])
            assert http.get(state).json()["held"] <= 2 * MIN_AHEAD + 2 * CHUNK
            assert kinds(decide_all(shared_stack, side, run_id, [UNIT_S] * step, first)) == {
                "stream"
            }
    info = control(shared_stack, "GET", f"/v1/runs/{run_id}").json()
    assert (info["held"], info["delivered"]) == (0, [count, count])


def test_an_ended_run_is_forgotten_and_an_abandoned_one_blocks_nothing(shared_stack):
    abandoned, ended = open_run(shared_stack), open_run(shared_stack)
    request = {"service_time": UNIT_S, "pair_index": 0}
    for run_id in (abandoned, ended):
        assert post(shared_stack, "a", **request, run_id=run_id).json()["decided_by"] == "live"
    control(shared_stack, "DELETE", f"/v1/runs/{ended}")
    eventually(lambda: post(shared_stack, "a", **request, run_id=ended).status_code == 404)


def test_a_router_loads_no_class_that_only_a_run_names(shared_stack):
    spec = {"rule": {"kind": "custom", "name": Custom("this:Policy").name}}
    run_id = control(shared_stack, "POST", "/v1/runs", {"spec": spec}).json()["run_id"]
    request = {"service_time": UNIT_S, "pair_index": 0, "run_id": run_id}
    eventually(lambda: post(shared_stack, "a", **request).status_code == 409)
    assert "--allow-policy this:Policy" in post(shared_stack, "a", **request).json()["detail"]
    # Importing `this` prints a poem.
    assert "Beautiful" not in shared_stack.log_of("router-a").read_text()


def test_a_server_keeps_absolute_deadlines(shared_stack):
    """Two hundred queued jobs end when their service times add up, with no timer error."""
    run_id = open_run(shared_stack, rule=rule("block-round-robin:1000"))
    before = http.get(url(shared_stack, "server-0", "/v1/stats")).json()
    requests = [
        router_pb2.RouteRequest(service_time=1.0 if k == 0 else 0.0013, pair_index=k, run_id=run_id)
        for k in range(200)
    ]
    with open_blocking_channel(shared_stack.stack.services["router-a"].grpc) as channel:
        batches = iter([router_pb2.RouteRequests(requests=requests)])
        answers = router_pb2_grpc.RouterStub(channel).RouteStream(batches, timeout=60)
        jobs = sorted((r for batch in answers for r in batch.replies), key=lambda r: r.start)
    assert [job.pair_index for job in jobs] == list(range(200))
    assert jobs[-1].finish - jobs[0].start == pytest.approx(1 + 199 * 0.0013, abs=1e-5)
    assert [job.idle_before > 0 for job in jobs] == [True] + [False] * 199
    after = http.get(url(shared_stack, "server-0", "/v1/stats")).json()
    assert after["completed"] - before["completed"] == 200
    assert after["preemptions"] - before["preemptions"] == 1
    assert after["busy_s"] - before["busy_s"] == pytest.approx(1 + 199 * 0.0013, abs=1e-5)
    idle_s = after["uptime_s"] - after["busy_s"]
    assert 0 < after["baseline_output_s"] < idle_s


def test_routers_on_one_machine_show_little_clock_skew(shared_stack):
    def small():
        skew_s = status(shared_stack, "broker")["clock_skew_s"]
        return skew_s is not None and abs(skew_s) < 0.5

    eventually(small)


def test_no_service_loads_the_solver_numba_or_a_plotting_library(shared_stack):
    for endpoint in shared_stack.stack.services.values():
        mapped = " ".join(each.path for each in psutil.Process(endpoint.pid).memory_maps())
        assert "/grpc/" in mapped
        assert not [name for name in ("/scipy/", "/numba/", "/_polars_runtime") if name in mapped]


def test_one_stray_index_does_not_cost_a_run_its_stream_but_a_real_jump_is_followed(shared_stack):
    run_id = open_run(shared_stack, source="blind")
    assert kinds(decide_all(shared_stack, "a", run_id, [UNIT_S], first=10**9)) == {"fallback"}
    assert kinds(decide_all(shared_stack, "a", run_id, [UNIT_S] * 100)) == {"blind"}
    indexes = itertools.count(10**6)
    eventually(
        lambda: kinds(decide_all(shared_stack, "a", run_id, [UNIT_S], next(indexes))) == {"blind"}
    )


def test_a_server_refuses_a_retry_key_that_it_could_not_hand_back(shared_stack):
    job = server_pb2.Job(retry_key="k" * 10_000)
    jobs = iter([server_pb2.Jobs(side=common_pb2.SIDE_A, jobs=[job])])
    with open_blocking_channel(shared_stack.stack.services["server-0"].grpc) as channel:
        answers = server_pb2_grpc.ServerStub(channel).ServeStream(
            jobs, timeout=60, metadata=bearer(shared_stack.job_token)
        )
        codes = [done.error.code for batch in answers for done in batch.completions]
    assert codes == ["too_large"]
