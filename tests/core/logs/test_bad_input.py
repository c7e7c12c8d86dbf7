import csv
import gzip
import io
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bellroute.errors import InputError
from bellroute.logs.reader import read_trace
from bellroute.logs.trace import Trace
from bellroute.tables import limits
from tests.core.logs.test_columns import nginx
from tests.core.logs.test_formats import LOGS
from tests.core.logs.test_saved_files import CLEAN, LINES, SAVED


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,n/a", "'n/a' in column 'size' is not a finite number"),
        ("1,NaN", "is not a finite number"),
        ("1,1e999", "is not a finite number"),
        ("1,1e200", "too large"),
        ("1,about 5", "is not a finite number"),
        ("1,-2", "'-2' in column 'size' is negative"),
        ("1,", "column 'size' has no value"),
        ("#N/A,2", "is not a time"),
        ("1", "does not have the 2 cells"),
        ("1,2,5", "does not have the 2 cells"),
    ],
)
def test_a_bad_row_is_an_error_or_is_counted(read, refusal, row, cause):
    text = f"Title\n\ntime,size\n0,1\n\n{row}\n2,3\n3,4\n"
    message = refusal(text)
    assert "log: line 6: " in message
    assert cause in message
    assert "--skip-bad-rows" in message
    trace = read(text, skip_bad_rows=True)
    assert trace.sizes.tolist() == [1, 3, 4]
    assert trace.notes[-1].startswith("Left out 1 row, at line 6: ")


def test_a_bad_first_row_is_not_taken_for_the_header(refusal):
    assert "line 2: 'slow'" in refusal("size\nslow\n1\n2\n")
    assert "line 1: 'n/a'" in refusal("n/a\n1\n2\n")


@pytest.mark.parametrize(
    "line", ['{"size": 1', "null", '{"size": true}', '{"size": [1]}', "{}", '{"size":1}{"size":2}']
)
def test_a_bad_json_line_far_down(read, refusal, line):
    text = '{"size": 1}\n\n' * 5000 + line + '\n{"size": 2.5}\n'
    assert "line 10001: " in refusal(text)
    assert read(text, skip_bad_rows=True).sizes.tolist() == [1] * 5000 + [2.5]


def test_line_numbers_hold_across_blocks(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 1024)
    assert "line 3002: the row" in refusal("time,size\n" + "1,2\n\n" * 1500 + "3\n4,5\n")


@pytest.mark.parametrize("later", ["d", '"d'])
def test_a_stray_quote_does_not_swallow_rows(refusal, later):
    text = CLEAN.replace(",b", ',"b').replace(",d", "," + later)
    assert "line 3: a quote opens here" in refusal(text, skip_bad_rows=True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("time,size\n", "only a header"),
        ("time,size\n\n,\n", "only a header"),
        ("size\n0\n0\n", "every size is 0"),
        ("[]", "holds no rows"),
        ('[\n{"size": 1},\n{"size" 2}]', "line 3: is not valid JSON"),
        ('[{"size": 1}, {"size": null}]', "record 2: column 'size' has no value"),
        ("[" * 5000, "nested too deeply"),
        ('<?xml version="1.0"?><testResults/>', "save it as CSV"),
        (b"PK\x03\x04\x00", "workbook"),
        (bytes(range(256)), "is not text"),
        (SAVED["gzip"][:-9], "cut short"),
        (SAVED["parquet"][:-9], "cut short"),
    ],
    ids=lambda value: ascii(value[:16]),
)
def test_files_that_hold_no_log(refusal, content, cause):
    assert cause in refusal(content)


def test_paths_that_are_not_files(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match=f"{path.name}: cannot be read") as caught:
            read_trace(path)
        assert caught.value.option == "trace"


@pytest.mark.parametrize("option", ["time_unit", "date_order", "decimal"])
def test_bad_options(refusal, option):
    assert refusal(CLEAN, **{option: "x"}).startswith(option.replace("_", "-") + " must be")


def test_control_characters_do_not_reach_the_terminal(read, refusal):
    assert "\x1b" not in refusal("size\n1\n\x1b[2J\n")
    assert "\x1b" not in "".join(read("\x1b[2Jx\n1\n").notes)


def test_a_gzip_bomb_is_stopped(refusal):
    assert "decompression bomb" in refusal(gzip.compress(b"1\n" * 2**20) * 2000)


@pytest.mark.parametrize("way", ["clean", "json lines", "json array", "parquet"])
@pytest.mark.parametrize(("limit", "value"), [("MAX_ROWS", 3), ("MAX_BYTES", 30)])
def test_limits(refusal, monkeypatch, way, limit, value):
    monkeypatch.setattr(limits, limit, value)
    assert f"over {value} " in refusal(SAVED[way])


@given(
    st.lists(st.tuples(st.text(' ,;"\n\tab#é', max_size=6), st.integers(-1, 99)), max_size=8),
    st.sampled_from(",;\t"),
)
@settings(max_examples=100)
def test_rows_and_lines_agree_with_the_csv_module(read, rows, separator):
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator="\n")
    writer.writerows([("label", "size"), ("first", 1), ("second", 2)])
    bad_lines = []
    for row in rows:
        if row[1] < 0:
            bad_lines.append(stream.getvalue().count("\n") + 1)
        writer.writerow(row)
    trace = read(stream.getvalue(), skip_bad_rows=True)
    assert trace.sizes.tolist() == [1, 2, *(size for _, size in rows if size >= 0)]
    if bad_lines:
        assert f"at line {bad_lines[0]}: 'size' is negative" in trace.notes[-1]


SEEDS = [*SAVED.values(), *LOGS.values(), LINES, nginx(" 0.500", " 2.000", " 0.000")]
SEEDS = [seed.encode() if isinstance(seed, str) else seed for seed in SEEDS if len(seed) < 9999]
DAMAGE = st.binary(max_size=3) | st.text('",;\n\t {}[]:-.e09/#', max_size=4).map(str.encode)


@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 12), DAMAGE), min_size=1, max_size=4),
    st.booleans(),
)
@settings(max_examples=200)
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, data, edits, skip):
    for at, cut, insert in edits:
        at %= len(data) + 1
        data = data[:at] + insert + data[at + cut :]
    try:
        trace = read(data, skip_bad_rows=skip)
    except InputError as error:
        assert "log: " in str(error)
        assert "a trace" not in str(error)
    else:
        assert trace.times_s is None or trace.times_s[0] == 0


def test_a_trace_takes_lists():
    trace = Trace([1, 0], times_s=[0, 2], routers=[0, 1])
    assert (trace.sizes.dtype, trace.routers.dtype) == (np.float64, np.int64)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"sizes": []}, "at least one size above 0"),
        ({"sizes": ["x"]}, "must be numbers"),
        ({"sizes": [[1]]}, "flat list"),
        ({"sizes": [1, -1]}, r"sizes\[1\] is -1"),
        ({"sizes": [1], "estimates": [np.nan]}, r"estimates\[0\] is nan"),
        ({"sizes": [1], "times_s": [0, 1]}, "1 sizes but 2 times_s"),
        ({"sizes": [1, 1], "times_s": [1, 0]}, "in order of arrival"),
        ({"sizes": [1], "routers": [0.5]}, "0 or 1"),
    ],
)
def test_a_trace_checks_itself(fields, cause):
    with pytest.raises(InputError, match=cause):
        Trace(**fields)


def test_a_trace_needs_no_table_library():
    code = "import sys, bellroute.logs.trace; print('polars' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
