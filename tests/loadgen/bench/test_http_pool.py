"""The generator's HTTP client, against a server that answers as each request tells it to."""

import asyncio
from contextlib import aclosing

import pytest

from bellroute_loadgen.bench import http_pool
from bellroute_loadgen.bench.http_pool import HttpPool
from bellroute_services.supervisor import free_ports

OK = b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nhi"
HANG_UP = b"<hang up>"
BROKE = "no_answer: the connection to the router broke"


@pytest.fixture
async def peer():
    """A pool, and the server's connections. A request's body is its answer, sent byte by byte."""
    writers = []

    async def serve(reader, writer):
        writers.append(writer)
        try:
            while True:
                head = await reader.readuntil(b"\r\n\r\n")
                body = await reader.readexactly(int(head.split()[-1])) or OK
                for byte in body.removesuffix(HANG_UP):
                    writer.write(bytes([byte]))
                    await asyncio.sleep(0)
                if body.endswith(HANG_UP):
                    break
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        async with aclosing(HttpPool(f"http://127.0.0.1:{port}")) as pool:
            yield pool, writers


async def ask(pool, body=OK):
    answer = asyncio.Future()
    pool.send(pool.head("POST", "/"), body, answer.set_result)
    return await asyncio.wait_for(answer, 30)


@pytest.mark.parametrize(
    ("said", "answer", "connections"),
    [
        (OK, (200, b"hi"), 1),
        (
            b"HTTP/1.1 503 X\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n",
            (503, b"a"),
            1,
        ),
        (OK.replace(b"OK", b"OK\r\nconnection: close"), (200, b"hi"), 2),
        (OK[:-1] + HANG_UP, BROKE, 2),
        (HANG_UP, BROKE, 2),
        (b"\x00\x00\x04 not HTTP", BROKE, 2),
    ],
    ids=["plain", "chunked", "closing", "cut short", "silent", "not HTTP"],
)
async def test_each_request_is_answered_and_the_next_is_unharmed(peer, said, answer, connections):
    pool, writers = peer
    assert [await ask(pool, said), await ask(pool)] == [answer, (200, b"hi")]
    assert len(writers) == connections


async def test_warm_connections_are_used_and_more_are_opened_at_need(peer):
    pool, writers = peer
    await pool.warm(5, "/")
    for at_once, connections in ((5, 5), (40, 40)):
        assert set(await asyncio.gather(*(ask(pool) for _ in range(at_once)))) == {(200, b"hi")}
        assert len(writers) == connections


async def test_a_connection_that_was_closed_or_is_old_is_not_used(peer, monkeypatch):
    pool, writers = peer
    await ask(pool)
    writers[0].close()
    await writers[0].wait_closed()
    await asyncio.sleep(0.05)
    assert await ask(pool) == (200, b"hi")
    monkeypatch.setattr(http_pool, "_KEEP_ALIVE_S", 0)
    assert (await ask(pool), len(writers)) == ((200, b"hi"), 3)


async def test_a_refused_connection_is_named():
    async with aclosing(HttpPool(f"http://127.0.0.1:{free_ports(1)[0]}")) as pool:
        assert await ask(pool) == "unreachable: Connection refused"
