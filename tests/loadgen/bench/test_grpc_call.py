"""The generator's gRPC client, against grpcio's own server."""

import asyncio
import random

import grpc
import pytest

from bellroute_loadgen.bench import grpc_call
from bellroute_loadgen.bench.grpc_call import GrpcCall
from bellroute_loadgen.bench.transports import open_transport
from bellroute_proto.addresses import Endpoint, Stack


@pytest.fixture
async def echo():
    """Opens calls to a server that sends back the header `note`, and then each message."""

    async def answer(messages, context):
        yield dict(context.invocation_metadata())["note"].encode()
        async for message in messages:
            if message == b"end":
                return
            yield message

    methods = {"Echo": grpc.stream_stream_rpc_method_handler(answer)}
    # It drops a client that does not answer its pings.
    pings = [("grpc.keepalive_time_ms", 100), ("grpc.http2.ping_timeout_ms", 2000)]
    server = grpc.aio.server(
        handlers=[grpc.method_handlers_generic_handler("Test", methods)], options=pings
    )
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()

    async def call(note="hello", path="/Test/Echo"):
        headers = (":scheme", "http"), (":path", path), (":authority", "test"), ("note", note)
        got = asyncio.Queue()
        _, opened = await asyncio.get_running_loop().create_connection(
            lambda: GrpcCall(headers, got.put_nowait), "127.0.0.1", port
        )
        return opened, lambda: asyncio.wait_for(got.get(), 30)

    yield call
    await server.stop(None)


@pytest.mark.parametrize("length", [1, 126, 127, 128, 254, 255, 3000])
async def test_a_header_of_any_length_arrives(echo, length):
    _, receive = await echo("x" * length)
    assert await receive() == b"x" * length


async def test_far_more_than_either_window_holds_comes_back_whole(echo, monkeypatch):
    monkeypatch.setattr(grpc_call, "_OUR_WINDOW", 1 << 16)
    call, receive = await echo()
    messages = [random.Random(size).randbytes(size) for size in (0, 1, 16_379, 3 << 20)] * 5
    for message in messages:
        call.send(message)
    assert [await receive() for _ in range(21)] == [b"hello", *messages]


async def test_it_answers_pings_and_ends_when_the_server_ends_the_call(echo):
    call, _ = await echo()
    await asyncio.sleep(2.5)
    assert not call.ended.is_set()
    call.send(b"end")
    await asyncio.wait_for(call.ended.wait(), 30)


async def test_a_refused_call_ends(echo):
    call, _ = await echo(path="/Test/Missing")
    await asyncio.wait_for(call.ended.wait(), 30)


async def test_the_transport_tells_a_broken_stream_from_a_router_that_it_cannot_reach():
    async def hang_up(reader, writer):
        await reader.readuntil(b"first")
        server.close()
        writer.close()

    server = await asyncio.start_server(hang_up, "127.0.0.1")
    endpoint = Endpoint("", f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
    router = open_transport("grpc", Stack({"router-a": endpoint}), "router-a")
    for name, code in (("first", "no_answer"), ("second", "unreachable")):
        router.route({"request_id": name}, (reply := asyncio.Future()).set_result)
        assert (await asyncio.wait_for(reply, 30)).startswith(code)
    await router.close()
