"""Files that a command finds or is given cannot run code, fill the memory or be lost."""

import json
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from bellroute.errors import InputError
from bellroute.policies.custom import Custom

SCRIPT = [str(Path(sys.executable).with_name("bellroute"))]
MODULE = [sys.executable, "-m", "bellroute_cli"]
# Optional imports of the libraries in use, and modules that a pool's processes start with.
STRANGERS = ("org", "yaml", "psutil", "cffi", "brotli", "loky", "pickle", "signal", "numpy")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (SCRIPT, "simulate"),
        (MODULE, "simulate"),
        pytest.param(SCRIPT, "sweep --vary seed=1,2 --workers 2", marks=pytest.mark.slow),
        pytest.param(SCRIPT, "bench", marks=pytest.mark.slow),
    ],
)
def test_only_a_named_module_and_its_own_imports_come_from_the_folder(command, words, tmp_path):
    for name in STRANGERS:
        (tmp_path / f"{name}.py").write_text(f"open('{name}.ran', 'w')\nraise ImportError\n")
    (tmp_path / "helper.py").write_text("FLIP = 1\n")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "flip.py").write_text(
        "import numpy\n"
        "class Flip:\n"
        "    def server(self, job, outcome):\n"
        "        import helper\n"
        "        return job.side ^ helper.FLIP\n"
    )
    options = [*words.split(), "--policies", "mine.flip:Flip", "--pairs", "20", "--json"]
    run = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
    assert list(tmp_path.glob("*.ran")) == []
    assert "mine.flip:Flip" in json.dumps(json.loads(run.stdout)), run.stderr


@pytest.mark.parametrize("maker", ["os:mkdir:made", "logging:FileHandler:made"])
def test_a_name_that_is_not_a_policy_is_never_called(maker, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="has no method server"):
        Custom.load(maker)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("words", "limit"), [("simulate --strategy /dev/zero", 16), ("report report.json", 256)]
)
@pytest.mark.slow
def test_an_endless_file_is_refused_at_the_limit(words, limit, tmp_path):
    with (tmp_path / "report.json").open("wb") as sparse:
        sparse.truncate(8 << 30)
    run = subprocess.run(
        [*SCRIPT, *words.split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30)),
    )
    assert f"is over {limit} MiB" in run.stderr


@pytest.mark.parametrize(
    ("words", "kept_in"),
    [
        ("compose", "."),
        ("solve", "previous-1"),
        pytest.param("bell-test --pairs 200", "previous-1", marks=pytest.mark.slow),
        pytest.param("data-sheet", "previous-1", marks=pytest.mark.slow),
    ],
)
def test_out_never_loses_a_file(words, kept_in, tmp_path):
    (tmp_path / "mine.html").write_text("my work")
    command = [*SCRIPT, *words.split(), "--out", "mine.html"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (tmp_path / kept_in / "mine.html").read_text() == "my work"
    assert (run.returncode, "mine.html" in run.stderr) == (kept_in == ".", True)
