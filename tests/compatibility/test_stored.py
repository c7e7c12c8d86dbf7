"""What users stored in format version 1 opens whole.

The commands wrote the files in v1/, and only their JSON's white space and their pages are left
out. Never write them again: a new format version gets a folder of its own beside it.
"""

import json
import shutil
from pathlib import Path

import pytest

from bellroute import Advice, Experiment, Link, Result, Strategy, find_link, read_trace, simulate
from bellroute.versioned import to_data
from tests.stacks import bellroute

V1 = Path(__file__).with_name("v1")
READERS = {
    "strategy.json": Strategy,
    "advice/strategy.json": Strategy,
    "advice/advice.json": Advice,
    "bench/report.json": Result,
    "simulate/report.json": Result,
    "sweep/points/a94967b566b33f225f39f25216b9dbe2.json": Result,
    "sweep/points/d27ce8fe2788be69a929070963693bbc.json": Result,
}


def leaves(data, place=()):
    """Each value in JSON data, under the keys that lead to it."""
    if not isinstance(data, dict | list):
        return {place: data}
    parts = data.items() if isinstance(data, dict) else enumerate(data)
    return {at: leaf for key, part in parts for at, leaf in leaves(part, (*place, key)).items()}


def stored(name):
    return json.loads((V1 / name).read_text())


@pytest.mark.parametrize("name", READERS)
def test_every_value_is_read(name):
    assert leaves(to_data(READERS[name].read(V1 / name))).items() >= leaves(stored(name)).items()


def test_a_link_file_is_the_same_link():
    assert find_link(str(V1 / "link.toml")) == Link(0.99, 0.95, 0.001, 1600, 10, 4, 500, 50)


def test_a_strategy_still_does_what_it_was_solved_for():
    """Margins are over five standard errors of a million pairs."""
    strategy, link = Strategy.read(V1 / "strategy.json"), find_link(str(V1 / "link.toml"))
    result = simulate(Experiment(strategy=strategy, link=link, pairs=10**6))
    splits = [result.policies[name].split.mean for name in strategy.rules]
    assert splits == pytest.approx([0.2, 0.2, 0.30366], abs=0.003)
    assert result.gain.mean == pytest.approx(0.0663, abs=0.008)


@pytest.mark.parametrize("kind", ["bench", "simulate"])
def test_a_runs_folder_gives_its_report_again(kind, tmp_path):
    folder, before = shutil.copytree(V1 / kind, tmp_path / kind), stored(f"{kind}/report.json")
    again = json.loads(bellroute("report", folder, "--json").stdout)
    figures, now = leaves(before["policies"]), leaves(again["policies"])
    assert {place: now[place] for place in figures} == pytest.approx(figures)
    assert again["verdict"] == before["verdict"]
    assert "entangled" in (folder / "report.html").read_text()


def test_a_runs_records_are_a_request_log():
    assert len(read_trace(V1 / "bench" / "requests.csv", need_times=True).sizes) == 24


def test_a_sweep_carries_on_and_loses_nothing(tmp_path):
    folder = shutil.copytree(V1 / "sweep", tmp_path / "sweep")
    grid = ("--vary", "split=0.2,0.3,0.4", "--pairs", 2000, "--policies", "entangled,classical")
    rows = json.loads(bellroute("sweep", *grid, "--out", folder, "--json").stdout)["rows"]
    assert len(rows) == 6 and rows[0].keys() >= stored("sweep/sweep.json")["rows"][0].keys()
    kept = {path.read_bytes() for path in folder.rglob("*.*")}
    assert {path.read_bytes() for path in (V1 / "sweep").rglob("*.*")} <= kept
