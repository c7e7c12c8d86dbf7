"""Numbers and times: set examples, and properties of the parsers."""

from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from bellroute.logs.sums import parse_sum


def with_times(*cells, name="time"):
    return f"{name}\tsize\n" + "".join(f"{cell}\t{at}\n" for at, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    ("first", "second", "gap_s"),
    [
        ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00", 1),
        ("2024-03-31 01:59:59 CET", "2024-03-31 03:00:00 CEST", 1),
        ("2024-01-01 10:00:00 IST", "2024-01-01 10:00:02 IST", 2),
        ("2024-01-01T05:30:00+530", "2024-01-01t00:00:01z", 1),
        ("2024-01-01 10:00:00 +0000 UTC", "2024-01-01 10:00:01.5 +0000 UTC", 1.5),
        ("2024-01-01 10:00:00,250", "2024-01-01 10:00:01,000000000001", 0.75),
        ("1/31/2024 11:59:59 PM", "2/1/2024 12:00:00 AM", 1),
        ("31/01/24 23:59", "01/02/24 00:00", 60),
        ("01/02/2024 10:00", "01/02/2024 11:00", 3600),
        ("01.02.2024 10:00", "02.02.2024 10:00", 86400),
        ("Wed, 31 Jan 2024 23:59:59 GMT", "Thu, 01 Feb 2024 00:00:00 GMT", 1),
        ("January 31, 2024 23:59", "Feb 1, 2024 00:00", 60),
        ("Wed Jan 31 23:59:59 UTC 2024", "Thu Feb  1 00:00:00 UTC 2024", 1),
        ("20240131235959", "20240201000000", 1),
        ("10:00:00.5", "10:01:00", 59.5),
        ("1706695200.000001", "1706695200.5", 0.499999),
        ("1706695200000", "1.7066952005E+12", 0.5),
        ("1706695200000000", "1706695200000250", 0.00025),
        ("1706695200000000001", "1706695200000000008", 7e-9),
    ],
)
def test_times_of_known_unit(read, first, second, gap_s):
    trace = read(with_times(first, second))
    assert trace.times_s.tolist() == [0, gap_s]
    assert not trace.time_unit_assumed


def test_a_date_column_joins_a_time_of_day(read):
    trace = read("Date,Time,size\n2024-01-31,23:59:59,1\n2024-02-01,00:00:01,2\n")
    assert trace.times_s.tolist() == [0, 2]


def test_times_that_a_spreadsheet_cut_short_are_named(refusal):
    message = refusal(with_times("59:58.1", "00:01.4"))
    assert "line 2: '59:58.1' in column 'time' is not a time" in message


def test_relative_times_are_assumed_to_be_seconds(read):
    assumed = read(with_times(5, 505))
    assert (assumed.times_s[1], assumed.time_unit_assumed) == (500, True)
    assert any("--time-unit" in note for note in assumed.notes)
    for told in (read(with_times(5, 505), time_unit="ms"), read(with_times(5, 505, name="t_ms"))):
        assert (told.times_s[1], told.time_unit_assumed) == (0.5, False)


def test_a_count_from_zero_is_not_taken_for_unix_time(read):
    assert read(with_times(0, 12 * 10**8, 2 * 10**9, 3 * 10**9)).time_unit_assumed


def test_spreadsheet_days(read):
    trace = read(with_times(45322.25, 45322.5, name="Date"))
    assert (trace.times_s[1], trace.time_unit_assumed) == (6 * 3600, True)


def test_day_or_month_first(read, refusal):
    text = with_times("01/02/2024 10:00", "01/03/2024 10:00")
    assert "line 2: '01/02/2024 10:00' in column 'time'" in refusal(text)
    assert "--date-order" in refusal(text)
    assert read(text, date_order="mdy").times_s[1] == 86400
    assert read(text, date_order="dmy").times_s[1] == 29 * 86400


@pytest.mark.parametrize(
    ("good", "bad", "cause"),
    [
        ("2024-02-28 10:00", "2024-02-30 10:00", "is not a date"),
        ("2024-02-28 10:00", "2024-02-28 25:00", "is not a date"),
        ("2024-02-28 10:00", "0001-01-01 00:00", "is not a date"),
        ("2024-02-28T10:00Z", "2024-02-28T10:00", "known zone"),
        ("1706695200", "1706695200000", "not a Unix time in s"),
        ("1706695200", "0", "not a Unix time in s"),
        ("23:59:59", "00:00:01", "its day cannot be told"),
        ("1", "inf", "is not a time"),
        ("1", "", "has no value"),
    ],
)
def test_a_time_that_does_not_fit(refusal, good, bad, cause):
    message = refusal(with_times(good, good, bad))
    assert "line 4: " in message
    assert cause in message


@pytest.mark.parametrize(
    "text", ['size,n\n12,a\n"1,234",b\n', "size;n\n12;a\n1,234;b\n", "size\n12\n1,234\n"]
)
def test_a_comma_that_could_be_either(read, refusal, text):
    assert "line 3: '1,234' in column 'size' could be 1234 or 1.234" in refusal(text)
    assert read(text, decimal=",").sizes.tolist() == [12, 1.234]
    assert read(text, decimal=".").sizes.tolist() == [12, 1234]


def test_a_point_that_could_be_either(read, refusal):
    assert "--decimal" in refusal("size;n\n12;a\n1.234;b\n")
    assert read("size,n\n12,a\n1.234,b\n").sizes[1] == 1.234
    assert read("size;time\n12;0,5\n1.234;1\n").sizes[1] == 1234
    assert read("size;time\n2.000;0.5\n1.234;1\n").sizes[1] == 1.234
    assert "--decimal" in refusal("size;time\n12;0.5\n1.234;1\n")
    assert read('{"size": 1.234}\n{"size": 2}', decimal=",").sizes[0] == 1.234
    assert "--decimal" in refusal("size;n\n2.000;a\n1.234;b\n")
    assert read("size;n\n2.000;a\n1.234;b\n", decimal=".").sizes.tolist() == [2, 1.234]


@given(
    st.lists(st.integers(1, 10**12), min_size=1, max_size=8),
    st.sampled_from([("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\xa0", ",")]),
)
def test_numbers_survive_any_marks(read, hundredths, marks):
    table = str.maketrans({",": marks[0], ".": marks[1]})
    cells = [f"{value / 100:,.2f}".translate(table) for value in hundredths]
    trace = read("label;size\n" + "".join(f"x;{cell}\n" for cell in cells))
    assert trace.sizes.tolist() == [value / 100 for value in hundredths]


@given(st.lists(st.floats(1e-90, 1e90), min_size=1, max_size=8))
def test_floats_are_read_exactly(read, sizes):
    assert read("size,n\n" + "".join(f"{size!r} ,x\n" for size in sizes)).sizes.tolist() == sizes
    assert read("".join(f'{{"size": {size!r}}}\n' for size in sizes)).sizes.tolist() == sizes


@given(
    st.datetimes(datetime(2002, 1, 1), datetime(2090, 1, 1), timezones=st.just(UTC)),
    st.lists(st.tuples(st.integers(0, 10**13), st.integers(-48, 56)), min_size=1, max_size=6),
    st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S.%f%z",
            "%Y/%m/%d %H:%M:%S,%f %z",
            "%d/%b/%Y:%H:%M:%S.%f %z",
            "%d.%m.%y %H:%M:%S.%f%z",
            "%m/%d/%Y %I:%M:%S.%f %p %z",
            "%A, %B %d, %Y %H:%M:%S.%f GMT%z",
            "%Y%m%dT%H%M%S.%f%z",
        ]
    ),
)
def test_dates_agree_with_the_standard_library(read, start, rows, form):
    cells = [
        (start + timedelta(microseconds=us))
        .astimezone(timezone(timedelta(minutes=15 * quarters)))
        .strftime(form)
        for us, quarters in rows
    ]
    trace = read(with_times(*cells), date_order="mdy" if form.startswith("%m") else None)
    offsets = sorted(us for us, _ in rows)
    assert trace.times_s.tolist() == [(us - offsets[0]) / 1e6 for us in offsets]


@given(st.lists(st.integers(0, 10**11), min_size=1, max_size=6), st.sampled_from([0, 3, 6, 9]))
@example([0, 1], 0)
def test_unix_times_in_any_unit(read, offsets_us, digits):
    stamps = [str((1_706_695_200 * 10**6 + us) * 1000) for us in offsets_us]
    cells = [f"{stamp[: 10 + digits]}.{stamp[10 + digits :]}".rstrip(".") for stamp in stamps]
    expected = [(us - min(offsets_us)) / 1e6 for us in sorted(offsets_us)]
    assert read(with_times(*cells)).times_s.tolist() == expected


@given(
    st.lists(st.tuples(st.floats(0, 1e30), st.sampled_from(["a", "e", "b c", "x-1"])), min_size=1)
)
def test_sums_parse_to_their_terms(terms):
    text = "+".join(f"{abs(weight)!r} * {name.upper()}" for weight, name in terms)
    assert parse_sum(text, ["a", "e", "b c", "x-1"], "size_column") == tuple(terms)


@given(
    st.lists(
        st.builds(
            "{}{}{}".format,
            st.sampled_from(["", "0*", "2.5 * ", "1e+2*"]),
            st.sampled_from(["a", "b", "3"]),
            st.sampled_from(["", "*4", " / 8", "*3/7"]),
        ),
        min_size=1,
    ).map(" + ".join)
)
def test_a_sum_has_the_value_that_python_gives_it(text):
    values = {"a": 17.0, "b": 101.0}
    terms = parse_sum(f"a + {text}", list(values), "size_column")
    total = sum(weight * values.get(name, 1.0) for weight, name in terms)
    assert total == pytest.approx(17 + eval(text, values))
