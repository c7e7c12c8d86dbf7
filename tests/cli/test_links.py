"""`solve` and `link-map` with links, as a user runs them."""

import json
import subprocess
import sys

import numpy as np
import pytest

from bellroute.experiment.experiment import Experiment
from bellroute.policies.strategy import Strategy
from bellroute.quantum.link import Link
from bellroute.quantum.presets import PRESETS
from bellroute.solver.optimal import Solver
from tests.browser import PHONE, open_page


def run(folder, *arguments):
    command = [sys.executable, "-m", "bellroute_cli", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=False)


def test_flags_override_a_file_and_the_exports_are_written(tmp_path):
    (tmp_path / "lab.toml").write_text("fidelity = 0.5\npair_rate_hz = 9\navailability = 0.5\n")
    done = run(
        tmp_path,
        *("solve", "--link", "lab.toml", "--fidelity", "1", "--pair-rate-hz", "inf", "--json"),
        *("--out", "s.json", "--angles", "a.csv", "--qasm", "c.qasm"),
    )
    found = json.loads(done.stdout)
    assert Link(**found["link"]) == Link(availability=0.5)
    assert found["policies"]["entangled"]["wait"] == pytest.approx(5.2289, abs=1e-4)
    assert found["critical_fidelity"] == pytest.approx(0.943, abs=5e-4)
    assert found["critical_fidelity_any_split"] == pytest.approx(0.927, abs=5e-4)
    assert found["delivery"]["measured"] == pytest.approx(0.5)
    assert Strategy.read(tmp_path / "s.json").policy == "entangled"
    assert (tmp_path / "a.csv").read_text().startswith("option,")
    assert (tmp_path / "c.qasm").read_text().startswith("OPENQASM 3")


def test_a_poor_preset_says_why_and_where_its_figures_come_from(tmp_path):
    text = run(tmp_path, "solve", "--link", "stolk-2024").stdout
    for words in ("uses the classical strategy", "0.5340", "nothing at any split", "Second-hand"):
        assert words in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--link", "nobody-2020"), "stephenson-2020"),
        (("--fidelity", "0.6", "--out", "s.json", "--qasm", "c.qasm"), "--force-entangled"),
        (("--out", "same", "--angles", "./same"), "a file of their own"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(tmp_path, arguments, cause):
    done = run(tmp_path, "solve", *arguments)
    assert done.returncode == 1
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("map")
    link = ("--fidelity", "0.98", "--pair-rate-hz", "300", "--coherence-ms", "100")
    done = run(folder, "link-map", *link, "--readout-error", "0.002", "--json")
    return json.loads(done.stdout), folder / "link-map.html"


def test_the_map_agrees_with_the_solver_and_starts_at_the_break_even(mapped):
    found, _ = mapped
    gains, fidelities = np.array(found["gains"]), np.array(found["fidelities"])
    assert found["break_even"] == pytest.approx(0.9482, abs=1e-4)
    assert ((gains[:, -1] > 0) == (fidelities > found["break_even"] + 1e-9)).all()
    assert np.diff(gains, axis=0).min() >= 0
    assert np.diff(gains, axis=1).min() >= -1e-6
    experiment = Experiment()
    solver, rate = Solver(experiment.model), found["pair_rates_hz"][-8]
    link = Link(fidelities[-4], readout_error=0.002, pair_rate_hz=rate, coherence_ms=100)
    wait = solver.entangled(0.2, link, experiment.demand).figures.wait
    assert gains[-4, -8] == pytest.approx(solver.classical(0.2).figures.wait - wait, abs=1e-6)
    assert gains[-4, -8] > 0.01


def test_the_page_draws_offline_with_every_link_on_it(mapped):
    with open_page(mapped[1], width=PHONE) as visit:
        assert visit.plots == 1
        drawn = " ".join(visit.page.locator(".plot text").all_text_contents())
        for label in (*PRESETS, "your link", "break-even, 0.948"):
            assert label in drawn
        assert "arXiv:2604.07451" in visit.text
        assert not visit.overflows
        assert visit.errors == visit.requests == []


def test_a_workload_that_no_link_helps_still_gets_a_map(tmp_path):
    done = run(tmp_path, "link-map", "--sizes", "values:1", "--out", "maps/flat.html")
    assert "even perfect pairs gain nothing" in done.stdout
    assert "krutyanskiy-2023" in done.stdout
    assert (tmp_path / "maps" / "flat.html").is_file()


@pytest.mark.parametrize(
    "arguments",
    [
        "solve --trace mine --out mine",
        "solve --trace mine --angles ./mine",
        "solve --link mine --qasm alias",
        "link-map --trace mine --out mine",
    ],
)
def test_an_input_is_never_written_over(tmp_path, arguments):
    text = "fidelity = 0.99\n" if "--link" in arguments else "size\n1\n5\n"
    (tmp_path / "mine").write_text(text)
    (tmp_path / "alias").symlink_to("mine")
    done = run(tmp_path, *arguments.split())
    assert (done.returncode, "would overwrite" in done.stderr) == (1, True)
    assert (tmp_path / "mine").read_text() == text


def test_the_map_is_not_saved_as_if_it_were_an_image(tmp_path):
    assert ".html" in run(tmp_path, "link-map", "--out", "map.png").stderr
    assert not list(tmp_path.iterdir())
