"""The five services as child processes."""

import contextlib
import os
import random
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Self

import httpx

from bellroute.errors import StackError
from bellroute.experiment.runs import Standing
from bellroute_loadgen.stack.addresses import ROUTERS, SERVERS, SERVICES, Endpoint, Stack, trust

HTTP_PORTS = {
    "broker": 8700,
    "router-a": 8701,
    "router-b": 8702,
    "server-0": 8710,
    "server-1": 8711,
}
GRPC_OFFSET = 1000

_HOST = "127.0.0.1"
_PREFIX = "BELLROUTE_"
_START_DEADLINE_S = 120.0
_DEVICE_DEADLINE_S = 15.0
_STOP_DEADLINE_S = 30.0
_NO_DEVICE = "cannot reach its device: check the address, the token and TLS"

Settings = Mapping[str, Mapping[str, object]]


def free_ports(count: int) -> list[int]:
    """Ports that nothing listens on, from below the range that outgoing connections take."""
    ports: list[int] = []
    for port in random.SystemRandom().sample(range(12_000, 32_000), 1000):
        with contextlib.suppress(OSError), socket.socket() as probe:
            probe.bind((_HOST, port))
            ports.append(port)
        if len(ports) == count:
            return ports
    raise StackError("cannot find free ports on 127.0.0.1")


def _require_free(port: int) -> None:
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise StackError(
            f"cannot listen on {_HOST} port {port}: {cause}. Stop what holds it, or give "
            "--free-ports"
        ) from error


class LocalStack:
    """A stack on 127.0.0.1 with fresh tokens. Its processes end with this one, however it ends.

    Args:
        settings: Further settings, under a service's name or under `router`, `server` or `all`.
        only: The services to start, if not all.
        show_logs: Let the services write to this process's standard error.
    """

    def __init__(
        self,
        standing: Standing,
        settings: Settings | None = None,
        *,
        only: Sequence[str] = SERVICES,
        fixed_ports: bool = False,
        show_logs: bool = False,
    ) -> None:
        self._standing, self._settings, self._show_logs = standing, settings or {}, show_logs
        self._only = only
        spare = iter(free_ports(2 * len(SERVICES)))
        self._ports = {
            name: (port, port + GRPC_OFFSET) if fixed_ports else (next(spare), next(spare))
            for name, port in HTTP_PORTS.items()
        }
        if fixed_ports:
            for name in only:
                for port in self._ports[name]:
                    _require_free(port)
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._tokens = {name: secrets.token_urlsafe(32) for name in ROUTERS}
        shared = {key: str(value) for key, value in self._settings.get("all", {}).items() if value}
        scheme = "https" if "tls_cert" in shared else "http"
        self.stack = Stack(
            {
                name: Endpoint(f"{scheme}://{_HOST}:{ports[0]}", f"{_HOST}:{ports[1]}")
                for name in SERVICES
                for ports in [self._ports[name]]
            },
            shared.get("control_token") or secrets.token_urlsafe(32),
            shared.get("route_token"),
            Path(shared["tls_ca"]) if "tls_ca" in shared else None,
        )

    def __enter__(self) -> Self:
        self._folder = tempfile.TemporaryDirectory(prefix="bellroute-")
        try:
            self._standing.strategy.save(Path(self._folder.name) / "strategy.json")
            # Routers that start first log their peers as down, which looks like a failure.
            peers = [name for name in self._only if self._show_logs and name not in ROUTERS]
            for names in (peers, [name for name in self._only if name not in peers]):
                for name in names:
                    self.start(name)
                self.wait_ready()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            # Routers first, so that the jobs that they hold still find servers.
            self.stop(*ROUTERS)
            self.stop(*SERVERS, "broker")
        finally:
            for process in self._processes.values():
                process.kill()
                process.wait()
            self._folder.cleanup()

    def _environment(self, name: str) -> dict[str, str]:
        kind, _, which = name.partition("-")
        values: dict[str, object] = {"mean_service_ms": self._standing.strategy.mean_service_ms}
        for scope in ("all", kind, name):
            values |= self._settings.get(scope, {})
        values.pop("control_token", None)
        http_port, grpc_port = self._ports[name]
        values |= {"host": _HOST, "http_port": http_port, "grpc_port": grpc_port, "exit_on_eof": 1}
        if kind == "server":
            values["index"] = which
        else:
            values |= asdict(self._standing.link)
            values["strategy"] = Path(self._folder.name) / "strategy.json"
            values["coin_seed"] = self._standing.coin_seed
        if kind == "broker":
            values["control_token"] = self.stack.control_token
            values |= {f"token_{router[-1]}": self._tokens[router] for router in ROUTERS}
        if kind == "router":
            values |= {"side": which, "broker_token": self._tokens[name]}
            for peer in (*SERVERS, "broker"):
                values.setdefault(peer.replace("-", "_"), self.stack.services[peer].grpc)
        # The caller's own BELLROUTE_ variables reach a service only through `settings`.
        inherited = {key: value for key, value in os.environ.items() if not key.startswith(_PREFIX)}
        return inherited | {
            f"{_PREFIX}{key.upper()}": str(value)
            for key, value in values.items()
            if value is not None
        }

    def log_of(self, name: str) -> Path:
        """The file that holds a service's log, unless logs are shown."""
        return Path(self._folder.name) / f"{name}.log"

    def start(self, name: str) -> None:
        """Start a service, or start it again at the same addresses."""
        with self.log_of(name).open("ab") as log:
            # A session of its own keeps the terminal's Ctrl-C from it, so that we can drain first.
            process = self._processes[name] = subprocess.Popen(
                [sys.executable, "-P", "-m", "bellroute_cli", "serve", name.partition("-")[0]],
                env=self._environment(name),
                stdin=subprocess.PIPE,
                stdout=sys.stderr if self._show_logs else log,
                stderr=None if self._show_logs else log,
                start_new_session=True,
            )
        self.stack.services[name] = replace(self.stack.services[name], pid=process.pid)

    def exit_status(self, name: str) -> int | None:
        """A service's exit status, or None while it runs."""
        return self._processes[name].poll()

    def stop(self, *names: str) -> None:
        """Stop these services by SIGTERM, and kill any that outlasts its drain."""
        processes = [self._processes[name] for name in names if name in self._processes]
        for process in processes:
            process.terminate()
            process.send_signal(signal.SIGCONT)
        for process in processes:
            try:
                process.wait(_STOP_DEADLINE_S)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            if process.stdin:
                process.stdin.close()

    def _lacks(self, client: httpx.Client, name: str) -> str | None:
        """What a service is still waiting for, or None if it is ready."""
        if self.exit_status(name) is not None:
            said = self.log_of(name).read_text(errors="replace").strip().splitlines()
            cause = said[-1].removeprefix("error: ") if said else "see its message above"
            raise StackError(f"{name} could not start: {cause}")
        try:
            status = client.get(f"{self.stack.services[name].http}/v1/status").json()
            # Another stack may hold the port, and this one's process be about to fail on it.
            if status["pid"] != self._processes[name].pid:
                return "has not got its port"
        except (httpx.HTTPError, ValueError, LookupError, TypeError):
            return "does not answer"
        if name in ROUTERS and not (status["broker_up"] and all(status["servers_up"])):
            return "cannot reach the broker and both servers"
        if name in ROUTERS and not status["device"]["up"]:
            return _NO_DEVICE
        return None if status["ready"] else "is not ready"

    def wait_ready(self) -> None:
        """Return once every service is ready and the routers reach all the others."""
        waiting, end = list(reversed(self._processes)), time.monotonic() + _START_DEADLINE_S
        with httpx.Client(verify=trust(self.stack.tls_ca), timeout=2, trust_env=False) as client:
            while lacks := {name: why for name in waiting if (why := self._lacks(client, name))}:
                waiting = list(lacks)
                if set(lacks.values()) == {_NO_DEVICE}:
                    end = min(end, time.monotonic() + _DEVICE_DEADLINE_S)
                if time.monotonic() > end:
                    raise StackError("; ".join(f"{name} {why}" for name, why in lacks.items()))
                time.sleep(0.1)
