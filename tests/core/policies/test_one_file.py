"""A policy that is added to the package as one file turns up everywhere."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bellroute
from tests.stacks import BELLROUTE, http

pytestmark = pytest.mark.slow

PROJECT = Path(__file__).parents[3]
EXAMPLE = PROJECT / "examples" / "cut.py"
# Two pools of one server each, which a proxy can run by itself.
EXPORTED = """
from dataclasses import dataclass
from typing import Literal

from bellroute.policies.policy import Elementwise
from bellroute.policies.policy import ProxyForm


@dataclass(frozen=True)
class Lanes(Elementwise):
    "Large jobs go to server 1."

    size: float
    kind: Literal["lanes"] = "lanes"

    uses_pair_index = False
    tuning = (1.5, 2.0)

    def choose(self, job):
        return job.size > self.size

    def proxy_form(self, fleet):
        return ProxyForm(ends=(1, 2), cuts=((self.size, 0.5),))
"""


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """How to start a process that sees the package with those two policies more."""
    folder, real = tmp_path_factory.mktemp("one-file"), Path(bellroute.__file__).parent
    package = folder / "path" / "bellroute"
    shutil.copytree(real / "policies", package / "policies")
    shutil.copy(EXAMPLE, package / "policies")
    (package / "policies" / "lanes.py").write_text(EXPORTED)
    for entry in real.iterdir():
        if entry.name != "policies":
            (package / entry.name).symlink_to(entry)
    paths = os.pathsep.join(map(str, (package.parent, PROJECT / "docs" / "scripts")))
    changed = {"PYTHONPATH": paths, "COLUMNS": "400", "XDG_STATE_HOME": str(folder)}
    # Kernels that were compiled at this path must not reach the real package's cache.
    changed["NUMBA_CACHE_DIR"] = str(folder / "kernels")
    return {"cwd": folder, "env": os.environ | changed, "text": True}


def output(place, *command):
    return subprocess.run(command, stdout=subprocess.PIPE, timeout=600, **place).stdout


def result(place, *words):
    return json.loads(output(place, *BELLROUTE, *words, "--json"))


def test_the_contributors_page_shows_this_file():
    shown = EXAMPLE.read_text().split("\n\n\n", 1)[1]
    assert shown in (PROJECT / "docs" / "contributing.md").read_text()


def test_the_help_and_the_docs_table(place):
    assert "cut[:SIZE]" in output(place, *BELLROUTE, "simulate", "--help")
    table = output(place, sys.executable, "-c", "import reference; print(reference.policies())")
    assert "cut[:SIZE]" in table and "Router A sends jobs above a size" in table


@pytest.mark.parametrize("command", ["simulate", "bench"])
def test_it_runs(place, command):
    found = result(place, command, "--policies", "cut:1.5", "--pairs", "40")
    assert found["config"]["rules"] == {"cut:1.5": {"size": 1.5, "kind": "cut"}}
    assert found["policies"]["cut:1.5"]["completed"] == 80


def test_frontier_and_advice_try_the_range_that_it_declares(place):
    rivals = result(place, "frontier", "--points", "2", "--pairs", "2000")["rivals"]
    assert [rivals["cut"][end]["policy"] for end in (0, -1)] == ["cut:0.25", "cut:4"]
    assert [rivals["lanes"][end]["policy"] for end in (0, -1)] == ["lanes:1.5", "lanes:2"]
    policies = result(place, "advise", "--pairs", "2000")["policies"]
    (tuned,) = (name for name in policies if name.startswith("cut:"))
    assert 0.25 <= float(tuned[4:]) <= 4


def test_a_proxy_runs_it_as_it_does_the_same_built_in_policy(place):
    flags = "--backend", "127.0.0.1:9000,127.0.0.1:9001", "--mean-service-ms", "100"

    def settings(name):
        folder = place["cwd"] / name
        command = "export", "nginx", "--policy", f"{name}:1.75", "--out", folder
        output(place, *BELLROUTE, *command, *flags)
        lines = (folder / "nginx.conf").read_text().replace(str(folder), "").splitlines()
        return [line for line in lines if not line.lstrip().startswith("#")]

    assert settings("lanes") == settings("size-interval")


def test_up_runs_it_and_the_console_offers_it(place):
    command = [*BELLROUTE, "up", "--policy", "cut:2", "--free-ports", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **place) as up:
        try:
            at = {name: each["http"] for name, each in json.loads(up.stdout.readline()).items()}
            servers = [
                http.post(f"{at[router]}/v1/decide", json={"service_time": time}).json()["server"]
                for router in ("router-a", "router-b")
                for time in (0.009, 0.011)
            ]
            assert servers == [0, 1, 1, 0]
            assert 'value="cut"' in http.get(at["console"]).text
        finally:
            up.terminate()
