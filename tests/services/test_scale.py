"""Traffic far from the strategy's scale, scales of hours, and the ticks of cancelled requests."""

import random

import numpy as np
import pytest

from bellroute.model.fleet import Fleet
from bellroute.policies.size_interval import SizeInterval
from bellroute_proto.channels import open_blocking_channel
from bellroute_proto.v1 import router_pb2, router_pb2_grpc
from bellroute_services.router.scale import Scale
from tests.services.wire import assert_unharmed
from tests.stacks import eventually, http, local_stack, post, status, url

HOUR_S = 3600


@pytest.mark.parametrize(("factor", "warns"), [(1, 0), (1.4, 0), (0.7, 0), (14, 1), (1e-3, 1)])
def test_the_warning_follows_the_mean_and_not_the_noise(factor, warns):
    scale, draw, warned = Scale(0.005), random.Random(1), []
    for _ in range(5000):
        scale.add(draw.expovariate(1) * 0.005 * factor)
        warned.append(scale.warning is not None)
    assert warned == [False] * 49 + [warns] * 4951
    assert scale.ratio == pytest.approx(factor, rel=0.15)
    for _ in range(5000):
        scale.add(0.005)
    assert scale.warning is None


def work_and_diverted(sizes, told, estimated=False):
    """Each server's share of the work under cuts at 1.68 and 5, and the share diverted."""
    scale = Scale(1, Fleet(servers=3, speeds=(1, 1, 2)))
    policy, work, diverted = SizeInterval(1.68), np.zeros(3), 0
    for size, seconds in zip(sizes, told, strict=True):
        decision = {"server": (seconds > 1.68) + (seconds > 5), "diverted": False}
        scale.add(seconds)
        scale.spread(decision, policy, seconds, estimated)
        work[decision["server"]] += size
        diverted += decision["diverted"]
    return work / work.sum(), diverted / len(sizes)


@pytest.mark.parametrize(
    ("factor", "plus"), [(1000, 0), (2, 0), (0.5, 0), (1e-3, 0), (0, 0), (0, 14), (0, 1)]
)
def test_sizes_that_are_off_scale_or_unknown_leave_each_server_its_share(factor, plus):
    sizes = np.random.default_rng(0).exponential(1, 4000)
    work, _ = work_and_diverted(sizes, (factor * sizes + plus).tolist(), estimated=True)
    assert work == pytest.approx([0.25, 0.25, 0.5], abs=0.05)


def test_traffic_on_scale_is_left_to_the_policy():
    sizes = np.random.default_rng(0).exponential(1, 4000).tolist()
    assert work_and_diverted(sizes, sizes, estimated=True)[1] == 0
    assert work_and_diverted([1] * 200, [1] * 200)[1] == 0


@pytest.mark.slow
def test_a_router_spreads_a_proxys_requests_with_no_size_and_a_clients_off_scale():
    with local_stack(policy="size-interval") as local:
        asked = [http.get(url(local, "router-a", "/v1/decide")).json() for _ in range(100)]
        body, decide = {"service_time": 0.3}, url(local, "router-b", "/v1/decide")
        late = [http.post(decide, json=body).json() for _ in range(160)][60:]
    for decisions in (asked, late):
        assert 40 <= sum(each["server"] for each in decisions) <= 60
        assert any(each["diverted"] for each in decisions)


@pytest.fixture(scope="module")
def hourly():
    with local_stack({"all": {"drain_s": 0.1}}, mean_service_ms=HOUR_S * 1e3) as local:
        yield local
        assert_unharmed(local)


@pytest.mark.slow
def test_a_router_warns_in_its_status_metrics_and_log(hourly):
    for index in range(60):
        post(hourly, "b", service_time=0.072, pair_index=index)
    assert "--mean-service-ms 72," in status(hourly, "router-b")["scale_warning"]
    assert "bellroute_off_scale 1.0" in http.get(url(hourly, "router-b", "/metrics")).text
    assert hourly.log_of("router-b").read_text().count("traffic is off scale") == 1


def test_limits_follow_a_scale_of_hours(hourly):
    long_job = router_pb2.RouteRequest(service_time=5 * HOUR_S, pair_index=0)
    with open_blocking_channel(hourly.stack.services["router-a"].grpc) as channel:
        stub = router_pb2_grpc.RouterStub(channel)
        ticks = router_pb2.RouteRequest(service_time=HOUR_S)
        calls = [stub.Route.future(each) for each in (long_job, ticks, ticks)]
        eventually(lambda: sum(status(hourly, f"server-{n}")["accepted"] for n in (0, 1)))
        eventually(lambda: status(hourly, "router-a")["buffered"] == 2)
        assert not any(call.done() for call in calls)
    assert post(hourly, "a", service_time=1001 * HOUR_S, pair_index=1).status_code == 422


def test_cancelled_requests_give_their_ticks_back(shared_stack):
    local, many = shared_stack, [router_pb2.RouteRequest(service_time=0.005)] * 9000
    with open_blocking_channel(local.stack.services["router-a"].grpc) as channel:
        batches = iter([router_pb2.RouteRequests(requests=many)])
        call = router_pb2_grpc.RouterStub(channel).DecideStream(batches)
        eventually(lambda: status(local, "router-a")["buffered"] > 6000)
        call.cancel()
    eventually(lambda: status(local, "router-a")["in_flight"] == 0)
    # Behind those it would wait for 25 s.
    replies = [post(local, "a", service_time=0.005).json() for _ in range(3)]
    assert max(reply["buffer_wait"] for reply in replies) < 10
    assert len({reply["pair_index"] for reply in replies}) == 3
