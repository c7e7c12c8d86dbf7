import os
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

from bellroute import folders
from bellroute.errors import InputError
from bellroute.reports import files, html
from bellroute.stats.result import Result


def prepare(*arguments):
    with folders.claim(*arguments) as folder:
        return folder


def contents(directory):
    found = (path for path in directory.rglob("*") if path.is_file())
    return {str(path.relative_to(directory)): path.read_text() for path in found}


def test_default_folders_are_new_every_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = {prepare(None, "sweep") for _ in range(5)}
    assert len(made) == 5
    assert all(path.is_dir() and path.match("runs/sweep-*") for path in made)


def test_earlier_runs_are_kept_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for run in ("first", "second"):
        assert prepare(tmp_path) == tmp_path
        for name in folders.RUN_FILES:
            (tmp_path / name).write_text(run)
    prepare(tmp_path)
    assert contents(tmp_path) == {
        "notes.txt": "mine",
        **{f"previous-1/{name}": "first" for name in folders.RUN_FILES},
        **{f"previous-2/{name}": "second" for name in folders.RUN_FILES},
    }


def test_the_files_of_other_kinds_are_kept_too(tmp_path):
    for name in ("frontier.csv", "map.html"):
        (tmp_path / name).write_text("old")
    prepare(tmp_path, "frontier", ["frontier.csv", "map.html"])
    assert set(contents(tmp_path)) == {"previous-1/frontier.csv", "previous-1/map.html"}


def test_a_new_folder_is_left_empty(tmp_path):
    assert list(prepare(tmp_path / "a" / "b c").iterdir()) == []


def test_a_tilde_that_the_shell_left_means_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert prepare(Path("~/out")) == tmp_path / "out"


@pytest.mark.parametrize("name", ["file", "file/below"])
def test_a_file_in_the_way_is_named(tmp_path, name):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match=rf"{name}: (it is not a folder|Not a directory)"):
        prepare(tmp_path / name)
    assert contents(tmp_path) == {"file": "mine"}


@pytest.fixture
def ordinary_users_folder():
    """Root can write anywhere, so it runs the test as `nobody`, who cannot enter `tmp_path`."""
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        with tempfile.TemporaryDirectory() as made:
            yield Path(made)
    finally:
        os.seteuid(user)


def test_a_read_only_folder_is_refused_before_the_run(ordinary_users_folder):
    assert prepare(ordinary_users_folder / "open").is_dir()
    locked = ordinary_users_folder / "locked"
    locked.mkdir(mode=0o500)
    with pytest.raises(InputError, match="locked: Permission denied"):
        prepare(locked)


def test_the_report_reads_back(bench, tmp_path):
    assert files.write_report(bench, tmp_path) == tmp_path / "report.html"
    assert Result.read(tmp_path / "report.json") == bench
    assert sorted(path.name for path in tmp_path.iterdir()) == ["report.html", "report.json"]


def test_a_file_name_that_is_not_utf8_does_not_cost_the_report(hostile, tmp_path):
    trace = replace(hostile.config.trace, name=os.fsdecode(b"caf\xe9.csv"))
    page = files.write_report(
        replace(hostile, config=replace(hostile.config, trace=trace)), tmp_path
    )
    assert "caf?.csv" in page.read_text(encoding="utf-8")


def test_the_figures_survive_a_page_that_fails(bench, tmp_path, monkeypatch):
    monkeypatch.setattr(html, "page", lambda result: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        files.write_report(bench, tmp_path)
    assert Result.read(tmp_path / "report.json") == bench


def test_a_users_own_requests_csv_moves_only_for_a_run_that_writes_one(tmp_path):
    (tmp_path / "requests.csv").write_text("mine")
    prepare(tmp_path, "advice")
    assert contents(tmp_path) == {"requests.csv": "mine"}
    prepare(tmp_path, "bench", ["requests.csv"])
    assert contents(tmp_path) == {"previous-1/requests.csv": "mine"}
