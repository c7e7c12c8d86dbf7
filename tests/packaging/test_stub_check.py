"""The check that the stubs match the .proto files can fail, and `make stubs` cures it."""

import os
import sys
from pathlib import Path

from tests.packaging.checkout import copy_checkout, environment, run


def test_a_changed_proto_file_fails_the_check_until_the_stubs_are_written_again(tmp_path):
    checkout = copy_checkout(tmp_path)
    tools = environment(PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    with (checkout / "proto/bellroute_proto/v1/common.proto").open("a") as proto:
        proto.write("message Added {}\n")
    stale = run("bash", ".ci/check-stubs", cwd=checkout, env=tools, statuses=(1,))
    assert "make stubs" in stale.stderr
    assert "Added" in stale.stdout
    run("bash", "proto/generate.sh", cwd=checkout, env=tools)
    run("bash", ".ci/check-stubs", cwd=checkout, env=tools)
