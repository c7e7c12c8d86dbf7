"""`bellroute advise`, as a user runs it."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bellroute import Experiment, Trace
from bellroute.experiment.workload import make_workload
from bellroute.policies.strategy import Strategy
from bellroute.simulator.run import run_on
from tests.browser import PHONE, open_page
from tests.stacks import http

EXAMPLE = Path(__file__).parents[2] / "examples" / "requests.csv"
COLUMN = "=<img src=x onerror=alert(1)>[red]"
LOG = "<b>my $(log)[bold].csv"


def bellroute(*words, cwd, stdin=None):
    command = [sys.executable, "-m", "bellroute_cli", *map(str, words)]
    return subprocess.run(command, cwd=cwd, input=stdin, capture_output=True, text=True)


@pytest.fixture(scope="module")
def advised(tmp_path_factory):
    folder = tmp_path_factory.mktemp("advise")
    (folder / LOG).write_text(EXAMPLE.read_text().replace("service_ms", COLUMN))
    options = ["--size-column", COLUMN, "--estimate-column", "estimated_ms", "--fidelity", "0.97"]
    options += ["--seconds-per-unit", "0.001", "--pairs", "300", "--out", "my advice"]
    done = bellroute("advise", LOG, *options, cwd=folder)
    assert done.returncode == 0, done.stderr
    lines = [line for line in done.stdout.splitlines() if line.startswith("  bellroute ")]
    return folder, done.stdout, [shlex.split(line) for line in lines]


def test_the_files_agree_with_each_other(advised):
    folder = advised[0] / "my advice"
    advice, strategy = (
        json.loads((folder / "advice.json").read_text()),
        Strategy.read(folder / "strategy.json"),
    )
    assert advice["format_version"] == 1
    assert advice["workload"]["requests"] == 4000
    assert strategy.policy == advice["recommended"]
    assert strategy.mean_service_ms == pytest.approx(advice["workload"]["mean_size"])
    assert 0.5 < strategy.estimate_weight < 1


def test_the_printed_commands_keep_every_word_and_run_the_same_workload(advised):
    folder, _, (bench, up, export) = advised
    strategy = ["--strategy", "my advice/strategy.json"]
    assert up == ["bellroute", "up", *strategy, "--fidelity", "0.97"]
    assert export[:5] == ["bellroute", "export", "nginx", *strategy]
    assert bench[:8] == ["bellroute", "bench", *strategy, "--trace", LOG, "--arrivals", "trace"]
    assert COLUMN in bench
    done = bellroute("simulate", *bench[2:], "--json", cwd=folder)
    assert done.returncode == 0, done.stderr
    advice = json.loads((folder / "my advice" / "advice.json").read_text())
    ran = json.loads(done.stdout)["config"]
    assert list(ran["rules"]) == [advice["recommended"], advice["runner_up"]]
    assert ran["rules"] == advice["strategy"]["rules"]
    assert ran["estimate_weight"] == advice["strategy"]["estimate_weight"]
    for option in ("load", "mean_service_ms", "arrivals", "link"):
        assert ran["settings"][option] == advice["settings"][option]


def test_a_users_text_stays_text_in_the_terminal_and_the_page(advised):
    folder, printed, _ = advised
    assert LOG in printed
    assert COLUMN in printed
    with open_page(folder / "my advice" / "report.html", PHONE) as visit:
        assert visit.errors == visit.requests == []
        assert visit.plots == 3
        assert not visit.overflows
        assert LOG in visit.text
        assert COLUMN in visit.text
        assert visit.page.locator("img, main b").count() == 0
        assert visit.text.index("Advice: ") < visit.text.index("one job at a time")


def test_json_from_standard_input_stands_alone_and_writes_nothing(tmp_path):
    words = ["--trace", "-", "--arrivals", "poisson", "--pairs", "200", "--json"]
    done = bellroute("advise", *words, cwd=tmp_path, stdin=EXAMPLE.read_text())
    advice = json.loads(done.stdout)
    assert advice["workload"]["mean_size"] == pytest.approx(5.05, abs=0.01)
    assert advice["recommended"] in advice["policies"]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([EXAMPLE, "--trace", EXAMPLE], "give the log once"),
        ([EXAMPLE, "--seconds-per-unit", "1"], "--seconds-per-unit must be 0.001"),
    ],
)
@pytest.mark.slow
def test_a_mistake_gets_one_message(words, cause, tmp_path):
    done = bellroute("advise", *words, cwd=tmp_path)
    assert done.returncode == 1
    assert cause in done.stderr
    assert len(done.stderr.strip().splitlines()) == 1


@pytest.mark.slow
def test_from_rotated_logs_through_the_printed_command_to_the_advised_shares(tmp_path):
    rng = np.random.default_rng(0)
    sizes_ms = rng.lognormal(0, 1, 3000) * 44
    times = (1.7e9 + rng.exponential(0.06, 3000).cumsum()).round(3)
    for name, rows in (("log.1.csv", slice(1500)), ("log.csv", slice(1500, None))):
        lines = (f"{at},{ms:.1f}\n" for at, ms in zip(times[rows], sizes_ms[rows], strict=True))
        (tmp_path / name).write_text("timestamp,duration_ms\n" + "".join(lines))
    words = ("log.csv", "log.1.csv", "--pairs", 1500, "--min-throughput", 0.5, "--out", "advice")
    printed = bellroute("advise", *words, cwd=tmp_path).stdout.splitlines()
    (up,) = (shlex.split(line) for line in printed if line.strip().startswith("bellroute up"))
    strategy = Strategy.read(tmp_path / "advice" / "strategy.json")
    assert strategy.mean_service_ms == pytest.approx(sizes_ms.mean(), rel=1e-3)
    # A tuned table ties with it, and one cut is simpler.
    assert strategy.policy.startswith("size-interval")

    command = [sys.executable, "-m", "bellroute_cli", *up[1:], "--free-ports", "--json"]
    environment = os.environ | {"XDG_STATE_HOME": str(tmp_path)}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE) as stack:
        try:
            listing = json.loads(stack.stdout.readline())
            servers = [
                http.post(
                    listing[f"router-{'ab'[row % 2]}"]["http"] + "/v1/decide",
                    json={"service_time": ms / 1e3, "pair_index": row // 2},
                ).json()["server"]
                for row, ms in enumerate(sizes_ms.tolist())
            ]
        finally:
            stack.terminate()
    log = Trace(sizes_ms, times - times[0])
    advised = Experiment(trace=log, arrivals="trace", pairing="paired", load=strategy.load)
    workload = make_workload(advised, 0)
    expected = run_on(advised, strategy.rules[strategy.policy], workload).server
    # The shares of the jobs and of the work, within what fresh coins can change.
    assert np.mean(servers) == pytest.approx(expected.mean(), abs=0.06)
    work = np.average(servers, weights=sizes_ms)
    assert work == pytest.approx(np.average(expected, weights=workload.size), abs=0.08)
    assert 0.3 < work < 0.7
