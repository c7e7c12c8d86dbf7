"""The studies give one answer to one question."""

import pytest

from bellroute import Experiment, advise, frontier, regimes

# The rival is simulated at this load, so any difference in tuning or in requests would show.
ASKED = Experiment(sizes="values:1,10", load=0.5, pairs=4000, seed=3, order="random")
SPLIT = 0.4


def test_advise_frontier_and_regimes_give_the_same_rival_and_figures():
    floor = ASKED.model.throughput(SPLIT)
    advice, curves = (
        advise(ASKED, min_throughput=floor),
        frontier(ASKED, min_throughput=floor, points=2),
    )
    (cell,) = regimes(ASKED, loads=[ASKED.load], splits=[SPLIT], lags=[], workers=1).cells

    # The solver starts from its last answer, so its figures agree only to within its tolerance.
    for found in (advice.outright, curves.outright):
        assert (found.verdict, found.split, found.rival.name) == (
            cell.verdict,
            SPLIT,
            cell.rival.name,
        )
        assert found.wait == pytest.approx(cell.wait, rel=1e-7)
        assert vars(found.rival.wait) == pytest.approx(vars(cell.rival.wait), rel=1e-7)
    assert cell.verdict == "beaten"
    assert cell.rival.wait.low < cell.rival.wait.high < cell.wait
    assert curves.least_wait(floor)["entangled"].wait == pytest.approx(cell.wait, rel=1e-6)

    points = {point.policy: point for curve in curves.rivals.values() for point in curve}
    same = {
        name: each
        for name, each in advice.policies.items()
        if name in points and each.tuned_split is None and (each.by_name or "memory" in name)
    }
    assert len(same) >= 8
    assert any(name.startswith("local-memory") for name in same)
    for name, each in same.items():
        assert (each.wait.mean, each.throughput.mean) == (
            points[name].wait,
            points[name].throughput,
        )
