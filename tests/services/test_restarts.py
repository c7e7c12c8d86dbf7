"""`up` starts a dead service again."""

import json
import os
import signal
import subprocess
from types import SimpleNamespace

import pytest

from bellroute_services.processes import Kept
from tests.stacks import BELLROUTE, eventually, http


def child(status):
    return SimpleNamespace(poll=lambda: status, pid=7)


def test_the_pause_doubles_until_a_child_is_given_up_on():
    started, said = [], []
    kept = Kept("x", child(3), lambda: started.append(now) or child(3))
    for step in range(1000):
        now = 100 + step / 8
        said.append(kept.check(now))
    assert [when - 100 for when in started] == [0.25, 0.875, 2, 4.125, 8.25]
    assert "giving up" in [line for line in said if line][-1]


def test_rare_deaths_are_never_given_up_on():
    kept = Kept("x", child(-9), lambda: child(-9))
    for now in range(100, 2000, 100):
        assert kept.check(now) == "x exited with status -9: restarting it in 0.25 s"
        assert kept.check(now + 1) == "x restarted as process 7"


@pytest.mark.slow
def test_up_brings_every_child_back_and_ends_if_no_router_can_start(tmp_path):
    (token := tmp_path / "token").write_text("word")
    env = os.environ | {"XDG_STATE_HOME": str(tmp_path), "BELLROUTE_ROUTE_TOKEN_FILE": str(token)}
    command, log = [*BELLROUTE, "up", "--free-ports", "--json"], tmp_path / "log"
    with (
        log.open("w") as errors,
        subprocess.Popen(
            command, env=env, cwd=tmp_path, stdout=subprocess.PIPE, stderr=errors
        ) as up,
    ):
        try:
            listing = json.loads(up.stdout.readline())
            for entry in listing.values():
                os.kill(entry["pid"], signal.SIGKILL)
            eventually(lambda: log.read_text().count("restarted as process") == len(listing), 120)
            assert http.get(listing["console"]["http"]).status_code == 200
            routers = [listing[name]["http"] for name in ("router-a", "router-b")]
            job = {"json": {"service_time": 0}, "headers": {"authorization": "Bearer word"}}
            for router in routers:
                eventually(
                    lambda router=router: (
                        http.post(f"{router}/v1/route", **job).json().get("decided_by") == "live"
                    )
                )
            token.unlink()
            for router in routers:
                os.kill(http.get(f"{router}/v1/status").json()["pid"], signal.SIGKILL)
            assert up.wait(300) == 1
        finally:
            up.terminate()
    assert "every router keeps dying" in log.read_text().splitlines()[-1]
