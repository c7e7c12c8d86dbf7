"""Output folders and files, when something goes wrong."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from bellroute import InputError, versioned
from bellroute.folders import claim
from bellroute_cli.main import app
from tests.compatibility.test_stored import V1

REPORT = [sys.executable, "-m", "bellroute_cli", "report"]


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_a_second_run_into_a_folder_is_refused_until_the_first_ends(tmp_path):
    with claim(tmp_path), pytest.raises(InputError, match="another run is writing"):
        invoke("simulate", "--out", tmp_path)
    with claim(tmp_path) as folder:
        assert folder == tmp_path


def test_an_input_in_the_folder_is_neither_moved_nor_overwritten(tmp_path):
    log = shutil.copytree(V1 / "bench", tmp_path / "run") / "requests.csv"
    with pytest.raises(InputError, match="would overwrite the input"):
        claim(log.parent, "bench", [log.name], [str(log)]).__enter__()
    invoke("simulate", "--trace", log, "--pairs", 99, "--policies", "random", "--out", log.parent)
    assert log.read_bytes() == (log.parent / "previous-1" / log.name).read_bytes()


def test_a_link_is_written_through_and_the_file_keeps_its_mode(tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.touch(0o600)
    link.symlink_to(real)
    versioned.write_text(link, "new")
    assert link.is_symlink() and (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda run: run["plan"].update(price=float("nan")), "plan.price: must be a finite"),
        (lambda run: run["sent"].update(entangled=10**8), "too short for the 100,000,"),
        (lambda run: run["sent"].update(entangled=10**400), "sent.entangled: must be a finite"),
        (lambda run: run["sent"].update(entangled=-1), "does not match the plan"),
    ],
)
def test_an_impossible_number_in_a_run_is_named(change, cause, tmp_path):
    path = shutil.copytree(V1 / "bench", tmp_path / "run") / "run.json"
    change(run := json.loads(path.read_text()))
    path.write_text(json.dumps(run))
    with pytest.raises(InputError, match=cause):
        invoke("report", path.parent)


@pytest.mark.slow
def test_a_full_disk_is_one_message_and_latin_1_is_no_error(tmp_path):
    folder = shutil.copytree(V1 / "advice", tmp_path / "advice")
    with open("/dev/full", "w") as full:
        ran = subprocess.run([*REPORT, folder], stdout=full, stderr=subprocess.PIPE, text=True)
    assert ran.returncode == 1 and "Traceback" not in ran.stderr
    assert ran.stderr.endswith("error: cannot write the output: No space left on device\n")
    latin = os.environ | {"PYTHONIOENCODING": "latin-1"}
    assert b"Advice: entangled" in subprocess.check_output([*REPORT, folder], env=latin)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_reader_that_has_gone_loses_no_file(tmp_path, flags):
    command = [*REPORT[:-1], "simulate", "--pairs", "100", "--out", tmp_path, *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        child.stdout.close()
    assert child.returncode == 0 and (tmp_path / "report.html").exists()
