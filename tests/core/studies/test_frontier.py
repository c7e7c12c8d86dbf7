import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.quantum.link import Link
from bellroute.solver.planning import make_plan
from bellroute.studies.frontier.result import Frontier
from bellroute.studies.frontier.run import frontier
from bellroute.studies.simulation import simulate
from bellroute.studies.solution import solve

PAIRS = 25_000


@pytest.fixture(scope="module")
def found():
    return frontier(Experiment(pairs=PAIRS), max_wait=5)


def test_curves_pass_through_the_reference_values(found):
    at_a_fifth = {name: points[10] for name, points in found.curves.items()}
    waits = {name: point.wait for name, point in at_a_fifth.items()}
    assert waits == pytest.approx(
        {"oracle": 4.91585, "entangled": 5.18224, "classical": 5.27575}, rel=1e-5
    )
    for points in found.curves.values():
        assert (points[0].split, points[-1].split) == (0, 1)
        assert (points[0].wait, points[-1].wait) == pytest.approx((6.5, 4))
    for point in (*found.curves["entangled"], *found.curves["classical"]):
        assert 0 <= point.wait - point.wait_bound < 1e-4


def test_a_noisy_links_region_ends_where_solve_stops_certifying():
    experiment = Experiment(link=Link(fidelity=0.95))
    advantage = frontier(experiment, points=2, rivals=False).advantage
    [(low, high)] = advantage.regions

    def certified(split):
        policies = solve(replace(experiment, split=split)).policies
        return policies["classical"].wait_bound - policies["entangled"].wait

    assert min(certified(low), certified(high)) > 0
    assert max(certified(low - 0.002), certified(high + 0.002)) <= 0
    assert advantage.certified_gain == pytest.approx(certified(advantage.split), abs=1e-6)
    assert advantage.gain >= advantage.certified_gain > certified(0.3) > 0.027


@pytest.mark.parametrize(
    "options",
    [{"link": Link(fidelity=0.92)}, {"link": Link(availability=0)}, {"sizes": "values:1"}],
)
def test_no_advantage_is_claimed_where_there_is_none(options):
    found = frontier(Experiment(**options), points=3, rivals=False)
    assert found.advantage is None
    assert "no certified advantage" in repr(found)


def test_both_questions_lead_back_to_a_known_point(found):
    assert found.least_wait(0.5)["entangled"].wait == pytest.approx(4.9992, abs=1e-4)
    assert found.most_throughput(5.27575)["classical"].split == pytest.approx(0.2, abs=1e-4)
    assert found.least_wait(0.52)["block-round-robin"].policy == "block-round-robin:3"
    assert found.least_wait(0.6)["entangled"] is None
    assert found.most_throughput(3.9)["oracle"] is None
    assert found.most_throughput(100)["entangled"].split == 0
    assert found.least_wait(0)["entangled"].split == 1


@settings(max_examples=12)
@given(st.floats(2, 9), st.floats(0.3, 0.7))
def test_every_answer_keeps_its_limit_and_no_plotted_point_is_better(found, wait, throughput):
    curves = found.curves | found.rivals
    for name, best in found.most_throughput(wait).items():
        fit = [p.throughput for p in curves[name] if p.wait + (p.wait_margin or 0) <= wait]
        assert (best is None) == (not fit)
        if best:
            assert best.wait + (best.wait_margin or 0) <= wait
            assert best.throughput >= max(fit) - 1e-6
    for name, best in found.least_wait(throughput).items():
        fit = [p for p in curves[name] if p.throughput - (p.throughput_margin or 0) >= throughput]
        assert (best is None) == (not fit)
        if best:
            assert best.throughput >= throughput - 1e-9
            assert best.wait <= min(p.wait for p in fit) + 1e-5


def test_when_splitting_costs_nothing_the_answer_is_to_split_everything():
    found = frontier(Experiment(baseline="linear", pairs=5000), points=2)
    for answer in (found.most_throughput(6), found.least_wait(1)):
        assert answer["classical"].split == 1
        assert answer["stale-least-work"].policy == "stale-least-work:0"


def test_a_rivals_point_is_what_its_name_runs(found):
    point = found.least_wait(0.52)["stale-least-work"]
    again = simulate(Experiment(policies=(point.policy,), pairs=PAIRS)).policies[point.policy]
    # On other requests, so within three margins.
    assert again.wait.mean == pytest.approx(point.wait, abs=3 * point.wait_margin)
    assert again.throughput.mean == pytest.approx(point.throughput, abs=3 * point.throughput_margin)
    values = Experiment(sizes="values:1,2,2,3,8", load=0.5, pairs=1000)
    cuts = frontier(values, points=2).rivals["size-interval"]
    theory = make_plan(replace(values, policies=tuple(p.policy for p in cuts))).theory
    assert len(cuts) > 2
    assert [p.wait for p in cuts] == [theory[p.policy].wait for p in cuts]


def test_the_finding_names_the_class_and_the_rivals_that_do_better(found):
    headline, rivals, verdict = found.finding
    assert "is beaten by" in verdict
    assert "fresh fair coin" in headline
    assert "size-interval" in rivals
    assert "block-round-robin:3" in rivals
    assert "time-slice" not in rivals


@pytest.mark.slow
def test_the_plot_draws_the_bound_and_leaves_room_for_the_curves_in_a_journals_column():
    light = Experiment(sizes="values:1,10", load=0.02, order="short-first", split=0.4, pairs=2000)
    found = frontier(light, points=6)
    (bound,) = (trace for trace in found.plot().data if trace.name == "classical bound")
    assert bound.y[2] == pytest.approx(0.1008, abs=2e-4)
    assert all(
        at < point.wait for at, point in zip(bound.y, found.curves["classical"], strict=True)
    )
    drawn = found.plot().to_matplotlib(340, 280)
    drawn.draw_without_rendering()
    (legend,) = drawn.legends
    assert {"entangled", "classical bound", "others"} <= {t.get_text() for t in legend.get_texts()}
    assert legend.get_window_extent().width <= 340 and drawn.axes[0].bbox.height > 170


def test_a_run_too_short_for_its_load_claims_nothing_for_the_simulated_rivals():
    found = frontier(Experiment(load=0.9, pairs=2000), points=2)
    words = " ".join(found.finding)
    assert "size-interval" in words
    assert "block-round-robin" not in words
    assert "may read low" in words
    assert any("--pairs" in note for note in found.notes)


def test_json_and_rows_hold_every_point(found, tmp_path):
    data = json.loads(found.to_json())
    assert Frontier.read(found.save(tmp_path / "frontier.json")).to_json() == found.to_json()
    assert (data["format"], data["format_version"]) == ("bellroute-frontier", 1)
    assert "least_wait" not in data
    assert data["most_throughput"]["policies"]["random"] is None
    assert sum(map(len, (data["curves"] | data["rivals"]).values())) == len(found.rows())


@pytest.mark.parametrize(
    ("options", "arguments", "words"),
    [
        ({}, {"points": 1}, "points must be"),
        ({"pairs": 10}, {}, "pairs must be at least"),
        ({"arrivals": "mmpp:1"}, {}, "paired Poisson"),
        ({"pairing": "clock:2"}, {}, "paired Poisson"),
        ({"estimate_error": 0.5}, {}, "true sizes"),
        ({"source": "blind"}, {}, "real pairs"),
        ({"force_entangled": True}, {}, "cannot be forced"),
    ],
)
def test_what_the_formulas_do_not_cover_is_refused(options, arguments, words):
    with pytest.raises(InputError, match=words):
        frontier(Experiment(**options), **arguments)


@pytest.mark.parametrize("limit", [-1, float("nan"), float("inf")])
def test_impossible_limits_are_refused(found, limit):
    with pytest.raises(InputError, match="max-wait must be"):
        found.most_throughput(limit)
    with pytest.raises(InputError, match="min-throughput must be"):
        found.least_wait(limit)
