"""Analysis and storage, on records made from ideal servers so that every figure is known."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.logs.reader import read_trace
from bellroute.studies.simulation import simulate
from bellroute_loadgen.bench import store
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench
from bellroute_loadgen.bench.faults import Steal
from tests.loadgen.bench.ideal import ideal_records

BOTH = ("entangled", "classical")


def ideal(**options):
    experiment = Experiment(**{"pairs": 1000, "policies": BOTH, **options})
    return experiment, ideal_records(Bench(experiment).recording)


@pytest.mark.parametrize("options", [{}, {"arrivals": "mmpp:0.1", "pairing": "clock:1.5"}])
def test_ideal_records_give_the_simulators_result(options):
    experiment, recording = ideal(pairs=4000, **options)
    live, model = analyse(recording), simulate(experiment)
    assert live.valid
    assert live.gain.method == model.gain.method
    assert live.gain.mean == pytest.approx(model.gain.mean)
    for name, found in live.policies.items():
        assert found.wait.mean == pytest.approx(model.policies[name].wait.mean)
        assert found.throughput.mean == pytest.approx(model.policies[name].throughput.mean)
        assert found.timing.wait_error == pytest.approx(0, abs=1e-9)
        assert found.timing.overhead_p50_ms == pytest.approx(1.0)
        assert found.timing.a_first == pytest.approx(0.5, abs=0.06)
        assert np.mean(found.timing.utilisation) == pytest.approx(0.8, abs=0.1)


def test_the_default_run_is_long_enough_for_four_standard_errors():
    gain = analyse(ideal(pairs=None)[1]).gain
    assert 0.0935 / gain.standard_error > 5.5


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"arrivals": "mmpp:0.1"},
        {"pairing": "clock:1.5"},
        {"arrivals": "mmpp:0.1", "pairing": "clock:1.5"},
    ],
)
def test_blind_claims_no_advantage(options):
    result = analyse(ideal(source="blind", pairs=4000, **options)[1])
    assert result.verdict == "control"
    assert result.finding[0].startswith("No advantage is claimed")
    assert result.gain.low <= 0


@pytest.mark.parametrize(
    ("column", "factor", "reason"),
    [
        ("queue_wait", 1.06, "measured wait"),
        ("idle_before", 1.3, "measured throughput"),
        ("lateness", 60, "schedule"),
        ("lateness", 60, "a larger --mean-service-ms"),
        ("real_size", 0.9, "real lengths are 10% from the declared"),
    ],
)
def test_a_run_that_strays_is_invalid_with_the_reason(column, factor, reason):
    _, recording = ideal()
    recording.records["classical"].times[column] *= factor
    result = analyse(recording)
    assert (result.valid, result.verdict) == (False, "invalid")
    assert [reason in problem for problem in result.problems] == [True]


@pytest.mark.parametrize(("factor", "valid"), [(0.97, True), (0.89, False), (1.11, False)])
def test_a_short_wait_is_held_to_the_same_share(factor, valid):
    _, recording = ideal(load=0.02, sizes="values:1,10", split=0.69, policies="classical")
    recording.records["classical"].times["queue_wait"] *= factor
    result = analyse(recording)
    assert result.policies["classical"].wait.mean < 0.15
    assert result.valid == valid


def test_timing_may_not_make_up_much_of_a_measured_gain():
    _, recording = ideal(pairs=4000, arrivals="deterministic", load=0.5)
    assert analyse(recording).valid
    recording.records["classical"].times["queue_wait"] *= 1.045
    recording.records["entangled"].times["queue_wait"] *= 0.955
    result = analyse(recording)
    assert result.verdict_if_valid == "advantage"
    assert ["25% of the gain" in problem for problem in result.problems] == [True]


def test_a_server_that_gets_no_job_counts_as_idle_throughout():
    options = {"sizes": "values:1,4", "load": 0.2, "policies": "size-interval:9", "pairs": 4000}
    (found,) = analyse(ideal(**options)[1]).policies.values()
    assert found.throughput.mean == pytest.approx(0.893, abs=0.01)


def test_idle_spells_that_no_server_saw_are_found_from_the_arrivals():
    _, recording = ideal(load=0.1, policies="random", slots=2)
    expected = recording.records["random"].times["idle_before"].copy()
    recording.records["random"].times["idle_before"][:] = np.nan
    assert recording.served("random").idle == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("steal", "words"),
    [
        (0.12, "withheld 12.0% of its CPU time"),
        (0.001, "steal was only 0.1%"),
        (None, ". Free the"),
    ],
)
def test_a_late_run_says_whether_the_host_was_noisy(tmp_path, steal, words):
    _, recording = ideal(pairs=150)
    recording.records["classical"].times["lateness"] *= 60
    manifest = replace(recording.manifest, cpu_steal={"classical": steal} if steal else {})
    store.save(replace(recording, manifest=manifest), tmp_path)
    result = analyse(store.load(tmp_path))
    assert [words in problem for problem in result.problems] == [True]
    assert result.policies["classical"].timing.cpu_steal == steal


def test_steal_is_the_eighth_count_over_the_first_eight(monkeypatch):
    """proc_stat(5): guest time, in the last two, is already within user time."""
    counts = iter([(9, 0, 0, 0, 0, 0, 0, 7, 0, 0), (59, 1, 9, 20, 2, 1, 2, 22, 30, 0)])
    monkeypatch.setattr("psutil.cpu_times", lambda: next(counts))
    assert str(Steal()) == "CPU steal 15.0%"


@pytest.mark.parametrize("pairing", ["paired", "clock:2"])
@pytest.mark.parametrize("sent", [0, 1, 2, 700])
def test_an_unfinished_run_is_analysed_and_stored(tmp_path, sent, pairing):
    _, recording = ideal(pairing=pairing)
    records = recording.records["classical"]
    records.sent, records.server[sent:] = sent, -1
    records.decided_by[sent:] = ""
    for column in records.times.values():
        column[sent:] = np.nan
    recording = replace(recording, manifest=replace(recording.manifest, cut_short="it stopped"))
    store.save(recording, tmp_path)
    result = analyse(store.load(tmp_path))
    assert result == analyse(recording)
    assert result.problems[0] == "It stopped."
    assert sum(found.sent for found in result.policies.values()) == 2000 + sent


def test_a_run_with_nothing_in_it_has_a_result():
    result = analyse(Bench(Experiment(pairs=10)).recording)
    assert (result.policies, result.gain) == ({}, None)
    assert '"gain": null' in result.to_json()


@pytest.fixture
def stored(tmp_path):
    _, recording = ideal(pairs=150)
    records = recording.records["entangled"]
    records.server[7], records.decided_by[7], records.errors[7] = -1, "", "=1+1, then <b>"
    store.save(recording, tmp_path)
    return tmp_path, analyse(recording)


def test_a_failed_request_is_counted_and_its_text_stays_text(stored):
    folder, result = stored
    found = result.policies["entangled"]
    assert (found.sent, found.completed, found.failed, result.valid) == (300, 299, 1, False)
    rows = list(csv.DictReader((folder / "requests.csv").read_text().splitlines()))
    assert rows[7]["error"] == "'=1+1, then <b>"
    assert analyse(store.load(folder)) == result


@pytest.mark.parametrize(
    ("delimiter", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")]
)
def test_records_sorted_and_saved_by_a_spreadsheet_give_the_same_result(
    stored, delimiter, encoding
):
    folder, result = stored
    header, *rows = csv.reader((folder / "requests.csv").read_text().splitlines())
    if delimiter == ";":
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    with (folder / "requests.csv").open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([header, [], *sorted(rows)])
    assert analyse(store.load(folder)) == result


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda lines: lines[:-3], "lacks 3 of the 300 requests of classical"),
        (lambda lines: [*lines, lines[5]], "line 602"),
        (lambda lines: [lines[0], lines[1].replace(",", ",x", 1), *lines[2:]], "line 2"),
        (lambda lines: lines[1:], "needs one column named policy"),
    ],
)
def test_damaged_records_are_refused_with_the_place(stored, damage, message):
    path = stored[0] / "requests.csv"
    path.write_text("\n".join(damage(path.read_text().splitlines())))
    with pytest.raises(InputError, match=message):
        analyse(store.load(stored[0]))


def test_the_records_read_back_as_a_trace(tmp_path):
    _, recording = ideal(pairs=200, pairing="clock:1.5")
    store.save(recording, tmp_path)
    trace, workload = read_trace(tmp_path / "requests.csv", need_times=True), recording.workload
    assert trace.sizes == pytest.approx(workload.size)
    assert trace.times_s == pytest.approx(workload.time - workload.time[0], abs=1e-5)
    assert (trace.routers == workload.side).all()


def test_a_diverted_request_invalidates_the_run():
    """Diverting the classical policy's jobs would otherwise pass for a larger gain."""
    _, recording = ideal()
    recording.records["classical"].diverted[5] = True
    # The waits then stray from the replay too, which must not be blamed on a busy machine.
    recording.records["classical"].times["queue_wait"] *= 1.5
    assert ["1 requests were diverted" in each for each in analyse(recording).problems] == [True]
