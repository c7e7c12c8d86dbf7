"""Stacks that run side by side never choose the same port."""

import subprocess
import sys
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from bellroute_services.processes import listen
from bellroute_services.supervisor import broker_only, free_ports

ASK = """
import sys
from bellroute_services import supervisor
supervisor._PORTS = [int(sys.argv[1])]
print(*supervisor.free_ports(1))
"""


def offered_elsewhere(port):
    """Whether another process, with only this port to choose from, takes it."""
    command = [sys.executable, "-c", ASK, str(port)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 or "cannot find free ports" in done.stderr, done.stderr
    return done.stdout.split() == [str(port)]


def test_a_chosen_port_is_kept_for_its_service_until_released():
    with ExitStack() as claims:
        (port,) = free_ports(1, claims)
        assert not offered_elsewhere(port)
        listen("127.0.0.1", port).close()
    assert offered_elsewhere(port)


@pytest.mark.slow
def test_a_stack_keeps_a_port_that_no_service_has_bound_until_it_ends():
    with broker_only() as local:
        port = urlsplit(local.stack.services["router-a"].http).port
        assert not offered_elsewhere(port)
    assert offered_elsewhere(port)
