"""Logs that can be read in a way that gives a confident wrong answer."""

import gzip
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from bellroute import InputError, read_trace
from bellroute.tables import limits
from bellroute_cli.main import app
from tests.core.logs.test_cells import with_times
from tests.core.logs.test_formats import CLF, LOGS

SIZES = np.random.default_rng(1).integers(1, 500, 120).tolist()
ROWS = [f"{1741942800 + at // 3},{size}\n" for at, size in enumerate(SIZES)]
HEADER = "timestamp,duration_ms\n"


def notes(trace):
    return " ".join(trace.notes)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("bellroute.tables.text.FIRST_BLOCK", 100)
    monkeypatch.setattr("bellroute.tables.text.BLOCK", 50)


@pytest.mark.parametrize("overlap", [0, 4, 40])
@pytest.mark.parametrize("newest_first", [False, True])
def test_rotated_files_read_as_one(tmp_path, overlap, newest_first):
    old, new, empty = (tmp_path / name for name in ("log.2.gz", "log.1", "log"))
    old.write_bytes(gzip.compress((HEADER + "".join(ROWS[:70])).encode()))
    new.write_text(HEADER + "".join(ROWS[70 - overlap :]))
    empty.write_text(HEADER * newest_first)
    trace = read_trace([empty, new, old] if newest_first else [old, new, empty])
    # A second's three requests are spread within it.
    assert np.array_equal(*(np.sort(np.reshape(each, (-1, 3))) for each in (trace.sizes, SIZES)))
    assert trace.times_s[-1] == pytest.approx(39, abs=1)
    assert (f"Left out {overlap} rows, first at line 2 of 'log.1'" in notes(trace)) == bool(overlap)


def test_files_of_different_kinds_are_refused(tmp_path):
    for name in ("nginx", "envoy"):
        (tmp_path / name).write_text(LOGS[name])
    with pytest.raises(InputError, match="envoy: differs from the files before it"):
        read_trace([tmp_path / "nginx", tmp_path / "envoy"])


def test_rows_that_are_alike_by_chance_stay(read):
    rng = np.random.default_rng(2)
    stamps = np.arange(20_000) // 50 + rng.integers(0, 2, 20_000) * (rng.random(20_000) < 0.05)
    sizes = rng.choice([1, 2], 20_000, p=[0.9, 0.1])
    text = HEADER + "".join(f"{at},{size}\n" for at, size in zip(stamps, sizes, strict=True))
    assert len(read(text).sizes) == 20_000


def test_a_request_id_shows_repeats_even_when_they_are_sorted(read):
    trace = read("time,request_id,size\n1,a,5\n1,a,5\n1,b,5\n2,-,5\n2,-,5\n")
    assert len(trace.sizes) == 4


def test_a_websocket_is_left_out_and_another_long_row_is_pointed_out(read):
    line = CLF.format("14/Mar/2025:09:00:00 +0000")
    usual = "".join(f"{line} 0.{size:03}\n" for size in SIZES)
    trace = read(usual + line.replace(" 200 ", " 101 ") + " 3600.250\n")
    assert (len(trace.sizes), "status 101" in notes(trace)) == (120, True)
    assert "One row, at line 121, is 99% of all" in notes(read(usual + line + " 3600.250\n"))


def test_a_clock_that_steps_back(read, refusal):
    clocks = ["01:59", "02:20", "02:40", "02:58", "02:01", "02:30", "03:00"]
    text = with_times(*(f"2025-10-26 {clock}:00" for clock in clocks))
    assert "steps back by about an hour at line 6" in notes(read(text))
    trace = read(text, time_zone="Europe/Berlin")
    assert (trace.times_s / 60).tolist() == [0, 21, 41, 59, 62, 91, 121]
    assert "steps back" not in notes(trace)
    assert "time-zone must be" in refusal(text, time_zone="Berlin")
    assert "skipped" in refusal(with_times("2025-03-30 02:30"), time_zone="Europe/Berlin")


def test_a_clock_that_steps_forward(read):
    text = with_times(*(f"2025-03-30 0{hour}:{m:02}:00" for hour in (1, 3) for m in range(60)))
    assert "steps forward by about an hour at line 62" in notes(read(text))
    assert read(text, time_zone="Europe/Berlin").times_s[-1] == 119 * 60


@pytest.mark.parametrize(
    "cells",
    [
        ("31/12/99 23:59:59", "01/01/00 00:00:00"),
        ("31-Dec-99 23:59:59", "01-Jan-00 00:00:00"),
        ("2025-03-09 01:59:59 CST", "2025-03-09 03:00:00 CDT"),
        ("2025-03-30 00:59:59 GMT", "2025-03-30 02:00:00 BST"),
    ],
)
def test_a_second_across_a_change_of_century_or_zone(read, cells):
    assert read(with_times(*cells)).times_s.tolist() == [0, 1]


def test_later_blocks_can_settle_the_order_of_days(read, small_blocks):
    days = ["01/12/2024 10:00"] * 20 + ["01/13/2024 10:00"] * 20
    assert read(with_times(*days)).times_s[-1] == 86_400


def test_later_blocks_keep_the_unit_and_quoted_line_breaks(read, small_blocks):
    assert read("duration\n" + "5ms\n" * 50 + "2s\n").sizes[-1] == 2000
    text = "size,note\n" + "1,a\n" * 30 + '2,"' + "x\n" * 99 + '"\n3,b\n'
    assert read(text).sizes.tolist() == [1] * 30 + [2, 3]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("status,size,reqtime", "200,900,7"),
        ("status,size,duration", "200,900,7"),
        ("response_size,content_length,took", "900,900,7"),
        ("upstream_latency,request_latency", "5,7"),
    ],
)
def test_the_request_time_wins_over_bytes_and_the_upstreams_time(read, header, row):
    assert read(f"{header}\n{row}\n").sizes.tolist() == [7]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("status,size,d\n200,900,7\n", "'size' may be bytes"),
        ("time,bytes\n1,900\n", "no column named as sizes are"),
        ("time,client\n1,3221225985\n", "no column named as sizes are"),
        ("time_s,fidelity\n0.1,0.93\n", "no column named as sizes are"),
        ("fidelity\n0.93\n", "no column named as sizes are"),
        ("time,count,avg_latency,p95_latency\n1,40,9,30\n", "no column named as sizes are"),
    ],
)
def test_what_is_no_size_is_not_taken_for_one(refusal, text, cause):
    assert cause in refusal(text)


def test_the_longest_jobs_are_read_or_their_loss_is_named(read, refusal):
    text = "elapsed\n00:10:00\n00:20:00\n1-02:00:00\n"
    assert read(text).sizes.tolist() == [600, 1200, 93_600]
    assert "longest requests" in refusal(text + "timeout\n")
    assert "longest requests" in read(text + "timeout\n", skip_bad_rows=True).notes[-1]


def test_a_bad_row_stops_the_reading_at_once(refusal, small_blocks, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 500)
    assert "line 42: the row" in refusal("time,size\n" + "1,2\n" * 40 + "1,2,3\n" * 1000)


def test_json_is_counted_before_it_is_parsed(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 500)
    assert "over 500 rows" in refusal("[" + "{}," * 1000 + "not JSON")


def test_inspect(tmp_path):
    (path := tmp_path / "log").write_text(LOGS["haproxy"])
    found = json.loads(CliRunner().invoke(app, ["inspect", str(path), "--json"]).stdout)
    summary = [found[name] for name in ("format", "requests", "mean_service_s", "span_s")]
    assert summary == ["haproxy", 4, 3.25, 9]
    assert any("Left out 1 row" in note for note in found["notes"])
    twice = CliRunner().invoke(app, ["inspect", str(path), str(path)]).stdout
    assert twice.startswith(
        "4 requests, read as haproxy, over 9 s. The mean response time is 3.25 s"
    )


def test_whole_second_stamps_are_no_bursts(read):
    rng = np.random.default_rng(0)
    ends, sizes = 1_741_942_800 + rng.exponential(0.04, 3000).cumsum(), rng.exponential(50, 3000)
    rows = "".join(f"{end // 1:.0f},{size:.1f}\n" for end, size in zip(ends, sizes, strict=True))
    trace = read("timestamp,duration_ms\n" + rows)
    gaps = np.diff(trace.times_s)
    # Poisson gaps vary as much as their mean. A burst each second would give about 5.
    assert gaps.std() / gaps.mean() == pytest.approx(1, abs=0.15)
    assert "at random within its second" in " ".join(trace.notes)
    assert read("timestamp,duration_ms\n" + rows).times_s.tolist() == trace.times_s.tolist()
