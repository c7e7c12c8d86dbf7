import csv
import pickle
import shutil
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import bellroute
from bellroute.errors import InputError, StackError
from bellroute.experiment.experiment import Experiment
from bellroute.logs.trace import Trace
from bellroute.quantum.link import Link
from bellroute.studies.simulation import simulate
from bellroute.studies.sweep import keys, pools
from bellroute.studies.sweep.grid import GridPoint, points_of
from bellroute.studies.sweep.run import run_points as sweep
from tests.browser import open_page

BASE = Experiment(
    policies="entangled,classical,size-interval:0.9",
    trace=Trace(np.arange(1.0, 30)),
    link=Link(availability=0.9),
)
POINTS = points_of(BASE, {"split": [0.2, 0.3], "pairs": [2000, 600_000]})


def key(experiment):
    return next(keys.keys_of(experiment))


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    return folder, sweep(POINTS, folder, workers=2)


def test_each_point_is_what_simulate_gives(swept):
    _, table = swept
    assert table.varied == ("target_split", "pairs") and len(table.rows) == 12
    result, row = simulate(POINTS[3].experiment), table.rows[9]
    assert (row["target_split"], row["pairs"], row["policy"]) == (0.3, 600_000, "entangled")
    assert (row["wait"], row["gain_low"]) == (
        result.policies["entangled"].wait.mean,
        result.gain.low,
    )
    assert table.rows[11]["wait"] is None and "server 1" in table.rows[11]["unstable"]


@pytest.mark.slow
def test_a_dask_cluster_gives_identical_results(swept, tmp_path):
    distributed = pytest.importorskip("distributed")
    here = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", **here
    ) as cluster:
        assert sweep(POINTS, tmp_path, scheduler=cluster.scheduler_address) == swept[1]
        workers = cluster.scheduler.workers.values()
        assert len({worker.pid for worker in workers}) == 2
        wrong = [GridPoint({"seed": 1}, Experiment(policies="nonsense"))]
        with pytest.raises(InputError, match="at seed=1: unknown policy 'nonsense'"):
            sweep(wrong, tmp_path, scheduler=cluster.scheduler_address)


def test_a_scheduler_that_is_not_there_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(StackError, match=f"cannot reach a Dask scheduler at {address}"):
            sweep(POINTS, tmp_path, scheduler=address)


def test_only_a_damaged_point_is_run_again(swept):
    folder, table = swept
    damaged = folder / "points" / f"{key(POINTS[0].experiment)}.json"
    damaged.write_text(damaged.read_text()[:100])
    calls = []
    assert sweep(POINTS, folder, workers=1, progress=lambda *call: calls.append(call)) == table
    assert calls == [(3, 4), (4, 4)]


def test_a_point_is_named_by_all_that_decides_it(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source = tmp_path / "swept_policy.py"
    source.write_text("class P:\n    def server(self, job, outcome): return 0\n")
    own = replace(BASE, policies="swept_policy:P")
    others = ({"seed": 1}, {"link": Link()}, {"trace": Trace(np.arange(2.0, 31))}, {"trace": None})
    found = {key(BASE), key(own), *(key(replace(BASE, **change)) for change in others)}
    source.write_text(source.read_text().replace("0", "1"))
    assert len(found | {key(own)}) == 7
    assert key(replace(BASE, trace=Trace(np.arange(1.0, 30)))) == key(BASE)
    dealt = replace(BASE.trace, proxies=np.arange(29, dtype=np.int32) % 2)
    assert key(replace(BASE, trace=dealt)) != key(BASE)


def test_a_point_is_named_by_bellroutes_own_code(tmp_path, monkeypatch):
    package = shutil.copytree(Path(bellroute.__file__).parent, tmp_path / "bellroute")
    program = [sys.executable, "-c", "from bellroute.studies.sweep.keys import CODE; print(CODE)"]
    assert subprocess.check_output(program, cwd=tmp_path, text=True).strip() == keys.CODE
    with (package / "simulator" / "engine.py").open("a") as source:
        source.write("# A fix, with no new version.\n")
    edited, before = subprocess.check_output(program, cwd=tmp_path), key(BASE)
    assert edited.decode().strip() != keys.CODE
    monkeypatch.setattr(keys, "CODE", edited.decode().strip())
    assert key(BASE) != before
    with pytest.raises(StackError, match="not the code that this process runs"):
        pools.run_point(keys.CODE, b"", b"")


@pytest.mark.parametrize("in_notebook", [False, True])
def test_a_point_is_named_by_what_a_users_policy_imports(tmp_path, monkeypatch, in_notebook):
    monkeypatch.syspath_prepend(tmp_path)
    top = f"swept_{in_notebook}"
    (package := tmp_path / top).mkdir()
    source = f"""class P:
        def server(self, job, outcome):
            import {top}.rule
            return {top}.rule.SERVER"""
    files = {"policy": source, "rule": "from .deep import SERVER", "deep": "SERVER = 0", "idle": ""}
    for name, text in files.items():
        (package / f"{name}.py").write_text(text)
    exec(source, names := {"__name__": "__main__"})
    own = replace(BASE, policies=[names["P"] if in_notebook else f"{top}.policy:P"])
    before = key(own)
    (package / "idle.py").write_text("SERVER = 1")
    assert key(own) == before
    (package / "deep.py").write_text("SERVER = 1")
    assert key(own) != before


def test_a_worker_refuses_to_run_a_module_that_it_loaded_before_an_edit(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source = tmp_path / "kept_policy.py"
    source.write_text("class P:\n    def server(self, job, outcome): return 0\n")
    point = GridPoint({}, Experiment(policies="kept_policy:P"))

    def run():
        task = pools._task(point, lambda experiment, _: experiment.policies)
        return pools.run_point(keys.CODE, task, pickle.dumps(None))

    assert run() == run() == ("kept_policy:P",)
    source.write_text(source.read_text().replace("0", "1"))
    with pytest.raises(StackError, match="kept_policy has changed"):
        run()


def test_csv_and_parquet_hold_the_same_numbers(swept, tmp_path):
    _, table = swept
    stored = pl.read_parquet(table.save(tmp_path / "t.parquet"))
    assert stored.to_dicts() == list(table.rows)
    assert pl.read_parquet_metadata(tmp_path / "t.parquet")["format_version"] == "1"
    with table.save(tmp_path / "t.csv").open(newline="") as stream:
        waits = [float(row["wait"]) if row["wait"] else None for row in csv.DictReader(stream)]
    assert waits == stored["wait"].to_list()


def test_the_page_draws_offline_and_text_stays_text(swept, tmp_path):
    name = "=</script><img src=x onerror=alert(1)>"
    rows = tuple({"trace": name} | row for row in swept[1].rows)
    table = replace(swept[1], varied=("target_split", "pairs", "trace"), rows=rows)
    table = replace(table, command=f"bellroute sweep {name}")
    data, page = table.save(tmp_path / "t.csv"), table.save(tmp_path / "t.html")
    assert data.read_text().splitlines()[1].startswith("'=")
    with open_page(page) as visit:
        assert visit.plots == 4 and name in visit.text and "unstable" in visit.text
        assert visit.errors == visit.requests == []
