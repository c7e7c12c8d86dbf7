"""The map of verdicts: its edges, its report and where it runs."""

import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from bellroute import Experiment, InputError, Regimes, regimes
from bellroute.studies.regimes import edge_of
from bellroute_cli.main import app

SHORT = Experiment(sizes="values:1,10", pairs=20_000)
GRID = {"loads": (0.2, 0.02), "splits": (0.4,), "lags": (0, 4)}


@pytest.fixture(scope="module")
def mapped():
    calls = []
    return regimes(SHORT, **GRID, workers=1, progress=lambda *call: calls.append(call)), calls


@pytest.mark.slow
def test_the_edges_lie_between_a_proved_and_a_beaten_load(mapped):
    found, calls = mapped
    assert [cell.verdict for cell in found.cells] == ["proved", "beaten"]
    (edge,) = found.edges
    assert edge.proved_to_load == edge.unbeaten_to_load == 0.02
    near = edge_of([found.cells[0], replace(found.cells[1], load=0.04)])
    assert 0.02 <= near.proved_to_load < near.unbeaten_to_load < 0.04
    assert edge.then_beaten_by == found.cells[1].rival.name
    assert calls[0] == (0, 3) and (1, 3) in calls and calls[-1] == (3, 3)


@pytest.mark.slow
def test_the_lead_is_gone_once_the_gap_outlasts_the_largest_job(mapped):
    together, apart = mapped[0].lagged
    assert (together.load, together.lag, apart.lag) == (0.02, 0, 4)
    assert together.rival.lead.low > 0.05
    assert apart.rival.lead.mean < 0


@pytest.mark.slow
def test_it_is_a_result_like_any_other(mapped, tmp_path):
    found = mapped[0]
    assert Regimes.read(found.save(tmp_path / "regimes.json")) == found
    assert list(found.to_frame()["verdict"]) == ["proved", "beaten"]
    assert len(found.plot().layout.shapes) == 2
    assert found.save(tmp_path / "lag.png", "lag").stat().st_size
    assert "provably beat every classical policy" in repr(found)
    assert CliRunner().invoke(app, ["report", str(tmp_path)]).exit_code == 0
    assert "Every cell" in (tmp_path / "regimes.html").read_text()


def test_the_command_prints_the_edges_as_json(tmp_path):
    options = ["--sizes", "values:1,10", "--fidelity", "0.6", "--pairs", "20000"]
    grid = ["--loads", "0.02", "--splits", "0.4"]
    ran = CliRunner().invoke(app, ["regimes", *options, *grid, "--out", str(tmp_path), "--json"])
    data = json.loads(ran.stdout)
    assert data["edges"][0]["proved_to_load"] is data["edges"][0]["unbeaten_to_load"] is None
    assert data["lagged"] == [] and data["settings"]["order"] == "short-first"
    assert "Nowhere on this map" in (tmp_path / "regimes.html").read_text()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_map(mapped):
    distributed = pytest.importorskip("distributed")
    here = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **here) as cluster:
        found = regimes(
            SHORT, **GRID | {"loads": [0.2], "lags": []}, scheduler=cluster.scheduler_address
        )
    assert found.cells == mapped[0].cells[1:]


@pytest.mark.parametrize(
    ("experiment", "options", "message"),
    [
        (SHORT, {"loads": [1.0]}, "loads must be from"),
        (SHORT, {"loads": []}, "one or more"),
        (SHORT, {"loads": 0.1}, "a list of numbers"),
        (SHORT, {"splits": "0.5"}, "a list of numbers"),
        (SHORT, {"lags": [float("nan")]}, "lags must be from"),
        (SHORT, {"splits": [0.5] * 51}, "at most 50"),
        (SHORT, {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "either"),
        (Experiment(pairs=10), {}, "pairs must be from"),
        (Experiment(arrivals="mmpp:0.1"), {}, "does not apply"),
    ],
)
def test_bad_input_is_refused_before_any_work(experiment, options, message):
    with pytest.raises(InputError, match=message):
        regimes(experiment, **options)
