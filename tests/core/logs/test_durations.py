"""Sizes written as durations or as two instants, and times that would mislead a replay."""

from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st


@given(st.lists(st.integers(1, 10**12), min_size=1, max_size=20))
def test_a_printed_timedelta_is_read_as_its_seconds(read, micros):
    rows = "".join(f'"{timedelta(microseconds=each)}"\n' for each in micros)
    assert read(f"duration\n{rows}").sizes == pytest.approx([each / 1e6 for each in micros])


def as_go_prints(micros):
    if micros < 10**6:
        return f"{micros}µs" if micros < 1000 else f"{micros / 1000:g}ms"
    minutes, rest = divmod(micros, 60 * 10**6)
    hours = f"{minutes // 60}h" if minutes >= 60 else ""
    seconds = f"{rest / 1e6:.6f}".rstrip("0").rstrip(".")
    return f"{hours}{minutes % 60}m{seconds}s" if minutes else f"{seconds}s"


@given(st.lists(st.integers(1, 10**6) | st.integers(1, 10**11), max_size=20))
def test_durations_as_go_prints_them(read, micros):
    micros = [63_500_000, *micros, 7]
    cells = list(map(as_go_prints, micros))
    lines = "".join(f'{{"path": "/", "duration": "{cell}"}}\n' for cell in cells)
    for text in ("path,duration\n" + "".join(f"/,{cell}\n" for cell in cells), lines):
        assert read(text).sizes == pytest.approx([each / 1e6 for each in micros])


def test_a_first_cell_in_minutes_and_seconds_is_no_header(read, refusal):
    assert read("1m3.5s\n1h0m0s\n2m 5s\n").sizes.tolist() == [63.5, 3600, 125]
    assert "line 3: '1m3'" in refusal("duration\n1m3s\n1m3\n2s\n")


def test_durations_as_pandas_and_spreadsheets_write_them(read, refusal):
    text = "t;duration\n0;0 days 00:00:01.250000\n1;00:01:00,5\n2;26:00:00\n"
    assert read(text).sizes.tolist() == [1.25, 60.5, 93_600]
    assert "line 5: '0:61:00'" in refusal(text + "3;0:61:00\n")


@pytest.mark.parametrize(
    "rows",
    [
        "10,10.5\n12,14\n",
        "2024-01-31T23:59:59Z,2024-01-31T23:59:59.5Z\n2024-02-01T00:00:01Z,2024-02-01T01:00:03+01:00",
    ],
)
def test_a_size_can_be_an_end_less_a_start(read, refusal, rows):
    assert "--size-column 'End - Start'" in refusal(f"Start,End\n{rows}")
    trace = read(f"Start,End\n{rows}", size_column="end - start")
    assert (trace.sizes.tolist(), trace.times_s.tolist()) == ([0.5, 2], [0, 2])
    assert "line 2" in refusal(f"Start,End\n{rows}", size_column="start - end")


def test_a_dotted_date_joins_its_time_of_day(read):
    trace = read(
        "Datum\tUhrzeit\tDauer\n05.03.2024\t23:59:59\t1,5\n06.03.2024\t00:00:01\t2\n",
        size_column="Dauer",
    )
    assert (trace.sizes.tolist(), trace.times_s.tolist()) == ([1.5, 2], [0, 2])


def notes_on(read, times):
    return " ".join(read("time_s,size\n" + "".join(f"{time},1\n" for time in times)).notes)


def test_a_long_silence_is_noted_with_its_lines(read):
    steady = list(range(200))
    assert "No request arrives" not in notes_on(read, steady)
    lull = [time + 7200 * (time >= 50) for time in steady]
    assert "2 hours from line 51 to line 52, which is 97%" in notes_on(read, lull)
    stray = [0 if time == 9 else time + 864_000 for time in steady]
    assert "10 days from line 11 to line 2" in notes_on(read, stray)


def test_coarse_times_are_noted(read):
    assert "rounded" not in notes_on(read, range(200))
    assert "75% of the rows repeat" in notes_on(read, [time // 4 for time in range(200)])
