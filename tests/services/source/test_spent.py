import tracemalloc
from unittest import mock

from hypothesis import given, settings
from hypothesis import strategies as st

from bellroute_services.broker import spent
from bellroute_services.broker.spent import FORGOTTEN, Spent

halves = st.lists(st.tuples(st.integers(0, 150), st.integers(0, 1)), min_size=20, max_size=300)


def shrunk(pages=3, ranges=2):
    """Limits so small that a short example closes pages and merges ranges."""
    return mock.patch.multiple(spent, _PAGE=4, _MAX_PAGES=pages, _MAX_RANGES=ranges)


@settings(max_examples=200)
@given(halves, st.integers(1, 4), st.integers(1, 4))
def test_an_answer_is_exact_or_forgotten_and_forgotten_is_for_ever(takes, pages, ranges):
    with shrunk(pages, ranges):
        table, marks, forgotten = Spent(), {}, set()
        for index, side in takes:
            before = table.take(index, side)
            if before == FORGOTTEN:
                forgotten.add(index)
            else:
                assert index not in forgotten
                assert before == marks.get(index, 0)
                marks[index] = before | 1 << side
            assert len(table._pages) <= pages
            assert len(table._edges) <= 2 * ranges
            assert table._edges == sorted(set(table._edges))


@given(halves)
def test_nothing_is_forgotten_while_the_pages_fit(takes):
    with shrunk(pages=40):
        table = Spent()
        assert FORGOTTEN not in [table.take(*half) for half in takes]


@given(st.lists(st.integers(1, 50), min_size=20, max_size=200))
def test_rising_indexes_are_never_refused_however_they_jump(steps):
    with shrunk():
        table, index = Spent(), 0
        for step in steps:
            index += step
            assert (table.take(index, 0), table.take(index, 1)) == (0, 1)


def test_a_partner_a_million_indexes_behind_is_still_remembered():
    table = Spent()
    for index in range(0, 1_000_001, 1000):
        table.take(index, 0)
    assert table.take(0, 1) == 1


def test_scattered_indexes_take_bounded_memory():
    tracemalloc.start()
    table = Spent()
    for number in range(1500):
        table.take(number**3 * 10_000, 0)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 1.5 * 2**20
    assert table.take(0, 0) == FORGOTTEN
