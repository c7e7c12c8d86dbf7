"""The data sheet, and the other studies on a link that is not Werner."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from bellroute import DataSheet, Experiment, InputError, Link, advise, data_sheet, link_map, solve
from bellroute.solver.export import angle_rows
from bellroute.solver.optimal import Solver
from bellroute_cli.main import app
from tests.states import dephased, turned

DEPHASED = Link(0.92, noise="dephasing")


def gain(link):
    return Solver(Experiment().model).gain(0.2, link, link.quality(Experiment().demand))


@pytest.mark.parametrize(
    ("link", "decision_us", "aspect"),
    [
        (Link(0.92, pair_rate_hz=5000), 1, "fidelity"),
        (Link(0.99, pair_rate_hz=20), 1, "rate"),
        (Link(0.99, pair_rate_hz=5000), 450, "decision time"),
    ],
)
def test_it_names_what_falls_short_and_limits_the_gain(link, decision_us, aspect):
    sheet = data_sheet(Experiment(link=link), decision_us, distance_km=1000)
    assert [limit.aspect for limit in sheet.limits if limit.good_enough is False] == [aspect]
    assert sheet.limited_by == aspect and f"falls short in {aspect}" in repr(sheet)


def test_the_sheet_and_the_map_give_the_efficiency_at_which_the_gain_is_lost():
    """A Bell pair gains 0.0771 here at efficiency 0.9, and nothing at 0.85."""
    lossy = Experiment(sizes="values:1,10", split=0.334, link=Link(efficiency=0.8))
    sheet = data_sheet(lossy)
    (limit,) = (each for each in sheet.limits if each.good_enough is False)
    assert limit.aspect == sheet.limited_by == "efficiency" and 0.85 < limit.needs < 0.9
    assert limit.gain_if_doubled == pytest.approx(0.0771, abs=1e-4)
    found = link_map(lossy)
    assert found.critical_efficiency == pytest.approx(limit.needs, abs=1e-3)
    assert not any(map(any, found.gains))


def test_improvements_and_the_demonstration_are_those_that_solve_gives():
    link = Link(
        0.98, availability=1, readout_error=0.002, pair_rate_hz=400, fibre_km=30, coherence_ms=200
    )
    sheet, solved = data_sheet(Experiment(link=link), 50), solve(Experiment(link=link))
    doubled = {
        "fidelity": {"fidelity": 0.99},
        "efficiency": {},
        "rate": {"pair_rate_hz": 800},
        "memory": {"coherence_ms": 400},
        "readout": {"readout_error": 0.001},
    }
    for limit in sheet.limits[:-1]:
        # 50 µs is a hundredth of the mean service time.
        expected = gain(link.changed(**doubled.pop(limit.aspect))) - 0.01
        assert limit.gain_if_doubled == pytest.approx(expected, abs=1e-9)
    assert not doubled and sheet.net_gain == pytest.approx(solved.gain - 0.01)
    assert sheet.light_delay_us == pytest.approx(100.07, abs=0.01)
    assert "would do better to talk" in repr(sheet)
    assert "to talk" not in repr(data_sheet(Experiment(link=link), 50, distance_km=1000))
    assert sheet.demonstration.hours == pytest.approx(solved.pairs_needed / 160 / 3600)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("split", "order", "verdict"), [(0.69, "random", "beaten"), (0.4, "short-first", "proved")]
)
def test_it_approves_only_a_link_that_no_classical_rival_beats(split, order, verdict):
    sheet = data_sheet(Experiment(sizes="values:1,10", load=0.02, split=split, order=order))
    assert sheet.gain > 0 and sheet.outright.verdict == verdict
    assert ("is good enough" in " ".join(repr(sheet).split())) == (verdict == "proved")
    if verdict == "proved":
        # With the longest decision time that it allows, the proof must still hold.
        allowed = sheet.limits[-1].needs / 1e6 / sheet.settings.unit_s
        assert sheet.outright.wait + allowed <= sheet.outright.informed.wait_bound + 1e-12


@pytest.mark.slow
def test_a_slow_or_noisy_link_is_held_to_what_the_proof_needs():
    win = Experiment(sizes="values:1,10", load=0.02, split=0.4, order="short-first")
    assert "decides too slowly for a win" in " ".join(repr(data_sheet(win, 300)).split())
    noisy = data_sheet(win.changed(fidelity=0.8))
    assert noisy.gain > 0 and noisy.limits[0].good_enough is False
    assert noisy.limits[0].needs == pytest.approx(0.867, abs=0.002)


def test_shared_servers_are_refused_and_not_taken_for_others():
    with pytest.raises(InputError, match="shared"):
        data_sheet(Experiment(discipline="shared"))


def test_a_sheet_that_was_saved_with_no_verdict_approves_nothing():
    stored = Path(__file__).parents[2] / "compatibility/v1-more/data-sheet/data-sheet.json"
    text = " ".join(repr(DataSheet.read(stored)).split())
    assert "make it again" in text and "is good enough" not in text


def test_the_command_writes_a_page_that_report_can_draw_again(tmp_path):
    flags = ["--link", "li-2026", "--decision-us", "200", "--out", str(tmp_path), "--json"]
    done = CliRunner().invoke(app, ["data-sheet", *flags])
    assert json.loads(done.stdout)["limits"][-1]["good_enough"] is False
    assert DataSheet.read(tmp_path / "data-sheet.json").decision_us == 200
    assert "no sooner" in (tmp_path / "data-sheet.html").read_text()
    assert "falls short" in CliRunner().invoke(app, ["report", str(tmp_path)]).stdout


def test_a_bare_fidelity_says_what_it_assumes_and_what_dephasing_would_give():
    text = repr(solve(Experiment(link=Link(0.92))))
    assert "white noise" in text and "would be 0.0476" in text


@pytest.mark.slow
def test_the_map_and_the_advice_follow_the_state():
    link = Link(state=turned(dephased(0.92), 1))
    found = link_map(Experiment(link=link))
    assert found.links[-1].gain == pytest.approx(0.0476, abs=1e-4) and found.break_even < 0.92
    assert found.gains[-1][-1] == pytest.approx(0.092, abs=0.002)
    advice = advise(link=DEPHASED, fresh_coin=True, min_throughput=0.51, pairs=10_000)
    assert advice.recommended == "entangled" and advice.link_needs.fidelity < 0.92
    assert "assuming dephasing" in " ".join(advice.finding)


TWO_SIZES = Experiment(sizes="values:1,10", split=0.334)


def test_a_link_with_few_pairs_gains_no_less_at_its_best_split():
    found = solve(TWO_SIZES, link="krutyanskiy-2023")
    assert found.best.gain >= 0.99 * found.gain > 0


def test_the_critical_fidelity_allows_for_the_loss():
    found = solve(TWO_SIZES, efficiency=0.9)
    assert found.critical_fidelity == pytest.approx(0.941, abs=1e-3)
    assert solve(TWO_SIZES, efficiency=0.9, fidelity=0.935).gain == 0


def test_one_weak_detector_is_not_held_to_what_two_equal_ones_need():
    sheet = data_sheet(TWO_SIZES.changed(efficiency_a=0.8))
    [limit] = [each for each in sheet.limits if each.aspect == "efficiency"]
    assert sheet.gain > 0 and limit.good_enough and limit.needs is None


def test_the_table_of_angles_is_enough_to_play_on_a_lossy_link():
    lossy = TWO_SIZES.changed(efficiency=0.85, state="best")
    found, eta = solve(lossy), 0.85
    state = found.strategy.rules["entangled"].planes.state.pauli
    rows, saving = list(angle_rows(found.strategy, lossy.model.sizes)), 0.0

    def output(row, side, role):
        axis = (eta * row[f"axis_{side}{role}_{part}"] for part in "xyz")
        return np.array([(1 - eta) * (1 - 2 * row[f"server_if_lost_{role}"]), *axis])

    for a, b in product(rows, rows):
        if a["option"] == b["option"]:
            split = (1 - output(a, "a", 0) @ state @ output(b, "b", 1)) / 2
            chance = a["option_weight"] * a["size_share"] * b["size_share"]
            saving += chance * split * lossy.model.benefit(a["size"], b["size"])
    assert found.policies["classical"].wait - lossy.model.wait(saving) == pytest.approx(
        0.0428, abs=2e-4
    )
