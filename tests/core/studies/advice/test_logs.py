"""Advice on request logs."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellroute import Experiment, InputError, Trace, advise, read_trace
from bellroute.compare.samples import replayed
from bellroute.reports import advice as advice_page
from bellroute.studies.advice.description import describe

EXAMPLES = Path(__file__).parents[4] / "examples"


def quick(log, **options):
    """Advice with no search for a clock rate, which takes most of the time."""
    return advise(log, **{"pairs": 200, "pairing": "clock:2"} | options)


def steady(count=2000, seed=0, **more):
    """Ten requests a second, of mean size 20."""
    rng = np.random.default_rng(seed)
    return Trace(rng.exponential(20, count), rng.exponential(0.1, count).cumsum(), **more)


def test_real_sizes_set_the_load_and_the_unit():
    log = steady(time_unit_assumed=True)
    advice = quick(log, seconds_per_unit=0.005, state_delay=50, max_wait=1000, servers=2)
    unit_ms = 5 * log.sizes.mean()
    assert advice.workload.load == pytest.approx(0.005 * log.sizes.sum() / 2 / np.ptp(log.times_s))
    assert advice.strategy.load == advice.workload.load
    assert advice.strategy.mean_service_ms == advice.unit_ms == pytest.approx(unit_ms)
    assert advice.goal.max_wait == pytest.approx(1000 / unit_ms)
    assert f"stale-least-work:{50 / unit_ms:.6g}" in advice.policies
    best = advice.policies[advice.recommended]
    assert best.objective_ms.mean == pytest.approx(best.wait.mean * unit_ms)
    assert any("--time-unit" in note for note in advice.notes)


@pytest.mark.parametrize(
    ("seconds", "unit", "mean"), [(None, "the log's unit", 20), (0.005, "ms", 100)]
)
def test_the_page_gives_sizes_their_unit(seconds, unit, mean):
    advice = quick(steady(), seconds_per_unit=seconds)
    page = advice_page.describe(advice)
    [plot] = [part for part in page.details if getattr(part, "name", "") == "wait-by-size"]
    assert f"Size ({unit})" == plot.x.title
    edges = [float(label.removeprefix("from ")) for label in plot.x.ticks.values()]
    assert edges[3] == pytest.approx(mean, rel=0.1)


def test_the_page_says_who_needs_pairs():
    advice = quick(steady())
    details = advice_page.describe(advice).details
    [table] = [part for part in details if getattr(part, "name", "") == "policies"]
    needs = dict(zip(advice.policies, (row[-2] for row in table.rows), strict=True))
    assert {name.partition(":")[0] for name in needs if "pairs" in needs[name]} == {"entangled"}
    assert "sizes, pairs" in needs.values()


def test_an_overloaded_log_says_first_how_many_servers_it_needs():
    advice = quick(steady(), seconds_per_unit=0.022)
    assert re.match(r"This log puts a load of 2\.\d+ .* at least 5 servers", advice.finding[0])
    assert advice.workload.load == 0.8
    assert advice.strategy.mean_service_ms == pytest.approx(22 * steady().sizes.mean())


def test_the_logs_own_unit_is_enough_and_a_flag_must_agree():
    log = steady(size_unit="ms")
    advice = quick(log)
    assert advice.workload.load == pytest.approx(0.1, rel=0.1)
    assert advice.strategy.mean_service_ms == advice.unit_ms == pytest.approx(log.sizes.mean())
    with pytest.raises(InputError, match=r"must be 0\.001, not 1"):
        advise(log, seconds_per_unit=1)


def test_an_unknown_unit_says_what_to_supply():
    assert any("--seconds-per-unit" in note for note in quick(steady()).notes)


def test_real_times_keep_their_pace_through_a_lull():
    base = steady()
    lull = Trace(base.sizes, base.times_s + 28_800 * (np.arange(2000) >= 1500))
    # A policy with no coins, since coins follow the tick and the lull changes the clock.
    plain, paused = (
        quick(log, seconds_per_unit=0.007, pairs=1000, pairing="none")
        .policies["local-least-work"]
        .objective_ms
        for log in (base, lull)
    )
    assert paused.mean == pytest.approx(plain.mean, rel=0.1)


def test_no_policy_as_simple_is_ahead_over_the_whole_log():
    advice = advise(EXAMPLES / "requests.csv", pairs=1000, pairing="none")
    best = advice.policies[advice.recommended].response_ms.mean
    ahead = [each for each in advice.policies.values() if each.response_ms.mean < best]
    assert all(each.needs == "sizes" for each in ahead)
    assert advice.finding[0].startswith(f"Run {advice.recommended}") and "halves" not in str(advice)


@pytest.mark.parametrize(
    "constraint", [pytest.param("equal_treatment", marks=pytest.mark.slow), "fresh_coin"]
)
def test_a_floor_is_kept_though_the_second_half_has_less_throughput(constraint):
    """Every rule that is tuned to just 0.45 on this log's first half misses it on the second."""
    goal = {"min_throughput": 0.45, constraint: True}
    advice = advise(EXAMPLES / "requests.csv", pairs=1000, **goal)
    best = advice.policies[advice.recommended]
    assert advice.feasible
    assert 0.45 <= best.throughput.mean < 0.5
    others = {n: p for n, p in advice.policies.items() if p is not best and p.standing != "misses"}
    others.pop("entangled", None)
    # Policies are ranked on the whole log, as their responses are given.
    assert advice.runner_up == min(others, key=lambda n: others[n].response_ms.mean, default=None)


def test_a_slow_swing_in_the_rate_is_no_good_mmpp():
    fit = describe(Experiment(trace=read_trace(EXAMPLES / "requests.csv"), arrivals="trace")).fit
    assert not fit.good


@given(st.integers(200, 3000), st.integers(400, 2000))
def test_a_long_log_is_sampled_within_the_budget_at_the_same_load(count, most):
    experiment = Experiment(trace=steady(count), arrivals="trace")
    workload = replayed(experiment, 0, count, most, 0)
    assert min(count, most - 19) <= len(workload) <= most
    assert workload.size.sum() / 2 / workload.time[-1] == pytest.approx(0.8)


def test_one_long_backlog_names_no_clear_winner():
    base = steady()
    gaps = np.where(np.arange(2000) % 1000 == 999, 100.0, 0.001)
    advice = quick(Trace(base.sizes, gaps.cumsum()), pairs=1000)
    assert not advice.clear_winner
    assert any("independent backlogs" in note for note in advice.notes)


def test_a_useless_estimate_takes_away_the_size_cuts_lead():
    rng = np.random.default_rng(1)
    sizes, times = rng.lognormal(0, 1.5, 10_000), rng.exponential(1, 10_000).cumsum()

    def cut_over_random(estimates):
        advice = advise(Trace(sizes, times, estimates), pairing="none", load=0.6, pairs=2500)
        cut = next(each for name, each in advice.policies.items() if name.startswith("size-"))
        return advice, cut.wait.mean / advice.policies["random"].wait.mean

    assert cut_over_random(None)[1] < 0.5
    advice, ratio = cut_over_random(rng.permutation(sizes))
    assert ratio > 0.7
    assert advice.strategy.estimate_weight < 0.05
    assert "next to nothing" in " ".join(advice.assumptions)


@pytest.mark.parametrize(
    "log",
    [
        Trace([3.0]),
        Trace([0, 0, 5, 1], [0, 1, 2, 3]),
        Trace(np.ones(400), np.zeros(400)),
        Trace(np.repeat([0, 1], 200), np.arange(400)),
    ],
)
def test_a_log_that_cannot_be_replayed_supplies_its_sizes(log):
    advice = quick(log)
    assert advice.settings.arrivals == "poisson"
    assert "supplies sizes only" in advice.notes[0]
    assert advice.workload.requests == len(log.sizes)
    with pytest.raises(InputError, match="--arrivals trace"):
        advise(log, arrivals="trace")


def test_an_empty_list_of_logs_is_not_taken_for_a_synthetic_workload():
    with pytest.raises(InputError, match="one or more files"):
        advise([])


def test_a_log_whose_requests_all_reach_one_router():
    advice = quick(steady(400, routers=np.zeros(400)))
    assert advice.workload.coincidence == 0
    assert advice.recommended != "entangled"


@pytest.mark.parametrize("arrivals", ["mmpp:0.05", "mmpp-shared:0.3"])
def test_the_fit_recovers_an_mmpp(arrivals):
    fit = describe(Experiment(arrivals=arrivals, pairing="clock:2")).fit
    (kind, rate), (true_kind, true_rate) = fit.arrivals.split(":"), arrivals.split(":")
    assert fit.good
    assert kind == true_kind
    assert float(rate) == pytest.approx(float(true_rate), rel=0.2)


def test_poisson_requests_coincide_as_often_as_the_clock_is_busy():
    described = describe(Experiment(pairing="clock:2"))
    assert described.fit.arrivals == "poisson"
    assert described.coincidence == pytest.approx(1 / 2, abs=0.01)


@pytest.mark.slow
def test_the_azure_and_vidur_files_give_the_same_answer(public_traces):
    azure = advise(public_traces / "AzureLLMInferenceTrace_code.csv", pairs=2500)
    vidur = advise(public_traces / "vidur_splitwise_code.csv", pairs=2500)
    assert azure.finding == vidur.finding
    assert azure.strategy == vidur.strategy
    assert (azure.workload.requests, round(azure.workload.mean_size, 1)) == (8819, 27.9)


def test_a_log_of_tied_times(public_traces):
    advice = quick(public_traces / "mooncake_conversation_first2000.jsonl")
    assert advice.settings.arrivals == "trace"
    assert advice.recommended != "entangled"


def test_the_example_log_is_what_its_script_makes():
    made = runpy.run_path(str(EXAMPLES / "make_requests.py"))["make_log"]()
    assert made == (EXAMPLES / "requests.csv").read_text()
