"""Invented logs of kinds that were once misread or refused, each with its right result."""

import json
import shlex
from pathlib import Path

import pytest

from bellroute import InputError, advise, read_trace

FOLDER = Path(__file__).parent / "samples"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
# Files that are refused as they are, with what the message says, and the options that settle them.
ASKED = {
    "apache_D.log": (
        "field10='227000'.* --size-column 'field10' --size-unit us",
        {"size_column": "field10", "size_unit": "us"},
    ),
    "mysql_slow.log": ("is not a known log.* --pattern", None),
    "rails.log": ("is not a known log.* --pattern", None),
    "locust_stats_history.csv": ("summaries", None),
}


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "unit_in_name.csv"])
def test_a_sample_gives_its_result(name):
    right, path = EXPECTED[name], FOLDER / f"{name}.gz"
    options = right.get("options", {})
    if name in ASKED:
        cause, options = ASKED[name]
        with pytest.raises(InputError, match=cause):
            read_trace(path)
        if not options:
            return
    if name == "dst_naive.csv":
        assert "--time-zone" in " ".join(read_trace(path).notes)
        options = {"time_zone": "Europe/Berlin"}
    trace = read_trace(path, **options)
    assert len(trace.sizes) == right["requests"]
    assert (trace.seconds_per_unit is None) == right.get("unit_is_unstated", False)
    mean_s = trace.sizes.mean() * (trace.seconds_per_unit or 1)
    assert mean_s == pytest.approx(right["mean_service_s"])
    assert abs(trace.times_s[-1] - right["span_s"]) <= right["span_tolerance_s"]
    assert right.get("note_names", "") in " ".join(trace.notes)


def test_a_flag_that_disagrees_with_the_name_is_refused():
    with pytest.raises(InputError, match=r"duration_ms.*not 1e-06"):
        advise(FOLDER / "unit_in_name.csv.gz", seconds_per_unit=1e-6)


def test_the_pattern_that_a_refusal_prints_reads_the_log():
    with pytest.raises(InputError) as caught:
        read_trace(FOLDER / "rails.log.gz")
    (pattern,) = shlex.split(str(caught.value).partition("--pattern ")[2])
    trace = read_trace(FOLDER / "rails.log.gz", pattern=pattern)
    assert len(trace.sizes) == 80
    assert trace.sizes.mean() * trace.seconds_per_unit == pytest.approx(0.112425)
    assert "Left out 160 rows, first at line 1: no match for --pattern." in trace.notes
