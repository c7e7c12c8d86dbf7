import csv
import socket
from dataclasses import replace

import numpy as np
import pytest
from pyarrow import parquet

from bellroute.errors import InputError, StackError
from bellroute.experiment.experiment import Experiment
from bellroute.logs.trace import Trace
from bellroute.quantum.link import Link
from bellroute.studies.simulation import simulate
from bellroute.studies.sweep import pools
from bellroute.studies.sweep.grid import GridPoint, grid
from bellroute.studies.sweep.run import run_points as sweep
from bellroute.studies.sweep.store import PointStore
from tests.browser import open_page

BASE = Experiment(
    policies="entangled,classical,size-interval:0.9",
    trace=Trace(np.arange(1.0, 30)),
    link=Link(availability=0.9),
)
POINTS = grid(
    {"split": [0.2, 0.3], "pairs": [2000, 600_000]}, lambda values: replace(BASE, **values)
)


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
    damaged = folder / "points" / f"{PointStore(folder).key(POINTS[0].experiment)}.json"
    damaged.write_text(damaged.read_text()[:100])
    calls = []
    assert sweep(POINTS, folder, workers=1, progress=lambda *call: calls.append(call)) == table
    assert calls == [(3, 4), (4, 4)]


def test_a_point_is_named_by_all_that_decides_it(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source = tmp_path / "swept_policy.py"
    source.write_text("class P:\n    def server(self, job, outcome): return 0\n")
    own, key = replace(BASE, policies="swept_policy:P"), PointStore(tmp_path).key
    others = ({"seed": 1}, {"link": Link()}, {"trace": Trace(np.arange(2.0, 31))}, {"trace": None})
    keys = {key(BASE), key(own), *(key(replace(BASE, **change)) for change in others)}
    source.write_text(source.read_text().replace("0", "1"))
    assert len(keys | {key(own)}) == 7
    assert key(replace(BASE, trace=Trace(np.arange(1.0, 30)))) == key(BASE)


def test_csv_and_parquet_hold_the_same_numbers(swept, tmp_path):
    _, table = swept
    stored = parquet.read_table(table.save(tmp_path / "t.parquet"))
    assert stored.to_pylist() == list(table.rows)
    assert stored.schema.metadata[b"format_version"] == b"1"
    with table.save(tmp_path / "t.csv").open(newline="") as stream:
        waits = [float(row["wait"]) if row["wait"] else None for row in csv.DictReader(stream)]
    assert waits == stored["wait"].to_pylist()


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
