"""Sizes whose cells or columns are in different units of time."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellroute import InputError, Trace, advise

IN_CELLS = [
    "queue,work\n12ms,1.5s\n500ms,2s\n",
    "queue,work\n12000 us,1500 ms\n0.5 s,0m2s\n",
]
BESIDE_CELLS = [
    "queue,work\nms,s\n12,1.5\n500,2\n",
    "queue_ms,work (s)\n12,1.5\n500,2\n",
]


def columns(text):
    return text.partition("\n")[0].split(",")


@pytest.mark.parametrize("text", IN_CELLS + BESIDE_CELLS)
@pytest.mark.parametrize(
    ("form", "sizes", "unit"),
    [
        ("{0} + {1}", [1.512, 2.5], "s"),
        ("{0}/2 + {1}/2 + 1", [1.756, 2.25], None),
        ("{1} - {0}", [1.488, 1.5], "s"),
        ("{1}-{0}", [1.488, 1.5], "s"),
    ],
)
def test_different_units_are_joined_in_seconds(read, text, form, sizes, unit):
    trace = read(text, size_column=form.format(*columns(text)))
    assert (trace.sizes, trace.size_unit) == (pytest.approx(sizes), unit)
    assert "converted to seconds" in " ".join(trace.notes)


@pytest.mark.parametrize("text", IN_CELLS)
def test_weights_apply_to_the_times_that_cells_give(read, text):
    assert read(text, size_column="0.5*queue + work").sizes == pytest.approx([1.506, 2.25])


@pytest.mark.parametrize("text", BESIDE_CELLS)
def test_unequal_weights_on_plain_numbers_are_the_users_own_conversion(read, text):
    trace = read(text, size_column="{} + 1000*{}".format(*columns(text)))
    assert trace.sizes.tolist() == [1512, 2500]
    assert "applied to them in those units" in " ".join(trace.notes)


def test_a_duration_is_in_seconds(read):
    assert read("a,b\n12ms,0:00:01.5\n", size_column="a + b").sizes == pytest.approx([1.512])


@pytest.mark.parametrize("name", ["work", "work_min", "tokens/s", "tokens_per_s"])
def test_a_column_with_no_unit_is_not_converted_and_that_is_said(read, name):
    trace = read(f"wait,{name}\n12ms,3\n", size_column=f"wait + {name}")
    assert (trace.sizes.tolist(), trace.size_unit) == ([15], None)
    assert "1 there counts as 1 ms of 'wait'" in " ".join(trace.notes)


def test_one_small_cell_does_not_change_the_unit(read):
    for last in ("850µs", "900ns", "2s"):
        assert read(f"duration\n12.5ms\n{last}\n").sizes[0] == pytest.approx(0.0125)


def test_a_mixed_column_is_in_seconds_and_a_zero_needs_no_unit(read):
    trace = read("size\n1.5ms\n0\n1234.25 ms\n0.007 s\n")
    assert trace.sizes.tolist() == [0.0015, 0, 1.23425, 0.007]
    assert "'size' mixes units, and was converted to seconds." in trace.notes


def test_a_bare_number_among_units_is_named_for_what_it_lacks(refusal):
    assert "line 3: '7' in column 'size' is not a finite number with a unit" in refusal(
        "size\n1s\n7\n2ms\n"
    )


@given(st.lists(st.tuples(st.integers(0, 10**15), st.integers(1, 10**10)), min_size=1, max_size=8))
def test_unix_times_are_subtracted_exactly(read, rows):
    stamps = [(1_698_300_000 * 10**9 + at, ns) for at, ns in rows]
    text = "start,end\n" + "".join(f"{at},{at + ns}\n" for at, ns in stamps)
    sizes = read(text, size_column="end - start").sizes
    assert sorted(sizes) == pytest.approx(sorted(ns for _, ns in rows), rel=1e-12)


def test_unix_times_in_two_units(read):
    text = "start,end\n1698300000,1698300000250\n1698300001,1698300003000\n"
    assert read(text, size_column="end - start").sizes == pytest.approx([0.25, 2], abs=1e-6)


def test_equal_times_in_two_units_differ_by_nothing(read):
    text = "total,queue\n1.001s,1001ms\n2s,1ms\n"
    assert read(text, size_column="total - queue").sizes.tolist() == [0, 1.999]


@pytest.mark.parametrize("size", ["c - a - b", "c - 0.5*a", "c - (a + b)"])
def test_a_difference_is_of_two_columns(refusal, size):
    assert "one column from one other" in refusal("a,b,c\n1,2,9\n", size_column=size)


def test_advice_holds_the_time_scale_to_the_logs_own_unit(read):
    text = "duration\n" + "900ns\n12.5ms\n3ms\n4.5ms\n" * 50
    with pytest.raises(InputError, match=r"read in s, so --seconds-per-unit must be 1, not 1e-06"):
        advise(read(text), seconds_per_unit=1e-6, load=0.7)
    assert read(text, size_column="2*duration").seconds_per_unit is None
    with pytest.raises(InputError, match="size_unit"):
        Trace([1], size_unit="weeks")
