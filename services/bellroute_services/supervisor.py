"""The supervisor, which runs a stack's services as child processes on this machine."""

import contextlib
import random
import secrets
import socket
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
from bellroute.experiment.settings import DEFAULT_MEAN_SERVICE_MS, Settings
from bellroute.policies.classical import ALWAYS_BUNCH
from bellroute.policies.strategy import Strategy
from bellroute.versioned import to_json, write_text
from bellroute_proto.addresses import (
    GRPC_OFFSET,
    Endpoint,
    Stack,
    check_live,
    http_ports,
    service_names,
    trust,
)
from bellroute_services.processes import Child, listen, python_module, stop

_HOST = "127.0.0.1"
# Below the range that outgoing connections take.
_PORTS = range(12_000, 32_000)
_UNTIL_EXIT = contextlib.ExitStack()
_START_DEADLINE_S = 120.0
_DEVICE_DEADLINE_S = 15.0
_NO_DEVICE = "cannot reach its device: check the address, the token and TLS"

StackSettings = Mapping[str, Mapping[str, object]]


def free_ports(count: int, claims: contextlib.ExitStack = _UNTIL_EXIT) -> list[int]:
    """Unused TCP ports, which no process gets from this function again until `claims` closes.

    A service binds its port seconds later, and lets go of it to restart. So the claim is on the
    UDP port of the same number, which leaves the TCP port free for the service.
    """
    ports: list[int] = []
    for port in random.SystemRandom().choices(_PORTS, k=1000):
        with contextlib.suppress(OSError), contextlib.ExitStack() as claim, socket.socket() as tcp:
            claim.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind((_HOST, port))
            tcp.bind((_HOST, port))
            claims.enter_context(claim.pop_all())
            ports.append(port)
        if len(ports) == count:
            return ports
    raise StackError("cannot find free ports on 127.0.0.1")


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
        settings: StackSettings | None = None,
        *,
        only: Sequence[str] = (),
        fixed_ports: bool = False,
        show_logs: bool = False,
    ) -> None:
        self._standing, self._settings, self._show_logs = standing, settings or {}, show_logs
        fleet = check_live(standing.fleet)
        self._routers, self._servers = fleet.router_names, fleet.server_names
        names = service_names(fleet)
        self._only, self._fixed_ports = only or names, fixed_ports
        self._claims = contextlib.ExitStack()
        spare = iter(() if fixed_ports else free_ports(2 * len(names), self._claims))
        self._ports = {
            name: (port, port + GRPC_OFFSET) if fixed_ports else (next(spare), next(spare))
            for name, port in http_ports(fleet).items()
        }
        if fixed_ports:
            try:
                for port in (port for name in self._only for port in self._ports[name]):
                    listen(_HOST, port).close()
            except StackError as error:
                raise StackError(f"{error}. Stop what holds it, or give --free-ports") from error
        self.children: dict[str, Child] = {}
        self._tokens = {side: secrets.token_urlsafe(32) for side in fleet.sides}
        self.job_token = secrets.token_urlsafe(32)
        shared = {key: str(value) for key, value in self._settings.get("all", {}).items() if value}
        scheme = "https" if "tls_cert" in shared else "http"
        self.stack = Stack(
            {
                name: Endpoint(f"{scheme}://{_HOST}:{http}", f"{_HOST}:{grpc}")
                for name in names
                for http, grpc in [self._ports[name]]
            },
            shared.get("control_token") or secrets.token_urlsafe(32),
            shared.get("route_token"),
            Path(shared["tls_ca"]) if "tls_ca" in shared else None,
            fleet=fleet,
        )

    def __enter__(self) -> Self:
        self._folder = tempfile.TemporaryDirectory(prefix="bellroute-")
        try:
            self._standing.strategy.save(Path(self._folder.name) / "strategy.json")
            write_text(Path(self._folder.name) / "link.json", to_json(self._standing.link))
            # Routers that start first log their peers as down, which looks like a failure.
            peers = [name for name in self._only if self._show_logs and name not in self._routers]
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
            self.stop(*self._routers)
            self.stop(*self._servers, "broker")
        finally:
            stop(*self.children.values(), deadline_s=0)
            self._claims.close()
            self._folder.cleanup()

    def _settings_of(self, name: str) -> dict[str, object]:
        kind, _, which = name.partition("-")
        values: dict[str, object] = {}
        if isinstance(self._standing.strategy, Strategy):
            values["mean_service_ms"] = self._standing.strategy.mean_service_ms
        for scope in ("all", kind, name):
            values |= self._settings.get(scope, {})
        values.pop("control_token", None)
        http_port, grpc_port = self._ports[name]
        values |= {"host": _HOST, "http_port": http_port, "grpc_port": grpc_port, "exit_on_eof": 1}
        fleet = self.stack.fleet
        values |= asdict(fleet) | {"speeds": ",".join(map(repr, fleet.speeds)) or None}
        if kind != "broker" and "job_token_file" not in values:
            values.setdefault("job_token", self.job_token)
        if kind == "server":
            values["index"] = which
        else:
            values["link"] = Path(self._folder.name) / "link.json"
            values["strategy"] = Path(self._folder.name) / "strategy.json"
            values["coin_seed"] = self._standing.coin_seed
            values["hold_ms"] = self._standing.hold_ms
        if kind == "broker":
            values["control_token"] = self.stack.control_token
            tokens = list(self._tokens.values())
            values |= zip(("token_a", "token_b"), tokens, strict=False)
            values["more_tokens"] = ",".join(tokens[2:]) or None
        if kind == "router":
            values |= {"side": which, "broker_token": self._tokens[which]}
            if not self._fixed_ports:
                # Another stack may get these ports next, and must not take up this one's ids.
                values.setdefault("state_dir", self._folder.name)
            for peer in (*self._servers[:2], "broker"):
                values.setdefault(peer.replace("-", "_"), self.stack.services[peer].grpc)
            more = (self.stack.services[peer].grpc for peer in self._servers[2:])
            values["more_servers"] = ",".join(more) or None
        return values

    def log_of(self, name: str) -> Path:
        """The file that holds a service's log, unless logs are shown."""
        return Path(self._folder.name) / f"{name}.log"

    def _spawn(self, name: str) -> Child:
        with self.log_of(name).open("ab") as log:
            return Child(
                python_module("bellroute_cli", "serve", name.partition("-")[0]),
                self._settings_of(name),
                stdout=sys.stderr if self._show_logs else log,
                stderr=None if self._show_logs else log,
            )

    def start(self, name: str) -> Child:
        """Start a service, or start it again at the same addresses."""
        self.stop(name)
        child = self.children[name] = self._spawn(name)
        self.stack.services[name] = replace(self.stack.services[name], pid=child.pid)
        return child

    def exit_status(self, name: str) -> int | None:
        """A service's exit status, or None while it runs."""
        return self.children[name].poll()

    def stop(self, *names: str) -> None:
        """Stop these services by SIGTERM, and kill any that outlasts its drain."""
        stop(*(self.children[name] for name in names if name in self.children))

    def _waiting_for(self, client: httpx.Client, name: str) -> str | None:
        """What a service is still waiting for, or None if it is ready."""
        if self.exit_status(name) is not None:
            said = self.log_of(name).read_text(errors="replace").strip().splitlines()
            cause = said[-1].removeprefix("error: ") if said else "see its message above"
            raise StackError(f"{name} could not start: {cause}")
        try:
            status = client.get(f"{self.stack.services[name].http}/v1/status").json()
            # Another stack may hold the port, and this one's process be about to fail on it.
            if status["pid"] != self.children[name].pid:
                return "has not got its port"
        except (httpx.HTTPError, ValueError, LookupError, TypeError):
            return "does not answer"
        if name in self._routers and not (status["broker_up"] and all(status["servers_up"])):
            return "cannot reach the broker and every server"
        if name in self._routers and not status["device"]["up"]:
            return _NO_DEVICE
        # Not `ready`, which would wait for real backends: they may start later.
        return None

    def wait_ready(self) -> None:
        """Return once every service answers and the routers reach all the others."""
        waiting, end = list(reversed(self.children)), time.monotonic() + _START_DEADLINE_S
        with httpx.Client(verify=trust(self.stack.tls_ca), timeout=2, trust_env=False) as client:
            while lacks := {
                name: why for name in waiting if (why := self._waiting_for(client, name))
            }:
                waiting = list(lacks)
                if set(lacks.values()) == {_NO_DEVICE}:
                    end = min(end, time.monotonic() + _DEVICE_DEADLINE_S)
                if time.monotonic() > end:
                    raise StackError("; ".join(f"{name} {why}" for name, why in lacks.items()))
                time.sleep(0.1)


def broker_only() -> LocalStack:
    """A stack with only its broker, for a Bell test. It needs no solver, and so starts quickly."""
    strategy = Strategy(
        policy="always-bunch",
        mean_service_ms=DEFAULT_MEAN_SERVICE_MS,
        load=Settings.load,
        split=0.0,
        rules={"always-bunch": ALWAYS_BUNCH},
    )
    # Short enough that a test can watch halves expire.
    return LocalStack(Standing(strategy), {"broker": {"expiry_s": 2.0}}, only=["broker"])
