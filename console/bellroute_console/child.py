"""A console beside a local stack, as a child process that ends with its parent."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bellroute.errors import StackError
from bellroute_loadgen.stack.addresses import SERVERS, Stack

PORT = 8780

_STOP_DEADLINE_S = 40.0


@dataclass(frozen=True)
class Child:
    """A console that is serving."""

    http: str
    process: subprocess.Popen[str]


def _environment(stack: Stack) -> dict[str, str]:
    """The stack goes by variables, since anyone on the machine can read a command line."""
    services = stack.services
    given = {
        "ROUTER_A": services["router-a"].http,
        "ROUTER_B": services["router-b"].http,
        "BROKER": services["broker"].http,
        "SERVER": ",".join(services[name].http for name in SERVERS),
        "CONTROL_TOKEN": stack.control_token,
        "ROUTE_TOKEN": stack.route_token,
        "TLS_CA": stack.tls_ca,
    }
    inherited = {key: text for key, text in os.environ.items() if not key.startswith("BELLROUTE_")}
    return inherited | {f"BELLROUTE_{key}": str(value) for key, value in given.items() if value}


@contextmanager
def console_for(stack: Stack, port: int, runs: Path) -> Iterator[Child]:
    """A console on this port of 127.0.0.1, or on a free one for 0."""
    options = [f"--port={port}", f"--runs={runs}", "--exit-on-eof"]
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "bellroute_cli", "console", *options],
        env=_environment(stack),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            address = process.stdout.readline().strip() if process.stdout else ""
            if not address:
                raise StackError("the console could not start: see its message above")
            yield Child(address, process)
        finally:
            process.terminate()
            try:
                process.wait(_STOP_DEADLINE_S)
            except subprocess.TimeoutExpired:
                process.kill()
