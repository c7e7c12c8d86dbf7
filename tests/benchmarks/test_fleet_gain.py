"""The fleet benchmark's gain, against `simulate` and against the two-router formula."""

from dataclasses import replace

import pytest

from bellroute import simulate
from benchmarks.fleet_gain import SETTINGS, gains

LIGHT = replace(SETTINGS["Light load"][0], policies=("entangled", "classical"), pairs=40_000)


def test_the_first_gain_is_the_one_that_simulate_reports():
    fleet = replace(LIGHT, routers=4, servers=4)
    assert gains(fleet)[0] == simulate(fleet).gain


def test_many_links_on_two_servers_gain_what_one_does():
    # Independent Poisson streams of pairs merge into one, so the two-router formula is exact.
    theory = simulate(LIGHT).config.theory
    exact = theory["classical"].wait - theory["entangled"].wait
    found = gains(replace(LIGHT, routers=8))[0]
    assert found.mean == pytest.approx(exact, abs=5 * found.standard_error)
    assert found.low > exact / 2
