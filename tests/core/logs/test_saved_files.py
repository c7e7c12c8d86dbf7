"""One log, saved in the ways that people save it, always gives the same trace."""

import bz2
import gzip
import io
import json
import lzma
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from bellroute.logs.reader import read_trace
from bellroute.tables.text import read_text

SIZES = [1.5, 0.0, 1234.25, 7.0]
TIMES = [0.0, 0.25, 0.25, 90.000125]
CLEAN = "time,size,note\n0,1.5,a\n0.25,0,b\n0.25,1234.25,c\n90.000125,7,d\n"
RECORDS = [{"time": time, "size": size} for time, size in zip(TIMES, SIZES, strict=True)]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
START = datetime(2024, 1, 31, 23, 59, tzinfo=UTC)


def parquet(**columns):
    stream = io.BytesIO()
    pl.DataFrame(columns).write_parquet(stream, row_group_size=3)
    return stream.getvalue()


def quoted(text):
    return "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())


SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "quoted decimal commas": quoted(CLEAN).replace(".", ","),
    "spaces": "# time size\n  0   1.5\n0.25 0\n0.25 1234.25\n90.000125 7e0\n",
    "padding": CLEAN.replace(",", "  ,  "),
    "padded quotes": quoted(CLEAN).replace(",", " , ").replace('"a"', '"a, b"'),
    "upper case": CLEAN.upper(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.replace(",a", ",café").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "titles": "Report, January,\nExported,2024-01-01,\n,,\n\n" + CLEAN,
    "comments": "# by a, b, c\n" + CLEAN.replace("a\n", "a\n# restart\n"),
    "separator hint": "sep=;\n" + EUROPEAN,
    "blank rows": CLEAN.replace("\n", "\n\n   \n,,\n"),
    "separator ends each row": CLEAN.replace("\n", ",\n"),
    "separator ends the header": CLEAN.replace("note", "note,"),
    "separator ends the data": CLEAN.replace("\n", ",\n").replace("note,", "note"),
    "units row": CLEAN.replace("note\n", "note\ns,ms,\n"),
    "units in cells": "time,size\n0 s,1.5ms\n250 ms,0\n0.25s,1234.25 ms\n90.000125 s,7 ms\n",
    "total": CLEAN + "Total,1242.75,\n",
    "two files joined": CLEAN.replace("b\n", "b\n\ufefftime,size,note\n"),
    "line break in a cell": CLEAN.replace(",b", ',"b\n\n5,6,""c"""'),
    "long cell": CLEAN.replace(",b", "," + "b" * 300_000),
    "inch mark": CLEAN.replace(",b", ',5" disk'),
    "unsorted": "time,size\n90.000125,7\n0.25,0\n0,1.5\n0.25,1234.25\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(LINES.encode()),
    "json lines": LINES,
    "json lines, spaced": "// export\n" + LINES.replace("\n", "\r\n \r\n"),
    "json lines, some text": LINES.replace("1.5", '"1.5"'),
    "json lines, nested": "\n".join(json.dumps({"r": record, "ids": [1]}) for record in RECORDS),
    "json array": json.dumps(RECORDS),
    "json array, indented": json.dumps(RECORDS, indent=2),
    "json objects, indented": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "json under a key": json.dumps({"count": 4, "requests": RECORDS}, indent=1),
    "json columns": json.dumps({"time": TIMES, "size": SIZES}),
    "json by pandas": json.dumps({"time": dict(enumerate(TIMES)), "size": dict(enumerate(SIZES))}),
    "parquet": parquet(time=TIMES, size=SIZES, ids=[[1]] * 4, raw=[b"\xff"] * 4, note=["a"] * 4),
    "parquet, nested": parquet(r=RECORDS),
    "parquet, text": parquet(time=list(map(str, TIMES)), size=list(map(str, SIZES))),
    "parquet, zoned": parquet(
        at=pl.Series([START + timedelta(seconds=time) for time in TIMES]).dt.convert_time_zone(
            "Asia/Tokyo"
        ),
        size=SIZES,
    ),
    "parquet, durations": parquet(time=[timedelta(seconds=time) for time in TIMES], size=SIZES),
    "parquet, gzip": gzip.compress(parquet(time=TIMES, size=SIZES)),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_trace(read, way):
    trace = read(SAVED[way], need_times=True)
    assert trace.sizes.tolist() == SIZES
    assert trace.times_s.tolist() == TIMES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("block", [1, 2, 3, 7])
def test_a_block_may_end_within_a_character_or_a_line_end(tmp_path, monkeypatch, encoding, block):
    monkeypatch.setattr("bellroute.tables.text.FIRST_BLOCK", block)
    monkeypatch.setattr("bellroute.tables.text.BLOCK", block)
    (path := tmp_path / "text").write_bytes("a€\r\nbc\rdé\n\nef\r".encode(encoding))
    with read_text(path) as text:
        assert text == "a€\nbc\ndé\n\nef\n"


@pytest.mark.parametrize(
    ("way", "note"),
    [
        ("total", "Left out 1 row, at line 6: a total."),
        ("two files joined", "Left out 1 row, at line 4: a repeat of the header."),
        ("comments", "Left out 1 row, at line 4: a comment."),
        ("titles", "The header is at line 5; left out 2 title rows above it."),
        ("units row", "Line 2 was read as a row of units."),
        ("unsorted", "The rows were not in order of arrival, and were sorted."),
        ("units in cells", "'time' mixes units, and was converted to ms."),
        ("line break in a cell", "A quoted cell runs over several lines in 1 row, from line 3."),
    ],
)
def test_the_notes_say_what_was_done(read, way, note):
    assert note in read(SAVED[way]).notes


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2\n3\n",
        "# sizes of Monday\n1.5\n2\n3",
        "anything\n1.5\n2\n3\n",
        "size\n1,5\n2\n3,0\n",
        "size\n1,5\n2,0\n3,0\n",
        "1,5\n2\n3\n",
        "Rows,3\nname,size\na,1.5\nb,2\nc,3\n",
        "id,size\na,1.5\nb,2\nc,3\nTotal requests,6.5\nAverage,2.17\n",
        "[1.5, 2, 3]",
        '{"sizes": [1.5, 2, 3]}',
        "label,size\n#1,1.5\nsum,2\nsum,3\n",
        "label,size\n# a,1.5\nb,2\nc,3\n",
    ],
)
def test_sizes_alone(read, text):
    trace = read(text)
    assert trace.sizes.tolist() == [1.5, 2, 3]
    assert trace.times_s is None


@pytest.mark.parametrize("text", ["time,size\n5,2", '{"time": 5, "size": 2, "ids": [1, 2]}\n'])
def test_one_request(read, text):
    trace = read(text)
    assert (trace.sizes.tolist(), trace.times_s.tolist()) == ([2], [0])


def test_an_empty_line_in_a_single_column_is_counted(read):
    assert "Left out 1 row, at line 3: an empty line." in read('size\n1\n""\n2\n\n').notes


def test_spaces_between_columns_or_between_thousands(read):
    assert read("time size\n10 100\n11 600\n").sizes.tolist() == [100, 600]
    assert read("service time\n10 100\n11 600\n").sizes.tolist() == [10100, 11600]
    assert read("size\n1000000\n2 000\n").sizes.tolist() == [1e6, 2000]


def test_what_may_be_a_spreadsheets_doing_is_pointed_out(read):
    assert "if it is a total" in read("size\n1\n2\n3\n4\n10\n").notes[-1]
    assert "the same time" in read("time,size\n1.7067E+12,1\n1.7067E+12,2\n").notes[-1]


def test_standard_input():
    code = "from bellroute.logs.reader import *; t = read_trace('-'); print(t.name, *t.sizes)"
    done = subprocess.run(
        [sys.executable, "-c", code], input=SAVED["gzip"], capture_output=True, check=True
    )
    assert done.stdout == b"standard input 1.5 0.0 1234.25 7.0\n"


def test_azure_and_vidur_agree(public_traces):
    azure = read_trace(public_traces / "AzureLLMInferenceTrace_code.csv")
    vidur = read_trace(public_traces / "vidur_splitwise_code.csv")
    assert len(azure.sizes) == 8819
    assert azure.sizes.mean() == pytest.approx(27.9, abs=0.05)
    assert np.array_equal(azure.sizes, vidur.sizes)
    assert np.array_equal(azure.times_s, vidur.times_s)
    assert not azure.time_unit_assumed
    assert not vidur.time_unit_assumed


def test_mooncake(public_traces):
    path = public_traces / "mooncake_conversation_first2000.jsonl"
    records = [json.loads(line) for line in path.read_text().splitlines()]
    trace = read_trace(path)
    assert trace.sizes.tolist() == [record["output_length"] for record in records]
    assert trace.times_s.tolist() == [record["timestamp"] / 1000 for record in records]
