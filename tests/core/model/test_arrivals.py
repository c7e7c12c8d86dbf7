import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellroute.errors import InputError
from bellroute.model.arrivals import parse_arrivals, parse_pairing

PROCESSES = ["poisson", "deterministic", "mmpp:0.1", "mmpp-shared:50"]


def times(name, seed=1, side=0):
    return parse_arrivals(name).times(0.8, seed, side)


def test_the_same_seed_gives_the_same_schedule_in_another_process():
    script = (
        "from bellroute.model.arrivals import parse_arrivals\n"
        f"print([parse_arrivals(n).times(0.8, 1, 0).take(50).tolist() for n in {PROCESSES}])"
    )
    elsewhere = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert elsewhere.strip() == str([times(name).take(50).tolist() for name in PROCESSES])


@pytest.mark.parametrize("name", PROCESSES)
def test_seed_and_side_both_matter_and_the_rate_is_right(name):
    drawn = times(name).take(400_000)
    assert drawn[0] not in (times(name, seed=2).take(1)[0], times(name, side=1).take(1)[0])
    assert drawn[0] >= 0 and (np.diff(drawn) >= 0).all()
    # The standard error is at most 0.5%.
    assert len(drawn) / drawn[-1] == pytest.approx(0.8, rel=0.025)


@given(st.sampled_from(PROCESSES), st.lists(st.integers(0, 400), min_size=1, max_size=6))
def test_chunks_make_no_difference(name, counts):
    source = times(name)
    pieces = np.concatenate([source.take(count) for count in counts])
    np.testing.assert_array_equal(pieces, times(name).take(sum(counts)))


@pytest.mark.parametrize(("name", "correlation"), [("mmpp:0.1", 0), ("mmpp-shared:0.1", 8 / 9)])
def test_bursts_have_the_right_variance_and_are_shared_only_if_asked(name, correlation):
    edges = np.arange(0, 400_000, 200)
    a, b = (np.histogram(times(name, side=side).take(400_000), edges)[0] for side in (0, 1))
    # Over long windows, variance / mean tends to 1 + rate / Q.
    assert a.var() / a.mean() == pytest.approx(9, rel=0.15)
    assert np.corrcoef(a, b)[0, 1] == pytest.approx(correlation, abs=0.09)


@pytest.mark.parametrize("text", ["", "poisson:1", "mmpp", "mmpp:0", "mmpp:nan", "bursty"])
def test_a_bad_process_is_refused(text):
    with pytest.raises(InputError, match=r"arrivals must be|needs a finite number"):
        parse_arrivals(text)


@pytest.mark.parametrize("text", ["clock", "clock:1", "clock:inf", "paired:2"])
def test_a_bad_pairing_is_refused(text):
    with pytest.raises(InputError, match=r"pairing must be|needs a finite number"):
        parse_pairing(text)
