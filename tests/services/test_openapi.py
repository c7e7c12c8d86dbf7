"""Each service against its own OpenAPI spec, with requests that schemathesis makes up."""

import os
import subprocess
import sys

import pytest

from tests.services.wire import assert_unharmed
from tests.stacks import local_stack, url

# A request that fits the schema may still name a run that is not open, or pass an operator's limit.
EXCLUDED = "positive_data_acceptance"


@pytest.fixture(scope="module")
def local():
    limits = {"route_token": "route-token", "max_service_s": 0.01, "max_buffer_s": 0.05}
    with local_stack({"all": limits}) as local:
        yield local


@pytest.mark.slow
@pytest.mark.parametrize("name", ["broker", "router-a", "server-0"])
def test_a_service_keeps_to_its_spec(local, name, tmp_path):
    token = local.stack.control_token if name == "broker" else local.stack.route_token
    # The broker's schema holds every policy's, and covering each boundary of it takes minutes.
    phases = "examples,fuzzing" + ",coverage" * (name != "broker")
    run = subprocess.run(
        [
            *(sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"),
            *("run", url(local, name, "/openapi.json"), "--no-color"),
            *("--header", f"Authorization: Bearer {token}"),
            *("--checks", "all", "--exclude-checks", EXCLUDED),
            *("--phases", phases, "--max-examples", "20", "--seed", "1"),
            *("--suppress-health-check", "all", "--request-timeout", "60"),
        ],
        cwd=tmp_path,
        env=os.environ | {"NO_PROXY": "127.0.0.1"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert_unharmed(local)
