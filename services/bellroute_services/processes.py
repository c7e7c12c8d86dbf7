"""Starting, restarting and stopping child processes, and binding their ports."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bellroute.errors import StackError

_PREFIX = "BELLROUTE_"
# Longer than a service takes to drain, or the console to save a run.
_STOP_DEADLINE_S = 40.0
FIRST_PAUSE_S = 0.25
MAX_RESTARTS = 5
# A child that has run this long has its earlier deaths forgiven.
STEADY_S = 60.0


class Child(subprocess.Popen[bytes]):
    """A child process, which is stopped at the end of a `with` block.

    It has its own session, so Ctrl-C reaches only the parent, which stops its children in order.
    Its standard input is a pipe that closes however the parent ends: see `terminate_at_eof`.
    Its only `BELLROUTE_*` variables are `settings`, since the parent's may hold tokens.
    """

    def __init__(
        self, command: Sequence[str], settings: Mapping[str, object] | None = None, **options: Any
    ) -> None:
        env = {key: value for key, value in os.environ.items() if not key.startswith(_PREFIX)}
        for key, value in (settings or {}).items():
            if value is not None:
                env[_PREFIX + key.upper().replace("-", "_")] = str(value)
        options.setdefault("stdin", subprocess.PIPE)
        super().__init__(command, env=env, start_new_session=True, **options)

    def __exit__(self, *_: object) -> None:
        stop(self)


def python_module(module: str, *arguments: str) -> list[str]:
    """The command that runs a module, with the working directory kept off its import path."""
    return [sys.executable, "-P", "-m", module, *arguments]


def stop(*children: Child, deadline_s: float = _STOP_DEADLINE_S) -> None:
    """Send SIGTERM and wait. Kill any child that outlasts the deadline, or if interrupted."""
    try:
        for child in children:
            child.terminate()
            child.send_signal(signal.SIGCONT)
        for child in children:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(deadline_s)
    finally:
        for child in children:
            child.kill()
            child.wait()
            for pipe in filter(None, (child.stdin, child.stdout)):
                pipe.close()


def terminate_at_eof() -> None:
    """Send this process SIGTERM when its standard input closes, as it does if the parent dies."""

    def watch() -> None:
        while os.read(0, 4096):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def listen(host: str, port: int) -> socket.socket:
    """A listening socket with TCP_NODELAY, or an error that says why the port cannot be used."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=4096)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise StackError(f"cannot listen on {host} port {port}: {cause}") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@dataclass
class Kept:
    """A child that is restarted after a pause that doubles, until it has died too often."""

    name: str
    child: Child
    start: Callable[[], Child]
    given_up: bool = False
    _restarts: int = 0
    _started_at: float = 0.0
    _due: float | None = None

    def check(self, now: float) -> str | None:
        """Do what is due at this monotonic time, and say what happened, if anything did."""
        if self.given_up or (status := self.child.poll()) is None:
            return None
        if self._due is None:
            if now - self._started_at > STEADY_S:
                self._restarts = 0
            died = f"{self.name} exited with status {status}"
            if self._restarts >= MAX_RESTARTS:
                self.given_up = True
                return f"error: {died}, after {MAX_RESTARTS} restarts in a row: giving up on it"
            pause_s = FIRST_PAUSE_S * 2**self._restarts
            self._due = now + pause_s
            return f"{died}: restarting it in {pause_s:g} s"
        if now < self._due:
            return None
        self._restarts, self._started_at, self._due = self._restarts + 1, now, None
        try:
            self.child = self.start()
        except (StackError, OSError) as error:
            return f"{self.name}: {error}"
        return f"{self.name} restarted as process {self.child.pid}"
