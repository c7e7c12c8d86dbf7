"""Clock skew, from a router's measurement to the broker's metric and a benchmark's report."""

import asyncio
import time

import grpc
import pytest

from bellroute_loadgen.bench.faults import faults_between
from bellroute_proto.channels import bearer, open_blocking_channel, open_channel
from bellroute_proto.v1 import broker_pb2, broker_pb2_grpc, common_pb2
from bellroute_services.router.broker_link import BrokerLink
from bellroute_services.router.device import Device
from bellroute_services.supervisor import broker_only
from tests.stacks import eventually, http, status, url


class BrokerAhead(broker_pb2_grpc.BrokerServicer):
    async def Sync(self, request, context):
        return broker_pb2.SyncReply(epoch="ahead", now_unix_s=time.time() + 100)


async def test_a_router_measures_its_offset_from_the_brokers_clock():
    server = grpc.aio.server()
    broker_pb2_grpc.add_BrokerServicer_to_server(BrokerAhead(), server)
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    async with open_channel(f"127.0.0.1:{port}") as channel:
        link = BrokerLink(channel, (), 0, frozenset())
        watching = asyncio.create_task(link.watch(Device(channel, (), 0, 1.0)))
        await asyncio.to_thread(eventually, lambda: link.up)
        watching.cancel()
    await server.stop(None)
    assert link.clock_offset_s == pytest.approx(-100, abs=1)


@pytest.mark.slow
def test_the_broker_publishes_the_difference_and_a_benchmark_lists_too_much():
    with broker_only() as local:
        with open_blocking_channel(local.stack.services["broker"].grpc) as channel:
            for side, offset_s in ((common_pb2.SIDE_A, 0.25), (common_pb2.SIDE_B, -0.5)):
                request = broker_pb2.SyncRequest(side=side, clock_offset_s=offset_s)
                token = bearer(local.stack.control_token)
                broker_pb2_grpc.BrokerStub(channel).Sync(request, metadata=token)
        metrics = http.get(url(local, "broker", "/metrics")).text
        seen = {"broker": status(local, "broker")}
    assert "bellroute_clock_skew_seconds 0.75" in metrics
    assert list(faults_between(seen, seen, tick_s=2.0)) == []
    assert list(faults_between(seen, seen, tick_s=1.0)) == [
        "the routers' clocks differ by 750.0 ms, more than half a tick"
    ]
