"""Advice on logs of response times, which must first be reproduced."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bellroute import Advice, Trace, advise, read_trace
from bellroute.reports.kinds import describe
from bellroute.reports.next_steps import export_steps, line_to_change
from tests.compatibility.test_stored import HERE, lost, stored
from tests.served_logs import real_logs, served_log

QUICK = {"pairs": 1200, "pairing": "none"}


@pytest.fixture(scope="module")
def shared():
    return advise(real_logs("shared"), state_delay=5, **QUICK)


@pytest.mark.parametrize(
    ("kind", "logged", "predicted"),
    [("fcfs", 586, 353), ("shared", 299, 247), ("unlimited", 183, 183)],
)
def test_real_logs_are_reproduced_with_nothing_stated(kind, logged, predicted):
    advice = advise(real_logs(kind), **QUICK)
    found, idle = advice.backends, kind == "unlimited"
    assert (found.discipline, found.slots) == (("none", None) if idle else (kind, 1))
    assert (found.servers, advice.settings.routers) == (6, 3)
    assert found.mean_service_ms == pytest.approx(182, rel=0.03)
    assert advice.policies["round-robin"].response_ms.mean == pytest.approx(logged, rel=0.05)
    assert advice.policies["least-connections"].response_ms.mean == pytest.approx(
        predicted, rel=0.1
    )
    assert advice.recommended == ("round-robin" if idle else "least-connections")
    assert ("routing will not help" in str(advice)) == idle
    assert advice.current.mean.high < logged


def test_the_answer_is_the_line_to_change_and_the_responses(shared):
    text = str(shared)
    assert shared.finding[0].startswith("Switch to least-connections: in nginx's upstream block")
    assert "least_conn;" in text and "from 299 ms to about 2" in text
    assert not re.search(r"throughput|clock|split|\binf\b", text)
    assert text.count("ntanglement") == 1
    assert shared.reproduction.promise.low < 253 < shared.reproduction.promise.high
    assert shared.plot("reproduction").data[0].y == shared.reproduction.logged.quantiles


def test_shared_counts_are_a_yardstick(shared):
    [name] = [each for each in shared.policies if each.startswith("shared-least-connections")]
    assert shared.policies[name].response_ms.mean < shared.reproduction.promise.mean
    assert shared.policies[name].remark == "model time only"
    assert "If proxies shared their counts, 5.00 ms late" in str(shared)


def test_the_line_and_the_export_are_in_the_proxys_own_dialect(shared):
    names = tuple(f"127.0.0.1:{port}" for port in range(8080, 8086))
    other = replace(shared, backends=replace(shared.backends, log_format="haproxy", names=names))
    assert "`balance leastconn`" in line_to_change(other)
    [(_, line)] = export_steps(other, Path("s.json"), 1)
    assert "export haproxy" in line and f"--listen 127.0.0.1:8086 --backend {names[0]}," in line


@pytest.mark.parametrize("stated", [{"servers": 3}, {"discipline": "fcfs", "slots": 1}])
def test_a_model_that_disagrees_says_so_first_and_promises_nothing(stated):
    advice = advise(real_logs("shared"), **stated, **QUICK)
    assert {name: getattr(advice.backends, name) for name in stated} == stated
    assert advice.finding[0].startswith("The model does not reproduce this log")
    assert advice.current is advice.reproduction.promise is None
    assert "falls" not in str(advice)


def test_with_no_backend_the_least_saving_is_promised_and_the_field_named():
    log = replace(read_trace(real_logs("shared")), backends=None, backend_names=())
    advice = advise(log, servers=6, **QUICK)
    assert advice.backends.discipline is None
    assert {each.discipline for each in advice.backends.fits} >= {"fcfs", "shared"}
    assert advice.recommended == "least-connections" and "$upstream_addr" in str(advice)
    # The best everyday change really saves about 50 ms.
    assert advice.current.mean.mean < 65


def test_whole_second_stamps_cannot_tell():
    advice = advise(replace(read_trace(real_logs("fcfs")), resolution_s=1.0), **QUICK)
    assert (advice.backends.discipline, advice.backends.servers) == (None, 6)
    assert "$msec" in str(advice)


def test_equal_turns_on_unequal_backends_are_reproduced():
    advice = advise(served_log(load=0.45, speeds=(1, 1, 0.5), sizes="two kinds")[0], **QUICK)
    assert advice.settings.speeds == (1, 1, 0.5)
    assert advice.reproduction.policy == "round-robin:1:1:1" and advice.reproduction.agrees
    assert "with weights 2, 2, 1" in advice.finding[0]


def test_pools_by_size_that_fail_tomorrow_are_not_recommended():
    rng = np.random.default_rng(0)
    sizes = rng.choice([1, 30], 20_000, p=[0.9, 0.1]) * rng.uniform(0.9, 1.1, 20_000)
    log = Trace(sizes, rng.exponential(1, 20_000).cumsum())
    advice = advise(log, load=0.7, routers=4, servers=4, pairs=5000, pairing="none")
    failed = {each.policy for each in advice.tomorrow if each.fails}
    waits = {name: each.objective.mean for name, each in advice.policies.items()}
    assert min(waits, key=waits.get) in {name for name in failed if name.startswith("size-")}
    assert advice.recommended not in failed
    assert len([each for each in advice.tomorrow if each.policy == advice.recommended]) == 3
    assert "waits less today" in str(advice)


def test_stored_advice_that_queued_response_times_again_opens_as_withdrawn():
    name = "advice-response-times/advice.json"
    advice = Advice.read(HERE / name)
    assert lost(stored(name), advice) == {}
    assert describe(advice).answer.lines[0].startswith("This advice is withdrawn")


def test_a_promise_under_an_assumed_policy_says_so():
    log = replace(
        served_log("fcfs", policy="least-connections")[0], backends=None, backend_names=()
    )
    assumed = advise(log, servers=3, routers=1, **QUICK)
    assert "give --current. If it is round-robin, mean" in assumed.finding[0]
    stated = advise(log, servers=3, routers=1, current="least-connections", **QUICK)
    assert stated.finding[0].startswith("Keep least-connections")


def test_a_log_that_shows_no_queue_gives_no_reason_to_change():
    log = replace(served_log("none", load=2)[0], backends=None, backend_names=())
    advice = advise(log, **QUICK)
    assert advice.backends.discipline is None
    assert advice.finding[0].startswith("Keep your policy. The backends may not queue")


def test_clients_that_read_slowly_do_not_hide_the_backends():
    log, sizes = served_log("fcfs")
    reading = np.random.default_rng(0).choice([0, 0.5], len(sizes), p=[0.8, 0.2])
    found = advise(replace(log, sizes=log.sizes + reading, upstream=log.sizes), **QUICK).backends
    assert (found.discipline, found.slots) == ("fcfs", 1)
    assert found.mean_service_ms == pytest.approx(1e3 * sizes.mean(), rel=0.03)


def test_haproxys_pools_are_not_merged():
    log = served_log("fcfs", speeds=(1,) * 5, policy="random", count=6000)[0]
    names = ("api/a", "api/b", "api/c", "img/a", "img/b")
    advice = advise(replace(log, format="haproxy", backend_names=names), **QUICK)
    assert advice.backends.names == names[:3] and advice.reproduction.agrees
    assert any("busiest of 2 pools is used, 'api'" in note for note in advice.notes)
