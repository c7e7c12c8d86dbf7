"""What users stored in format version 1 opens whole.

Release 0.1.0 wrote the results in v1/ and v1-more/, and only their JSON's white space and their
pages are left out. Never write them again: a new format version gets a folder of its own.
Release 0.3.0 wrote games-v1/ and laboratory-v1/.
"""

import json
import re
import shutil
from pathlib import Path

import pytest

from bellroute import (
    Certificate,
    Experiment,
    GameSolution,
    GameStrategy,
    Link,
    Manifest,
    Strategy,
    certify,
    find_link,
    read_trace,
    simulate,
)
from bellroute.quantum.measurements import read_counts
from bellroute.reports.files import locate
from bellroute.stats.game import GameResult
from bellroute.versioned import to_data
from tests.stacks import bellroute

HERE = Path(__file__).parent
V1, MORE = HERE / "v1", HERE / "v1-more"
FILES = sorted(str(path.relative_to(HERE)) for path in HERE.glob("v1*/**/*.json"))
STRATEGIES = [name for name in FILES if "strategy" in name]
RESULTS = [name for name in FILES if not re.search(r"strategy|/run.json|/link.json", name)]
RUNS = [name.removesuffix("/run.json") for name in FILES if name.endswith("/run.json")]

# Where a migration puts a value: by format, a pattern for its old place and the new place.
# A place is the keys that lead to it, such as "policies/entangled/wait/mean".
MOVED = {
    "bellroute-report": [("^finding/", "stored_text/finding/")],
}
# One of its waits is 42% from the replay's, which passed while any error of 0.05 did.
NO_LONGER_VALID = "v1-more/bench-fleet"


def leaves(data, place=""):
    """Each value in JSON data, under the keys that lead to it."""
    if not isinstance(data, dict | list):
        return {place[1:]: data}
    parts = data.items() if isinstance(data, dict) else enumerate(data)
    return {at: leaf for key, part in parts for at, leaf in leaves(part, f"{place}/{key}").items()}


def stored(name):
    return json.loads((HERE / name).read_text())


def lost(before, opened):
    """The stored values that are not in the opened object, at their place of today."""
    data = json.loads(opened.to_json()) if hasattr(opened, "to_json") else to_data(opened)
    now, missing = leaves(data), {}
    for place, value in leaves(before).items():
        for old, new in MOVED.get(before.get("format"), ()):
            place = re.sub(old, new, place)
        if not place.endswith("format_version") and now.get(place, ...) != value:
            missing[place] = value
    return missing


@pytest.mark.parametrize(
    ("name", "kind"),
    [("strategy", GameStrategy), ("solution", GameSolution), ("game-result", GameResult)],
)
def test_a_games_file_loses_no_value(name, kind):
    name = f"games-v1/{name}.json"
    assert lost(stored(name), kind.read(HERE / name)) == {}


def test_a_manifest_and_a_certificate_lose_no_value():
    folder = HERE / "laboratory-v1"
    for name, kind in (
        (folder / "manifest.json", Manifest),
        (folder / "certificate.json", Certificate),
    ):
        facts = {k: v for k, v in stored(name).items() if k not in ("finding", "assumed")}
        assert lost(facts, kind.read(name)) == {}
    found = certify(folder / "counts.json", manifest=folder)
    assert (found.gain.mean, found.gain.low) == pytest.approx((0.2359, 0.2146), abs=1e-4)


@pytest.mark.parametrize("name", STRATEGIES)
def test_a_strategy_loses_no_value(name, tmp_path):
    strategy = Strategy.read(HERE / name)
    assert lost(stored(name), strategy) == {}
    strategy.save(tmp_path / "again.json")
    assert to_data(Strategy.read(tmp_path / "again.json")) == to_data(strategy)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_loses_no_value_and_is_drawn(name, tmp_path):
    path, kind = locate(HERE / name)
    result = kind.result_class().read(path)
    withdrawn = {"valid", "verdict"} if name.startswith(NO_LONGER_VALID) else set()
    assert lost(stored(name), result).keys() == withdrawn
    assert type(result).read(result.save(tmp_path / "again.json")).to_json() == result.to_json()
    assert len(repr(result)) > 40
    assert "<table" in result.save(tmp_path / "page.html").read_text()
    assert len(result.save(tmp_path / "rows.csv").read_text().splitlines()) > 1


def test_the_samples_hold_every_kind_of_result_and_policy():
    assert len({stored(name)["format"] for name in RESULTS}) == 9
    values = (each for name in STRATEGIES for each in leaves(stored(name)).items())
    assert len({kind for place, kind in values if place.endswith("/kind")}) == 20


@pytest.mark.slow
def test_every_kind_of_policy_splits_as_it_did():
    """The stored figures are that release's. The margin is four standard errors of one run."""
    strategy = Strategy.read(MORE / "strategy-every-kind.json")
    options = {"sizes": "values:1,10", "load": 0.1, "split": 0.69, "pairs": 2000}
    result = simulate(Experiment(strategy=strategy, policies=tuple(strategy.rules), **options))
    splits = {name: figures.split.mean for name, figures in result.policies.items()}
    rows = (line.split(",") for line in (MORE / "every-kind-splits.csv").read_text().split())
    assert splits == pytest.approx({name: float(split) for name, split in rows}, abs=0.05)


def test_a_link_file_is_the_same_link():
    hardware = {"pair_rate_hz": 1600, "memory_slots": 4}
    assert find_link(V1 / "link.toml") == Link(
        fidelity=0.99,
        availability=0.95,
        readout_error=0.001,
        fibre_km=10,
        coherence_ms=500,
        cutoff_ms=50,
        **hardware,
    )
    saved = find_link(MORE / "link.json")
    assert lost(stored("v1-more/link.json"), saved) == {}
    assert find_link(MORE / "link-state.toml") == Link(
        state=saved.state, readout_error_a=(0.002, 0.01), t2_ms=100, **hardware
    )
    replayed = find_link(MORE / "link-pairs.toml")
    assert (replayed.noise, replayed.fidelity) == ("dephasing", pytest.approx(0.975, abs=1e-4))


def test_a_bell_tests_counts_are_read():
    assert read_counts(MORE / "bell-counts.csv").chsh == pytest.approx(2.951, abs=1e-3)


def test_a_strategy_still_does_what_it_was_solved_for():
    """Margins are over five standard errors of a million pairs."""
    strategy, link = Strategy.read(V1 / "strategy.json"), find_link(str(V1 / "link.toml"))
    result = simulate(Experiment(strategy=strategy, link=link, pairs=10**6))
    splits = [result.policies[name].split.mean for name in strategy.rules]
    assert splits == pytest.approx([0.2, 0.2, 0.30366], abs=0.003)
    assert result.gain.mean == pytest.approx(0.0663, abs=0.008)


@pytest.mark.parametrize("name", [*RUNS, "v1/simulate"])
def test_a_runs_folder_gives_its_report_again(name, tmp_path):
    folder, before = shutil.copytree(HERE / name, tmp_path / "run"), stored(f"{name}/report.json")
    again = json.loads(bellroute("report", folder, "--json").stdout)
    figures, now = leaves(before["policies"]), leaves(again["policies"])
    for place, value in figures.items():
        # That release left out each server's last idle spell, which counts in runs this short.
        if "throughput" not in place:
            assert now[place] == pytest.approx(value), place
        elif place.endswith("/mean"):
            assert now[place] == pytest.approx(value, abs=0.06), place
    assert again["verdict"] == ("invalid" if name == NO_LONGER_VALID else before["verdict"])
    assert all(policy in (folder / "report.html").read_text() for policy in before["policies"])


def test_a_runs_records_are_a_request_log():
    assert len(read_trace(V1 / "bench" / "requests.csv", need_times=True).sizes) == 24


@pytest.mark.slow
def test_a_sweep_carries_on_and_loses_nothing(tmp_path):
    folder = shutil.copytree(V1 / "sweep", tmp_path / "sweep")
    grid = ("--vary", "split=0.2,0.3,0.4", "--pairs", 2000, "--policies", "entangled,classical")
    rows = json.loads(bellroute("sweep", *grid, "--out", folder, "--json").stdout)["rows"]
    assert len(rows) == 6 and rows[0].keys() >= stored("v1/sweep/sweep.json")["rows"][0].keys()
    kept = {path.read_bytes() for path in folder.rglob("*.*")}
    assert {path.read_bytes() for path in (V1 / "sweep").rglob("*.*")} <= kept
