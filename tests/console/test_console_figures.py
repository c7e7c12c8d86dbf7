"""What the page is told while a run goes on, from ideal recordings."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellroute.experiment.experiment import Experiment
from bellroute.quantum.link import Link
from bellroute.stats.tally import replay
from bellroute_console import figures
from bellroute_console.monitor import SourceCheck, source_of
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench
from bellroute_loadgen.bench.records import Records
from tests.reference import decide

PAIRS = 8000


@cache
def ideal(**options):
    """The recording of a stack that keeps perfect time."""
    experiment = Experiment(**{"policies": ("entangled", "classical"), "pairs": PAIRS, **options})
    recording = Bench(experiment).recording
    workload = recording.workload
    for name, rule in recording.manifest.plan.rules.items():
        decisions = decide(experiment, rule, workload)
        served = replay(experiment, rule, workload, decisions.server)
        records = recording.records[name] = Records(len(workload))
        records.sent, records.server = len(workload), decisions.server
        used = np.where(decisions.measured, experiment.source, "fallback")
        records.decided_by[:] = np.where(decisions.asked, used, "classical")
        arrival = workload.time + served.buffer_wait
        records.times |= {
            "buffer_wait": served.buffer_wait,
            "queue_wait": served.queue_wait,
            "real_size": workload.size,
            "idle_before": served.idle,
            "arrival": arrival,
            "finish": arrival + served.queue_wait + workload.size,
            "lateness": np.zeros(len(workload)),
        }
    return recording


def handed_over(recording, **sent):
    """The console's copy once each policy has sent this many requests."""
    copy = replace(recording, records={})
    for name, rows in sent.items():
        records, copy.records[name] = Records(0), Records(len(recording.workload))
        for end in (rows // 3, rows):
            vars(records).update(vars(recording.records[name]), sent=end)
            copy.records[name].extend(records.settled(copy.records[name].sent))
    return copy


def so_far(classical, **options):
    copy = handed_over(ideal(**options), entangled=2 * PAIRS, classical=classical)
    view = figures.so_far(copy)
    json.dumps(view, allow_nan=False)
    return view


def test_a_copy_made_of_parts_gives_the_same_result():
    copy = handed_over(ideal(), entangled=2 * PAIRS, classical=2 * PAIRS)
    assert analyse(copy) == analyse(ideal())


@given(st.lists(st.sampled_from(["done", "failed", "flying"]), max_size=12))
def test_rows_are_handed_over_up_to_the_first_in_flight(fates):
    records = Records(len(fates) + 3)
    records.sent = len(fates)
    records.server[: len(fates)] = [0 if fate == "done" else -1 for fate in fates]
    records.errors = {row: "lost" for row, fate in enumerate(fates) if fate == "failed"}
    end, _, errors = records.settled(0)
    assert end == [*fates, "flying"].index("flying")
    assert list(errors) == [row for row in records.errors if row < end]


def test_the_gain_waits_for_the_second_turn_and_then_for_its_interval():
    waiting, first, early, late = map(so_far, (0, 1, 600, 2 * PAIRS))
    assert "once entangled has had its turn and classical begins" in waiting["verdict"]["reason"]
    assert "mean" not in waiting["gain"]
    for view in (waiting, first, early):
        assert view["verdict"]["heading"] == "Not resolved yet"
    assert early["gain"]["low"] < 0 < late["gain"]["low"]
    assert late["verdict"]["heading"].startswith("Advantage over the balanced")
    report = analyse(ideal()).gain
    assert late["gain"]["mean"] == pytest.approx(report.mean)
    assert late["gain"]["low"] < report.low
    assert late["path"][-1]["low"] == late["gain"]["low"]


@pytest.mark.parametrize("classical", [0, 600, 2 * PAIRS])
def test_blind_is_always_called_a_control(classical):
    assert so_far(classical, source="blind")["verdict"]["heading"].startswith("Control")


def test_a_run_with_failures_claims_nothing_even_if_resolved():
    copy = handed_over(ideal(), entangled=2 * PAIRS, classical=2 * PAIRS)
    copy.records["classical"].errors[5], copy.records["classical"].server[5] = "lost", -1
    view = figures.so_far(copy)
    assert (view["gain"]["low"] > 0, view["verdict"]["tone"]) == (True, "warn")
    assert "invalid" in view["verdict"]["heading"]


@pytest.mark.parametrize(("rows", "alarms"), [(400, 0), (2000, 1)])
def test_bad_timing_is_reported_once_a_turn_is_long_enough_to_judge(rows, alarms):
    copy = handed_over(ideal(), entangled=rows)
    copy.records["entangled"].times["lateness"][:50] = 10.0
    problems = figures.so_far(copy)["problems"]
    assert sum("could not keep its schedule" in problem for problem in problems) == alarms


def test_a_measured_gain_has_no_interval_until_the_end():
    view = so_far(2 * PAIRS, arrivals="deterministic")
    assert (view["gain"]["low"], view["path"]) == (None, [])
    assert view["verdict"]["heading"] == "Not resolved yet"
    recording = ideal(arrivals="deterministic")
    result = analyse(recording)
    assert figures.final(result, recording)["figures"]["gain"]["low"] == result.gain.low


def test_fallbacks_are_the_share_of_indexes_without_a_pair():
    share = so_far(0, link=Link(availability=0.7))["fallbacks"]["text"]
    assert float(share.removesuffix("%")) == pytest.approx(30, abs=3)


def statuses(emulated, chsh=None):
    router = {"device": {"emulated": emulated, "name": "trap"}}
    broker = {"chsh": chsh, "chsh_standard_error": 0.1, "chsh_rounds": 400}
    return {"router-a": router, "router-b": router, "broker": broker}


def test_a_device_never_borrows_the_emulators_chsh():
    for source_check in (None, SourceCheck(devices="trap")):
        untested = source_of(statuses(False), source_check)
        assert (untested["kind"], untested["chsh"]["text"]) == ("device: trap", "–")
        assert "--test-share" in untested["remark"]
        assert source_of(statuses(False, 2.5), source_check)["chsh"]["text"] == "2.500"
    assert source_of(statuses(True), None)["kind"] == "emulated"
    assert source_of(statuses(None), None)["kind"] == "source unknown"
