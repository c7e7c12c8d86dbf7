"""`bellroute report` on stored sweeps and advice. test_bench.py has it on runs."""

import json
import shutil

import pytest

from bellroute.errors import InputError
from bellroute.studies.sweep.run import Sweep
from tests.compatibility.test_stored import V1, leaves, stored
from tests.stacks import bellroute


def copied(kind, tmp_path, change=None):
    folder = shutil.copytree(V1 / kind, tmp_path / "kept", dirs_exist_ok=True)
    if change:
        data = stored(f"v1/{kind}/{kind}.json")
        change(data)
        (folder / f"{kind}.json").write_text(json.dumps(data))
    return folder


@pytest.mark.parametrize(
    ("kind", "page", "said"),
    [("sweep", "sweep.html", "0.0662"), ("advice", "report.html", "is 0.0935")],
)
@pytest.mark.slow
def test_it_is_shown_whole_and_only_a_missing_page_is_drawn(kind, page, said, tmp_path):
    folder = copied(kind, tmp_path)
    again = json.loads(bellroute("report", folder, "--json").stdout)
    assert leaves(again).items() >= leaves(stored(f"v1/{kind}/{kind}.json")).items()
    assert said in (folder / page).read_text()
    (folder / page).write_text("the first page")
    assert said in " ".join(bellroute("report", folder / page).stdout.split())
    assert (folder / page).read_text() == "the first page"


def test_a_folder_with_both_needs_a_file_named(tmp_path):
    copied("sweep", tmp_path)
    folder = copied("advice", tmp_path)
    assert "holds several results" in bellroute("report", folder).stderr
    assert "Advice: entangled" in bellroute("report", folder / "advice.json").stdout


def test_an_unfinished_sweep_is_named(tmp_path):
    folder = copied("sweep", tmp_path)
    (folder / "sweep.json").unlink()
    ran = bellroute("report", folder)
    assert (ran.returncode, "unfinished sweep" in ran.stderr) == (1, True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data["rows"].clear(), "one row"),
        (lambda data: data["varied"].append("load"), "rows.0 lacks 'load'"),
        (lambda data: data["rows"][1].pop("gain_low"), "rows.1 lacks 'gain_low'"),
        (lambda data: data["rows"][2].update(wait="5"), "rows.2 has a wait that is not a number"),
        (lambda data: data["rows"][0].update(wait=None), "but no wait"),
        (lambda data: data.update(format_version=2), "a newer Bellroute"),
    ],
)
def test_a_damaged_sweep_is_refused_with_its_cause(change, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        Sweep.read(copied("sweep", tmp_path, change) / "sweep.json")


def test_advice_for_a_policy_that_it_lacks_is_refused(tmp_path):
    ran = bellroute("report", copied("advice", tmp_path, lambda data: data.update(runner_up="x")))
    assert (ran.returncode, "'x', which is not among its policies" in ran.stderr) == (1, True)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("sweep", lambda data: data["rows"][0].update(policy="<i>\x1b[2J")),
        ("advice", lambda data: data["finding"].append("<i>\x1b[2J")),
    ],
)
def test_stored_text_stays_text(kind, change, tmp_path):
    folder = copied(kind, tmp_path, change)
    assert "<i>\\x1b[2J" in bellroute("report", folder).stdout
    (page,) = folder.glob("*.html")
    assert "&lt;i&gt;" in page.read_text()
