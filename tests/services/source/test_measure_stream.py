"""A router's stream of measurements, against a real broker."""

import asyncio
import contextlib
import os
import signal
import time

import psutil
import pytest

from bellroute_proto.channels import bearer, open_channel
from bellroute_proto.v1.device_pb2 import Half, MeasureRequest, Reading
from bellroute_services.router.measure_stream import MeasureStream
from bellroute_services.router.settings import RouterSettings
from bellroute_services.serving.timers import wait_until
from tests.services.wire import assert_unharmed
from tests.stacks import control, eventually, http, local_stack, open_run, status, url


@pytest.fixture(scope="module")
def local():
    with local_stack() as it:
        yield it
        assert_unharmed(it)


@contextlib.asynccontextmanager
async def stream_of(local, router, address=None, within_s=60):
    settings = RouterSettings(broker=address or local.stack.services["broker"].grpc)
    async with open_channel(settings.broker) as channel:
        stream = MeasureStream(channel, bearer(local.stack.control_token), router, settings)
        keeping = asyncio.create_task(stream.keep())
        await wait_until(lambda: stream.open, within_s)
        yield stream
        keeping.cancel()
        await asyncio.wait([keeping])


def halves(run_id, *indexes, angle=0.0, **fields):
    asked = [Half(run_id=run_id, pair_index=index, angles=[angle] * 4) for index in indexes]
    return MeasureRequest(halves=asked, **fields)


def test_routers_use_it_and_take_it_up_again_with_a_new_broker(local):
    def streams_from(epoch):
        devices = [status(local, f"router-{side}")["device"] for side in "ab"]
        return all((each["transport"], each["epoch"]) == ("http", epoch) for each in devices)

    first = status(local, "broker")["epoch"]
    eventually(lambda: streams_from(first))
    local.stop("broker")
    assert status(local, "router-a")["device"]["transport"] == "grpc"
    local.start("broker")
    local.wait_ready()
    eventually(lambda: streams_from(status(local, "broker")["epoch"]))
    path = url(local, "broker", f"/v1/halves/0/{first}")
    assert http.get(path, headers=bearer(local.stack.control_token)).status_code == 404


def test_a_routers_token_opens_no_other_routers_stream(local):
    token = psutil.Process(local.stack.services["router-a"].pid).environ()["BELLROUTE_BROKER_TOKEN"]

    def answer(router, token):
        return http.get(url(local, "broker", f"/v1/halves/{router}/x"), headers=bearer(token))

    assert answer(0, None).status_code == 401
    assert [answer(router, token).status_code for router in range(3)] == [404, 403, 403]


async def test_it_measures_its_own_routers_halves_whatever_side_a_message_names(local):
    run_id = open_run(local)
    async with stream_of(local, 0) as a, stream_of(local, 1) as b:
        replies = [await end.ask(halves(run_id, *range(50), side=2), 60) for end in (a, b)]
    for first, second in zip(*(each.readings for each in replies), strict=True):
        # Along Z, the two Φ states agree and the two Ψ states differ.
        assert first.outcome * second.outcome == [1, 1, -1, -1][first.pair.bell_state]
    assert control(local, "GET", f"/v1/runs/{run_id}").json()["delivered"] == [50, 50]


async def test_a_late_reply_is_not_taken_for_the_next(local):
    run_id, broker = open_run(local), local.stack.services["broker"].pid
    async with stream_of(local, 0) as stream:
        os.kill(broker, signal.SIGSTOP)
        try:
            eventually(lambda: psutil.Process(broker).status() == psutil.STATUS_STOPPED)
            with pytest.raises(TimeoutError):
                await stream.ask(halves(run_id, 0), 0.05)
        finally:
            os.kill(broker, signal.SIGCONT)
        [reading] = (await stream.ask(halves("unknown", 0), 60)).readings
    assert reading.state == Reading.STATE_UNKNOWN_RUN


async def test_a_router_that_was_held_up_past_the_deadline_keeps_its_reading(local):
    run_id = open_run(local)
    async with stream_of(local, 0) as stream:
        asking = asyncio.create_task(stream.ask(halves(run_id, 0), 0.01))
        await asyncio.sleep(0)
        eventually(lambda: control(local, "GET", f"/v1/runs/{run_id}").json()["delivered"][0])
        time.sleep(0.2)
        assert (await asking).readings[0].state == Reading.STATE_MEASURED


async def test_a_bad_request_ends_the_stream_and_it_opens_again(local):
    async with stream_of(local, 0) as stream:
        with pytest.raises(ConnectionError):
            await stream.ask(halves("standing", 0, angle=float("nan")), 60)
        assert not stream.open
        await wait_until(lambda: stream.open, 60)
        assert len((await stream.ask(halves("unknown", 0, 1), 60)).readings) == 2


async def test_a_broker_behind_a_mapped_port_is_left_to_grpc_and_logged_once(local, caplog):
    async def copy(reader, writer):
        while data := await reader.read(1 << 16):
            answered.append(b"epoch" in data)
            writer.write(data)
        writer.close()

    async def relay(reader, writer):
        host, _, port = local.stack.services["broker"].grpc.rpartition(":")
        back, onward = await asyncio.open_connection(host, port)
        await asyncio.gather(copy(reader, onward), copy(back, writer), return_exceptions=True)

    answered = []
    caplog.set_level("INFO", "bellroute")
    async with await asyncio.start_server(relay, "127.0.0.1") as proxy:
        address = f"127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        async with stream_of(local, 0, address, within_s=0) as stream:
            # It asks for the status again only if the first answer led to no stream.
            await wait_until(lambda: sum(answered) >= 3, 60)
            assert sum(answered) >= 3 and not stream.open
    (said,) = [each for each in caplog.records if each.msg == "measurements go by gRPC"]
    assert "mapped port" in said.fields["detail"]
