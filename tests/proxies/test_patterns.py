import re
from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st

from bellroute.proxies import patterns

DIGITS = st.text("00099158", min_size=1, max_size=7)
NUMBERS = st.builds(lambda a, b: f"{int(a) % 1000}.{b}", DIGITS, DIGITS) | DIGITS.map(int).map(str)


@settings(max_examples=300)
@given(NUMBERS.map(Decimal).filter(bool), st.lists(NUMBERS))
def test_at_least_agrees_with_arithmetic(bound, numbers):
    near = [f"{bound + sign * Decimal(10) ** -k:f}" for sign in (-1, 0, 1) for k in range(-2, 9)]
    pattern = re.compile(patterns.at_least(bound))
    for text in (*numbers, f"{bound.normalize():f}", *(n for n in near if n[0] != "-")):
        assert bool(pattern.match(text)) == (Decimal(text) >= bound), text


@given(st.integers(1, 150), st.integers(2, 4))
def test_among_matches_the_chosen_and_no_others(length, servers):
    chosen = [number // length % servers == 0 for number in range(600)]
    pattern = re.compile(patterns.among(chosen))
    assert [bool(pattern.match(f"{number:03}")) for number in range(600)] == chosen
