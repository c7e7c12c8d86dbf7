"""A router that freezes or dies under load."""

import contextlib
import itertools
import os
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.proxies.programs import Proxy, decided_by, running, strategy
from tests.stacks import eventually, local_stack, url

INDEXES = itertools.count()


@pytest.fixture(scope="module")
def local():
    with local_stack() as local:
        yield local


def test_no_request_fails_and_pairs_come_back(proxy, local, backends, tmp_path):
    deciders, stop = [], threading.Event()

    def load(front):
        mine, end = Proxy(front.port, front.log), time.monotonic() + 240
        with contextlib.closing(mine.connection):
            while not stop.wait(0.02) and time.monotonic() < end:
                deciders.append(decided_by(mine.ask("/", "POST", b"x", x_pair_index=next(INDEXES))))

    def comes_to_be(name):
        start = len(deciders)
        eventually(lambda: any(c.done() for c in clients) or deciders[start:][-30:] == [name] * 30)
        assert not [client.result() for client in clients if client.done()]

    options = {"router": url(local, "router-a"), "deadline_ms": 1000}
    with (
        running(proxy, strategy("entangled"), tmp_path, backends.addresses[:2], **options) as front,
        ThreadPoolExecutor() as pool,
        contextlib.ExitStack() as cleanup,
    ):
        cleanup.callback(stop.set)
        clients, router = [pool.submit(load, front) for _ in range(4)], local.children["router-a"]
        comes_to_be("live")
        os.kill(router.pid, signal.SIGSTOP)
        try:
            comes_to_be("no-router")
        finally:
            os.kill(router.pid, signal.SIGCONT)
        comes_to_be("live")
        router.kill()
        comes_to_be("no-router")
        local.start("router-a")
        comes_to_be("live")
    for client in clients:
        client.result()


@pytest.mark.parametrize("accepts", [True, False], ids=["silent", "unreachable"])
def test_the_deadline_is_kept(proxy, backends, tmp_path, accepts):
    with socket.create_server(("127.0.0.1", 0), backlog=64 * accepts) as router:
        address = router.getsockname()
        options = {"backends": backends.addresses[:2], "router": f"127.0.0.1:{address[1]}"}
        with (
            # Once this fills the backlog, the kernel ignores further attempts to connect.
            socket.create_connection(address),
            running(proxy, strategy("entangled"), tmp_path, deadline_ms=100, **options) as front,
        ):
            began = time.monotonic()
            assert decided_by(front.ask()) == "no-router"
            # Far above the deadline, for a busy machine, and below every other timeout.
            assert time.monotonic() - began < 1.5
