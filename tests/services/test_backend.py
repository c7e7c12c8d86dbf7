"""Telling when a real backend is down, why, and sending its jobs elsewhere."""

import asyncio
import contextlib
import socket
import ssl

import pytest
import trustme
from prometheus_client import CollectorRegistry

from bellroute_proto.v1 import server_pb2
from bellroute_services.server.core import Server
from bellroute_services.serving.settings import ServerSettings
from bellroute_services.serving.timers import wait_until
from bellroute_services.supervisor import free_ports
from tests.services.backends import response, scripted
from tests.stacks import eventually, http, local_stack, post, status, url


@contextlib.asynccontextmanager
async def running(upstream, **settings):
    server = Server(ServerSettings(upstream=upstream, **settings))
    watch = asyncio.gather(*server.background_tasks())
    await asyncio.sleep(0)
    yield server
    watch.cancel()
    await asyncio.gather(watch, return_exceptions=True)


def serve(server):
    done = asyncio.Future()
    server.submit(server_pb2.Job(), 0, done.set_result)
    return asyncio.wait_for(done, 30)


def sample(server, name, **labels):
    (registry := CollectorRegistry()).register(server)
    return registry.get_sample_value(f"bellroute_{name}", labels)


async def test_a_connection_that_hangs_fails_the_whole_queue_soon_and_safely():
    # Once its backlog is full, a socket ignores connections as a host that is off does.
    with socket.create_server(("127.0.0.1", 0), backlog=0) as deaf:
        address = deaf.getsockname()
        with socket.create_connection(address):
            async with running(f"http://127.0.0.1:{address[1]}", upstream_connect_s=1) as server:
                failed = await asyncio.gather(*[serve(server) for _ in range(100)])
    assert {(each.error.retry_safe, each.error.detail) for each in failed} == {
        (True, "the backend cannot be reached: it did not answer in time")
    }
    assert (server.ready, sample(server, "backend_up")) == (False, 0)


async def test_the_cause_of_a_tls_failure_is_given():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
    async with await asyncio.start_server(lambda *_: None, "127.0.0.1", ssl=context) as backend:
        async with running(f"https://127.0.0.1:{backend.sockets[0].getsockname()[1]}") as server:
            error = (await serve(server)).error
        assert error.retry_safe
        for said in (error.detail, server.status()["backend_problem"]):
            assert "CERTIFICATE_VERIFY_FAILED" in said


@pytest.mark.parametrize(("size", "read"), [(9000, True), (60_000, True), (200_000, False)])
async def test_a_long_header_is_read_or_its_limit_is_named(size, read):
    with scripted(lambda _: response(200, 1, set_cookie="x" * size)) as backend:
        async with running(backend.url) as server:
            done = await serve(server)
    assert done.upstream.body == b"1" if read else "100 KiB" in done.error.detail


async def test_a_5xx_is_passed_on_and_counts_as_a_failure():
    codes = iter([200, 404, 500, 503])
    with scripted(lambda _: response(next(codes), 1)) as backend:
        async with running(backend.url) as server:
            assert [(await serve(server)).upstream.status for _ in range(4)] == [200, 404, 500, 503]
    assert [sample(server, "jobs_total", outcome=o) for o in ("completed", "failed")] == [2, 2]
    assert sample(server, "backend_answers_total", status="5xx") == 2


async def test_a_check_path_finds_a_backend_that_listens_but_is_unwell():
    code = 503

    async def answer(reader, writer):
        asked = await reader.readuntil(b"\r\n\r\n")
        writer.write(response(code if asked.startswith(b"GET /health ") else 404, b""))
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1") as backend:
        upstream = f"http://127.0.0.1:{backend.sockets[0].getsockname()[1]}/work"
        async with running(upstream, upstream_check="/health") as server:
            await wait_until(lambda: not server.ready, 30)
            assert server.backend_problem == "the backend's check answered 503"
            code = 200
            await wait_until(lambda: server.ready, 30)
            assert server.ready


@pytest.mark.slow
def test_no_request_fails_while_one_backend_is_down_and_it_gets_jobs_again():
    ports = free_ports(2)
    settings = {f"server-{n}": {"upstream": f"http://127.0.0.1:{ports[n]}"} for n in (0, 1)}

    def servers(path="/v1/route"):
        replies = [post(local, "a", path, service_time=0, pair_index=n).json() for n in range(8)]
        return {reply.get("server", reply.get("code")) for reply in replies}

    def readiness():
        return [http.get(url(local, n, "/readyz")).status_code for n in (*settings, "router-a")]

    with local_stack(settings, "block-round-robin:1") as local:
        eventually(lambda: readiness() == [503, 503, 503])
        with scripted(lambda _: response(200, 0), ports[0]):
            eventually(lambda: readiness() == [200, 503, 200])
            assert servers() == servers("/v1/decide") == {0}
            with scripted(lambda _: response(200, 1), ports[1]):
                eventually(lambda: all(status(local, "router-a")["backends_up"]))
                assert servers() == {0, 1}
            assert servers() == {0}
