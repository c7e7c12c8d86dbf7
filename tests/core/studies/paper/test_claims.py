import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.simulator.run import run_policies
from bellroute.solver.planning import make_plan
from bellroute.stats.intervals import Interval
from bellroute.studies.paper import clocked
from bellroute.studies.paper.claims import PaperReport, about, above, recompute
from bellroute.studies.paper.clocked import Traffic, saturated_savings


def test_the_papers_method_gives_the_papers_paired_figures():
    report = recompute(["region", "gain", "gap", "interior", "balance"])
    assert {each["name"]: (each["ours"], each["verdict"]) for each in report.claims} == {
        "region": ("0.075 to 0.325", "holds"),
        "gain": ("0.0732 at split 0.2", "holds"),
        "gap": ("20.8% at split 0.225", "holds"),
        "interior": ("on the boundary from split 0.2", "does not hold"),
        "balance": ("size-interval waits 3.932, the balanced oracle 4.610", "does not hold"),
    }
    peak = report.peak("gain")
    gains = peak.classical - peak.polynomial, peak.classical - peak.entangled
    assert gains == pytest.approx((0.0795, 0.0935), abs=5e-5)
    assert "so the bound stays true" in report.claims[3]["remark"]
    for row in report.tradeoff:
        assert row.oracle < row.entangled < row.polynomial
        assert row.paper_bound < row.classical
    assert not report.sweeps


@pytest.mark.parametrize(
    ("found", "verdict"),
    [
        (Interval(0.10, 0.085, 0.115), "holds"),
        (Interval(0.10, 0.07, 0.13), "not resolved"),
        (Interval(0.10), "not resolved"),
        (Interval(0.06, 0.05, 0.07), "does not hold"),
        (Interval(0.14, 0.13, 0.15), "does not hold"),
    ],
)
def test_about(found, verdict):
    assert about(0.10, found) == verdict


def test_above():
    low, middle, high = (Interval(mean, mean - 1, mean + 1) for mean in (0, 1.5, 3))
    verdicts = [above(high, low), above(middle, low), above(low, high)]
    assert verdicts == ["holds", "not resolved", "does not hold"]


def test_the_saturated_limit_is_what_a_busy_system_saves():
    """The queues' wait at load 0.95, buffers aside, is within a few points of the limit."""
    names = (clocked.POLYNOMIAL, clocked.EQUAL)
    run = Experiment(load=0.95, split=0.4, pairing="clock:1.2", policies=names, pairs=8_000_000)
    tallies = run_policies(run, make_plan(run).rules)
    entangled, classical = ((t.wait - t.buffer_wait).sum() for t in tallies.values())
    limit = saturated_savings(clocked.EQUAL)[1.2, 0.4]
    # The saving's standard error is about 0.01.
    assert 1 - entangled / classical == pytest.approx(limit, abs=0.045)


@pytest.fixture
def two_points(monkeypatch):
    monkeypatch.setattr(clocked, "CLOCKS", (2.0,))
    monkeypatch.setattr(clocked, "SPLITS", (0.1, 0.4))


def test_the_best_point_is_measured_on_other_random_numbers(two_points):
    sweep = clocked.sweep(Traffic(0.5, "poisson", 200_000, 200_000), 0, None, lambda *step: None)
    found = sweep.equal_thresholds
    assert found.best.split == 0.4
    assert found.best.saving.mean != found.largest == found.points[1].saving.mean
    assert found.best.saving.mean == pytest.approx(0.05, abs=0.02)
    assert found.mean.mean == pytest.approx(np.mean([p.saving.mean for p in found.points]))
    assert found.ceiling > found.largest
    assert sweep.best_thresholds.best.saving.high < found.best.saving.low


def test_regular_arrivals_get_intervals_that_allow_for_their_phase(two_points):
    """At clock:2 the routers share every tick or none, so one long run would look far too sure."""
    scenario = Traffic(0.8, "deterministic", 200_000, 200_000)
    saving = clocked.sweep(scenario, 0, None, lambda *step: None).equal_thresholds.best.saving
    assert saving.high - saving.low > 0.08


def test_a_run_shorter_than_the_queues_memory_is_known_to_be():
    scenario = Traffic(0.99, "poisson", 1_000_000, 1)
    assert not scenario.long_enough
    assert replace(scenario, load=0.9).long_enough


def test_an_unknown_claim_is_refused():
    with pytest.raises(InputError, match="claim must be one of region, gain"):
        recompute(["gian"])


def test_a_stored_verdict_yields_to_the_stored_figures(tmp_path):
    sample = Path(__file__).parents[3] / "compatibility" / "v1-more" / "paper" / "paper.json"
    data = json.loads(sample.read_text())
    verdicts = [claim["verdict"] for claim in data["claims"]]
    judged = [place for place, claim in enumerate(data["claims"]) if claim["name"] != "balance"]
    for place in judged:
        data["claims"][place]["verdict"] = "edited"
    (tmp_path / "paper.json").write_text(json.dumps(data))
    assert judged
    assert [
        each["verdict"] for each in PaperReport.read(tmp_path / "paper.json").claims
    ] == verdicts
    (tmp_path / "paper.json").write_text(json.dumps(data | {"sweeps": [], "tradeoff": []}))
    with pytest.raises(InputError, match=r"the figures for the claim .* are missing"):
        PaperReport.read(tmp_path / "paper.json")
