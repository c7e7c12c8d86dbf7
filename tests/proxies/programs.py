"""Real proxies that run an export, and backends that say what they were sent."""

import asyncio
import contextlib
import functools
import hashlib
import http.client
import json
import re
import socket
import subprocess
import threading
from dataclasses import dataclass
from pathlib import Path

import pytest
from aiohttp import web

from bellroute.experiment.experiment import Experiment
from bellroute.proxies.deployment import Deployment
from bellroute.proxies.export import CONFIGS, export
from bellroute.solver.planning import make_plan, make_strategy
from bellroute_services.supervisor import free_ports
from tests.programs import need
from tests.stacks import eventually, url

PROXIES = tuple(CONFIGS)
# How a proxy says that it was built or installed without a part.
_LACKS = re.compile(r"""dlopen.*ngx_http_js_module|directive "auth_request"|keyword 'lua-load""")


@functools.cache
def strategy(policy, **options):
    experiment = Experiment(policies=(policy,), **options)
    return make_strategy(experiment, make_plan(experiment).rules, policy)


def write(proxy, chosen, folder, backends, **deployment):
    """Export, and return the configuration's path."""
    folder.mkdir(parents=True, exist_ok=True)
    files, _ = export(proxy, chosen, Deployment(backend=backends, **deployment), folder)
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder / CONFIGS[proxy]


def _fail(said):
    if lacking := _LACKS.search(said):
        pytest.skip(f"the proxy lacks a module: {lacking[0]}")
    raise AssertionError(said)


def check(proxy, config):
    flags = ("-t", "-c") if proxy == "nginx" else ("-c", "-f")
    done = subprocess.run([need(proxy), *flags, config], capture_output=True, text=True, timeout=60)
    said = done.stdout + done.stderr
    if done.returncode or "warn" in said.lower():
        _fail(said)


@dataclass
class Proxy:
    port: int
    log: Path
    pid: int = 0
    answered: int = 0

    def __post_init__(self):
        self.url = f"http://127.0.0.1:{self.port}"
        self.connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)

    def ask(self, path="/", method="GET", body=None, **headers):
        """What the backend says that it was sent."""
        named = {name.replace("_", "-"): str(value) for name, value in headers.items()}
        self.connection.request(method, path, body, named)
        reply = self.connection.getresponse()
        text = reply.read()
        assert reply.status == 200, text
        self.answered += 1
        return json.loads(text)

    def whole_log(self):
        """The log, once it has every answer. A proxy logs after it answers, if it still runs."""
        eventually(lambda: len(re.findall(r" held=\S*\n", self.log.read_text())) >= self.answered)
        return self.log

    def server(self, *arguments, **options):
        return self.ask(*arguments, **options)["server"]


@contextlib.contextmanager
def serving(proxy, config, port):
    """Run any configuration, once it listens. What it prints goes to access.log beside it."""
    log, errors = config.with_name("access.log"), config.with_name("stderr.log")
    flags = ("-g", "daemon off;", "-e", "stderr", "-c") if proxy == "nginx" else ("-f",)
    with log.open("a") as output, errors.open("w") as stderr:
        process = subprocess.Popen([need(proxy), *flags, config], stdout=output, stderr=stderr)

    def listens():
        if process.poll() is not None:
            _fail(errors.read_text())
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        eventually(listens)
        with contextlib.closing((found := Proxy(port, log, process.pid)).connection):
            yield found
    finally:
        process.terminate()
        process.wait(30)


@contextlib.contextmanager
def running(proxy, chosen, folder, backends, **deployment):
    with contextlib.ExitStack() as stack:
        (port,) = free_ports(1, stack)
        listen, backends = f"127.0.0.1:{port}", tuple(backends)
        config = write(proxy, chosen, folder, listen=listen, backends=backends, **deployment)
        yield stack.enter_context(serving(proxy, config, port))


class Backends:
    """Any number of servers in one thread.

    `/hold` and `/v1/chat/...` wait for `release`, and `/drop` hangs up once it has the request.
    """

    def __init__(self, count):
        self.ports = free_ports(count)
        self.addresses = [f"127.0.0.1:{port}" for port in self.ports]
        self.held, self.dropped = [], []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    def __enter__(self):
        self._thread.start()
        self._call(self._start())
        return self

    def __exit__(self, *_):
        self._call(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self):
        self._released = asyncio.Event()
        server = web.Server(self._answer, max_field_size=1 << 17, max_headers=1000)
        self._runner = web.ServerRunner(server, shutdown_timeout=1)
        await self._runner.setup()
        for port in self.ports:
            await web.TCPSite(self._runner, "127.0.0.1", port).start()

    def release(self):
        async def release():
            self._released.set()
            self._released = asyncio.Event()
            self.held.clear()

        self._call(release())

    async def _answer(self, request):
        server = self.ports.index(request.transport.get_extra_info("sockname")[1])
        if request.path == "/socket":
            await (talk := web.WebSocketResponse()).prepare(request)
            await talk.send_str((await talk.receive_str()).upper())
            return talk
        body = await request.content.read()
        if request.path == "/drop":
            self.dropped.append(server)
            request.transport.close()
        if request.path == "/echo":
            return web.Response(body=body)
        if request.path == "/v1/chat/completions":
            return await self._stream(request)
        if request.path == "/slow":
            await asyncio.sleep(0.005)
        if request.path == "/hold":
            self.held.append(server)
            await self._released.wait()
        seen = {
            "server": server,
            "method": request.method,
            "uri": request.raw_path,
            "headers": {name.lower(): value for name, value in request.headers.items()},
            "body": hashlib.sha256(body).hexdigest(),
        }
        status = int(request.query.get("status", 200))
        headers = {"X-Backend": "yes", "X-Padding": "x" * int(request.query.get("padding", 1))}
        return web.json_response(seen, status=status, headers=headers)

    async def _stream(self, request):
        response, released = web.StreamResponse(), self._released
        response.content_type = "text/event-stream"
        await response.prepare(request)
        for text in (request.headers["Authorization"], "the end"):
            chunk = {"choices": [{"index": 0, "delta": {"content": text}}]}
            await response.write(f"data: {json.dumps(chunk)}\n\n".encode())
            await released.wait()
        await response.write(b"data: [DONE]\n\n")
        return response


def decided_by(seen):
    """Who chose the backend that said this."""
    return seen["headers"]["x-bellroute-decision"].partition(",")[0]


@contextlib.contextmanager
def both(proxy, local, backends, folder, policy="entangled", **deployment):
    """A proxy for each router of a stack."""
    with contextlib.ExitStack() as stack:
        options = {"backends": backends.addresses[:2], "deadline_ms": 10_000, **deployment}
        yield [
            stack.enter_context(
                running(proxy, strategy(policy), folder / name, router=url(local, name), **options)
            )
            for name in ("router-a", "router-b")
        ]
