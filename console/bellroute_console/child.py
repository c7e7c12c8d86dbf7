"""A console beside a local stack, as a child process that ends with its parent."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bellroute.errors import StackError
from bellroute_proto.addresses import Stack
from bellroute_services.processes import Child, python_module

PORT = 8780


@contextmanager
def console_for(stack: Stack, port: int, runs: Path) -> Iterator[tuple[Child, str]]:
    """A console's process and URL, on this port of 127.0.0.1 or on a free one for 0."""
    routers = stack.fleet.router_names
    # Passed as variables, since anyone on the machine can read a command line.
    settings = {
        **{name: stack.services[name].http for name in (*routers[:2], "broker")},
        "more_routers": ",".join(stack.services[name].http for name in routers[2:]) or None,
        "server": ",".join(stack.services[name].http for name in stack.fleet.server_names),
        "control_token": stack.control_token,
        "route_token": stack.route_token,
        "tls_ca": stack.tls_ca,
    }
    options = f"--port={port}", f"--runs={runs}", "--exit-on-eof"
    command = python_module("bellroute_cli", "console", *options)
    with Child(command, settings, stdout=subprocess.PIPE) as child:
        url = child.stdout.readline().decode().strip() if child.stdout else ""
        if not url:
            raise StackError("the console could not start: see its message above")
        yield child, url
