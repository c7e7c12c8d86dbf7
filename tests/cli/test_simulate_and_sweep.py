import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import polars as pl
import psutil
import pytest
from typer.testing import CliRunner

from bellroute.errors import InputError
from bellroute.stats.result import Result
from bellroute_cli.main import app

COMMAND = [sys.executable, "-m", "bellroute_cli"]
ROOT = Path(__file__).parents[2]


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_simulate_prints_and_stores_one_result(tmp_path):
    printed = json.loads(invoke("simulate", "--pairs", 200_000, "--json", "--out", tmp_path).stdout)
    assert printed == json.loads((tmp_path / "report.json").read_text())
    assert printed["valid"] and printed["gain"]["low"] > 0
    assert printed["policies"]["entangled"]["completed"] == 400_000
    assert Result.read(tmp_path / "report.json").kind == "simulate"
    assert "size-interval" in (tmp_path / "report.html").read_text()


def test_simulate_shows_no_mean_for_an_unstable_queue():
    assert (
        "unstable" in invoke("simulate", "--pairs", 999, "--policies", "size-interval:0.2").stdout
    )


@pytest.mark.slow
def test_a_policy_in_the_current_folder_runs_in_a_sweep(tmp_path):
    name = "my_policy:SplitLargeJobs"
    options = ["--vary", "coherence-ms=inf,9", "--fibre-km", "2000", "--policies", name]
    options += ["--pairs", "3000", "--format", "parquet", "--out", str(tmp_path), "--json"]
    printed = subprocess.check_output([*COMMAND, "sweep", *options], cwd=ROOT / "examples")
    perfect, aged = json.loads(printed)["rows"]
    assert perfect["policy"] == name and perfect["split"] < 0.3 < aged["split"]
    stored = pl.read_parquet(tmp_path / "sweep.parquet")
    assert stored["coherence_ms"].to_list() == [float("inf"), 9]


@pytest.mark.parametrize("how", ["--vary=trace", "--trace"])
def test_files_and_their_columns_can_be_varied(tmp_path, how):
    log = tmp_path / "log.csv"
    log.write_text("t,even,odd\n" + "".join(f"{n},1,{1 + 9 * (n % 2)}\n" for n in range(400)))
    options = ["--vary", "size-column=even,odd", f"{how}={log}", "--time-column", "t"]
    options += ["--arrivals", "trace", "--policies", "random", "--out", tmp_path, "--workers", 1]
    shown = invoke("sweep", *options).stdout
    even, odd = json.loads((tmp_path / "sweep.json").read_text())["rows"]
    assert even["sent"] == 400 and even["wait"] < odd["wait"] and "random" in shown


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--vary", "lode=1"], "cannot vary 'lode': choose from load, split"),
        (["--vary", "load=high"], "load must be a number, not 'high'"),
        (["--vary", "seed=1.5"], "seed must be a whole number"),
        (["--vary", "fidelity=1,2"], "at fidelity=2.0: fidelity must be"),
        (["--vary", "seed=1", "--format", "xls"], "format must be csv or parquet"),
        (["--vary", "seed=1", "--workers", "0"], "workers must be"),
    ],
)
def test_a_bad_sweep_writes_nothing(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        invoke("sweep", *options, "--out", tmp_path / "new")
    assert not (tmp_path / "new").exists()


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_stopped_sweep_leaves_no_process_and_carries_on(stop, tmp_path):
    options = ["sweep", "--policies", "random", "--workers", "1", "--out", str(tmp_path)]
    # The last point would run for days, so the sweep is always stopped part way.
    endless = [*COMMAND, *options, "--vary", f"pairs=1000,2000,{10**13}"]
    first = subprocess.Popen(
        endless, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    try:
        until(lambda: len(list(tmp_path.glob("points/*.json"))) == 2)
        children = psutil.Process(first.pid).children()
        os.kill(first.pid, stop)
        assert first.wait(120) != 0
    finally:
        first.kill()
    until(lambda: not any(map(alive, children)))
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.glob("points/*.json")}

    again = invoke(*options, "--vary", "pairs=1000,2000,3000", "--json")
    assert "2 of 3 points are already done" in again.stderr
    assert [row["sent"] for row in json.loads(again.stdout)["rows"]] == [2000, 4000, 6000]
    assert children and all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())


@pytest.mark.parametrize("words", ["simulate", "sweep --vary seed=1,2 --workers 2", "bench"])
@pytest.mark.slow
def test_what_a_policy_prints_stays_out_of_the_result(words, tmp_path):
    (tmp_path / "chatty.py").write_text(
        "print('loaded')\n"
        "class P:\n"
        "    def __init__(self): print('made')\n"
        "    def server(self, job, outcome): return job.side\n"
    )
    command = [*COMMAND, *words.split(), "--policies", "chatty:P", "--pairs", "20", "--json"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert json.loads(run.stdout)["format_version"] == 1
    assert "loaded" in run.stderr and "made" in run.stderr
