"""Bell tests through a real broker. Margins are four standard errors, twice a 95% interval."""

import math

import pytest

from bellroute.errors import InputError, StackError
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.presets import PRESETS
from bellroute.reports import bell as words
from bellroute_loadgen.bell.experiment import bell_test
from bellroute_loadgen.bell.play import Plan
from bellroute_proto.addresses import Stack
from tests.stacks import control

ROOT_8 = 2 * math.sqrt(2)


def near(interval, value):
    return abs(interval.mean - value) < interval.high - interval.low


@pytest.mark.parametrize("source, limit", [("live", ROOT_8), ("stream", ROOT_8), ("blind", 2)])
@pytest.mark.parametrize(
    "link, visibility",
    [
        (Link(), 1),
        (Link(0.775, availability=0.6, readout_error=0.05), 0.7 * 0.81),
    ],
)
async def test_chsh_is_the_limit_times_the_visibility(
    shared_stack, source, limit, link, visibility
):
    result = await bell_test(shared_stack.stack, Plan(12_000), source, link)
    assert near(result.chsh, limit * visibility)
    assert result.chsh.high - result.chsh.low < 0.25
    assert result.expected_chsh == pytest.approx(limit * visibility)
    assert result.no_pair_share == pytest.approx(1 - link.availability, abs=0.02)
    assert result.measured == round(result.rounds * (1 - result.no_pair_share))
    assert (result.answered_by, result.emulated, result.valid) == ("bellroute emulator", True, True)
    assert [check.name for check in result.checks if not check.passed] == ["expiry"]
    assert words.verdict(result).startswith("Above") == (source != "blind" and visibility > 0.75)


@pytest.mark.parametrize("source, limit", [("live", ROOT_8), ("stream", ROOT_8), ("blind", 2)])
async def test_lost_photons_count_in_s_and_coincidences_are_shown_apart(
    shared_stack, source, limit
):
    link = Link(availability=0.9, efficiency_a=0.85, efficiency_b=0.7)
    result = await bell_test(shared_stack.stack, Plan(8000), source, link)
    expected = 0.85 * 0.7 * limit + 2 * 0.15 * 0.3
    assert near(result.chsh, expected) and result.expected_chsh == pytest.approx(expected)
    assert near(result.coincidence_chsh, limit)
    assert result.detected == pytest.approx((0.85, 0.7), abs=0.025)
    assert result.no_pair_share == pytest.approx(0.1, abs=0.02)
    assert result.valid and result.counts.trials.sum() == result.measured
    assert "assumes fair sampling" in " ".join(words.lines(result))
    assert not words.verdict(result).startswith("Above")


@pytest.mark.parametrize("source", ["live", "stream"])
@pytest.mark.parametrize("regular", [True, False])
async def test_a_physical_link_gives_what_its_model_expects(shared_stack, source, regular):
    link = Link(0.98, pair_rate_hz=150, memory_slots=3, coherence_ms=40, cutoff_ms=20, fibre_km=50)
    demand = Demand(0.005, regular)
    result = await bell_test(shared_stack.stack, Plan(20_000), source, link, demand)
    assert 2.2 < result.expected_chsh < 2.65
    assert near(result.chsh, result.expected_chsh)
    assert near(result.chsh, ROOT_8 * (4 * result.fidelity - 1) / 3)
    assert result.no_pair_share == pytest.approx(result.expected_no_pair_share, abs=0.03)
    assert result.valid


@pytest.mark.parametrize("source", ["live", "stream"])
@pytest.mark.parametrize("link", [Link(availability=0), PRESETS["stolk-2024"].link])
async def test_a_link_with_no_pair_says_so(shared_stack, source, link):
    result = await bell_test(shared_stack.stack, Plan(100), source, link)
    assert (result.chsh, result.no_pair_share, result.measured) == (None, 1, 0)
    assert "No round had a pair" in "".join(words.lines(result))


async def test_a_seed_fixes_the_result_and_no_run_is_left_open(shared_stack):
    first, again, other = [
        await bell_test(shared_stack.stack, Plan(2000, seed)) for seed in (1, 1, -2)
    ]
    assert first == again != other
    assert not [name for name in control(shared_stack, "GET", "/v1/runs").json() if "bell" in name]


async def test_one_round_gives_no_interval(shared_stack):
    result = await bell_test(shared_stack.stack, Plan(1))
    assert (abs(result.chsh.mean), result.chsh.low) == (4, None)
    assert words.verdict(result).startswith("Not resolved")


async def test_errors_name_their_cause(shared_stack):
    with pytest.raises(StackError, match="give --control-token"):
        await bell_test(Stack(shared_stack.stack.services), Plan(1))
    with pytest.raises(InputError, match="pairs must be"):
        Plan(0)
