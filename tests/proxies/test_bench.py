"""`bellroute bench` through two proxies, whose backends are the stack's own servers."""

import json
from types import SimpleNamespace

import pytest

from bellroute_proto.addresses import ROUTERS, SERVERS
from tests.proxies.programs import both
from tests.stacks import bellroute, url

pytestmark = pytest.mark.slow


def bench(local, proxies, folder, *flags):
    stack = [word for name in (*ROUTERS, "broker") for word in (f"--{name}", url(local, name))]
    stack += ["--control-token", local.stack.control_token]
    stack += [word for each in proxies for word in ("--proxy", each.url)]
    done = bellroute("bench", *stack, *flags, "--out", folder / "run", "--json")
    # A busy machine can spoil the timing, on which the inferred gain does not depend.
    assert done.returncode in (0, 3), done.stderr
    return json.loads(done.stdout)


@pytest.fixture
def servers(shared_stack):
    return SimpleNamespace(addresses=[url(shared_stack, name) for name in SERVERS])


def test_the_gain_is_resolved(proxy, shared_stack, servers, tmp_path):
    # Gently, since a proxy passes over a backend that a starved machine has let back up.
    flags = ("--policies", "classical,entangled", "--pairs", 1000, "--mean-service-ms", 6)
    flags += ("--sizes", "values:1,10", "--load", 0.5, "--split", 0.334)
    with both(proxy, shared_stack, servers, tmp_path, deadline_ms=60_000) as proxies:
        result = bench(shared_stack, proxies, tmp_path, *flags)
    assert [each["failed"] for each in result["policies"].values()] == [0, 0]
    # On a starved machine a router can miss HAProxy's checks for a second or two.
    decided_by = result["policies"]["classical"]["decided_by"]
    assert set(decided_by) <= {"classical", "no-router"} and decided_by["classical"] > 1500
    assert result["gain"]["low"] > 0
    # HAProxy drops a log line rather than wait for another thread's.
    assert all(1800 < each.log.read_text().count("POST /v1/serve") <= 2000 for each in proxies)


def test_proxies_that_decide_alone_compare_nothing(shared_stack, servers, tmp_path):
    with both("nginx", shared_stack, servers, tmp_path, policy="round-robin") as proxies:
        result = bench(shared_stack, proxies, tmp_path, "--pairs", 50)
    assert {each["decided_by"]["proxy"] for each in result["policies"].values()} == {100}
    assert any("run one policy by themselves" in each for each in result["problems"])
