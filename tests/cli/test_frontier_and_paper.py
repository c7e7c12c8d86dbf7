"""The two commands as a user runs them, and their pages in a real browser."""

import csv
import json
import shlex
import subprocess
import sys

import pytest

from tests.browser import PHONE, open_page


def bellroute(folder, line):
    command = [sys.executable, "-m", "bellroute_cli", *shlex.split(line.removeprefix("bellroute"))]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def printed(folder, line):
    done = bellroute(folder, f"{line} --json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_frontier_of_a_trace_on_a_noisy_link(tmp_path):
    name = "<b>[red]'log'.csv"
    (tmp_path / name).write_text("size\n1\n2\n3\n9\n")
    options = "--size-column size --fidelity 0.98 --pairs 5000 --max-wait 5 --min-throughput 0.5"
    done = bellroute(tmp_path, f"frontier --trace {shlex.quote(name)} {options} --out here")
    assert done.returncode == 0, done.stderr
    data = json.loads((tmp_path / "here/frontier.json").read_text())
    answer = data["least_wait"]["policies"]["entangled"]
    assert f"{answer['wait']:.3f}" in done.stdout
    solved = printed(tmp_path, "solve --sizes values:1,2,3,9 --fidelity 0.98 --split 0.25")
    assert answer["wait"] == pytest.approx(solved["policies"]["entangled"]["wait"], abs=1e-5)
    with (tmp_path / "here/frontier.csv").open(newline="") as rows:
        assert {row["curve"] for row in csv.DictReader(rows)} == {*data["curves"], *data["rivals"]}
    with open_page(tmp_path / "here/frontier.html", PHONE) as visit:
        assert visit.plots == 2
        assert name in visit.text
        assert data["finding"][0] in visit.text
        assert visit.errors == visit.requests == []
        assert not visit.overflows


def test_a_claims_commands_give_its_figure_and_the_page_draws_both_figures(tmp_path):
    report = printed(tmp_path, "paper --quick --seed 3 --claim gain --claim best-0.5 --out here")
    assert report == json.loads((tmp_path / "here/paper.json").read_text())
    claim = report["claims"][1]
    assert printed(tmp_path, claim["command"])["claims"] == [claim]
    entangled, classical = printed(tmp_path, claim["see_also"])["policies"].values()
    saving = 1 - entangled["wait"]["mean"] / classical["wait"]["mean"]
    assert saving == pytest.approx(
        report["sweeps"][0]["equal_thresholds"]["best"]["saving"]["mean"]
    )
    assert claim["ours"].startswith(f"{saving:.1%}")
    assert [path.name for path in tmp_path.iterdir()] == ["here"]
    with open_page(tmp_path / "here/paper.html", PHONE) as visit:
        assert visit.plots == 2
        assert claim["command"] in visit.text
        assert visit.errors == visit.requests == []
        assert not visit.overflows


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("frontier --min-throughput 52", "min-throughput must be from 0 to 1"),
        ("paper --claim nothing", "claim must be one of"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(tmp_path, line, words):
    done = bellroute(tmp_path, f"{line} --out here")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert words in done.stderr
    assert not list(tmp_path.iterdir())
