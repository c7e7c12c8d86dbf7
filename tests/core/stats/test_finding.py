import json
from dataclasses import replace
from pathlib import Path

import pytest

from bellroute.experiment.plan import Plan
from bellroute.experiment.settings import Settings
from bellroute.policies.stale_least_work import StaleLeastWork
from bellroute.reports.run_finding import crossing
from bellroute.stats.conclusion import conclude
from bellroute.stats.intervals import Interval
from bellroute.stats.result import Gain, PolicyResult, Result
from tests.core.simulator.cases import MIXTURE, ROUTER_RULES

PLAN = Plan(settings=Settings(), rules={"entangled": ROUTER_RULES["affine"], "classical": MIXTURE})


def figures(wait, throughput=0.5, **rest):
    return PolicyResult(wait=Interval(wait), throughput=Interval(throughput), **rest)


def finding(low, high, by="stream", **options):
    policies = {"entangled": figures(5, decided_by={by: 9}), "classical": figures(5)}
    gain = Gain(0.1, low, high, method="inferred from decisions")
    return conclude("simulate", PLAN, policies, {}, gain, **options)


@pytest.mark.parametrize(
    ("result", "verdict"),
    [
        (finding(0.05, 0.15), "advantage"),
        (finding(0.05, 0.15, "live"), "advantage"),
        (finding(0.05, 0.15, "blind"), "control"),
        (finding(0.05, 0.15, "fallback"), "control"),
        (finding(0.05, 0.15, cut_short="it stopped"), "invalid"),
        (finding(-0.05, 0.25), "not resolved"),
        (finding(None, None), "not resolved"),
        (finding(-0.2, -0.1), "disadvantage"),
    ],
)
def test_only_a_resolved_gain_from_real_pairs_in_a_valid_run_is_claimed(result, verdict, tmp_path):
    assert result.verdict == verdict
    assert ("Entanglement cut" in result.finding[0]) == (verdict == "advantage")
    assert ("not the gap between" in result.finding[0]) == (verdict != "invalid")
    assert verdict == "invalid" or "fresh fair coin" in result.finding[1]
    (tmp_path / "report.json").write_text(result.to_json())
    assert Result.read(tmp_path / "report.json") == result


@pytest.mark.parametrize(
    ("wait", "words"),
    [
        (2, "no less than entangled at delay 1"),
        (
            3.5,
            "2.0 mean service times (interpolated between 1 and 5). Its throughput there is 0.45",
        ),
        (6, "at every delay up to 5"),
    ],
)
def test_the_crossing_is_given_only_between_delays_that_ran(wait, words):
    plan = replace(PLAN, rules=PLAN.rules | {"slow": StaleLeastWork(5), "fast": StaleLeastWork(1)})
    policies = {"entangled": figures(wait), "slow": figures(5, 0.6)}
    assert crossing(plan, policies) is None
    assert words in crossing(plan, policies | {"fast": figures(3, 0.4)})


@pytest.mark.parametrize("from_first_release", [False, True])
@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        (lambda data: data["gain"].update(low=-0.1), "not resolved"),
        (lambda data: data["gain"].update(mean=-0.2, low=-0.3, high=-0.1), "disadvantage"),
        (lambda data: data["policies"]["entangled"].update(decided_by={"blind": 9}), "control"),
        (lambda data: data["policies"]["classical"].update(failed=3), "invalid"),
    ],
)
def test_a_stored_verdict_yields_to_the_stored_figures(
    change, verdict, from_first_release, tmp_path
):
    sample = (
        Path(__file__).parents[2] / "compatibility" / "v1-more" / "simulate-trace" / "report.json"
    )
    data = json.loads(sample.read_text() if from_first_release else Result.read(sample).to_json())
    data |= {"verdict": "advantage", "finding": ["Entanglement cut the wait."]}
    data["gain"].update(mean=0.2, low=0.1, high=0.3)
    data["policies"]["entangled"]["decided_by"] = {"stream": 9}
    data["config"]["jobs_for_tail"] = 0
    change(data)
    (tmp_path / "report.json").write_text(json.dumps(data))
    result = Result.read(tmp_path / "report.json")
    assert (result.verdict, result.valid) == (verdict, verdict != "invalid")
    assert "Entanglement cut" not in result._repr_html_() + repr(result)
