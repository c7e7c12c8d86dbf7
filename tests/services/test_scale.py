"""Traffic far from the strategy's scale, scales of hours, and the ticks of cancelled requests."""

import random

import pytest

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


@pytest.fixture(scope="module")
def hourly():
    with local_stack({"all": {"drain_s": 0.1}}, mean_service_ms=HOUR_S * 1e3) as local:
        yield local
        assert_unharmed(local)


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
