"""Inferring how backends serve, and the policy in front of them, from their log."""

from dataclasses import replace

import numpy as np
import pytest

from bellroute import Experiment, read_trace
from bellroute.logs import routing
from bellroute.logs.backends import Hypothesis, infer, recover
from tests.served_logs import POLICIES, SIZES, real_logs, served_log


def found(log, **stated):
    """The discipline and slots, or why the log cannot tell."""
    inference = infer(log, **stated)
    if inference.doubt:
        return inference.doubt
    [only] = inference.fits
    return "none" if only.discipline == "none" else (only.discipline, only.slots)


@pytest.mark.parametrize("kind", ["fcfs", "shared", "unlimited"])
def test_every_command_gets_true_sizes_from_a_real_log(kind):
    log = read_trace(real_logs(kind))
    assert found(log) == ("none" if kind == "unlimited" else (kind, 1))
    true = Experiment(trace=log).trace
    assert true.sizes.mean() == pytest.approx(0.182, rel=0.03)
    assert recover(true) is true and not true.includes_queueing
    assert routing.balancer(true, true.inferred.visits) == "round-robin"
    assert routing.speeds(true, True) == ()


@pytest.mark.parametrize("discipline", ["fcfs", "shared"])
@pytest.mark.parametrize(("slots", "load"), [(1, 0.3), (1, 0.8), (2, 0.6), (4, 0.75)])
def test_a_busy_log_gives_its_discipline_slots_and_sizes(discipline, slots, load):
    log, true = served_log(discipline, slots, load, sizes="two kinds", count=5000)
    assert found(log) == (discipline, slots)
    assert np.quantile(np.abs(recover(log).sizes - true), 0.9) < 0.003


def test_no_answer_is_confidently_wrong():
    """ "No queue" is right if waiting is under 5% of the time. Light loads get no answer."""
    rng, answered = np.random.default_rng(0), 0
    for seed in range(60):
        options = {
            "discipline": ("fcfs", "shared", "none"),
            "slots": (1, 1, 2, 4, 8),
            "load": (0.05, 0.3, 0.5, 0.7),
            "policy": POLICIES,
            "sizes": tuple(SIZES)[:3],
            "speeds": ((1, 1, 1), (1, 1, 1.4)),
            "delay_s": (0.0, 0.02),
            "proxies": (1, 3),
            "count": (600, 2500),
        }
        case = {name: values[rng.integers(len(values))] for name, values in options.items()}
        log, true = served_log(**case, seed=seed)
        answer = found(log)
        if answer == "none":
            assert true.mean() + case["delay_s"] > 0.95 * log.sizes.mean(), case
        elif answer not in ("several fit", "none fits"):
            assert answer == (case["discipline"], case["slots"]), case
            answered += 1
    assert answered >= 10


def test_requests_of_one_size_mislead_no_one():
    for discipline in ("fcfs", "shared"):
        log, _ = served_log(discipline, 1, 0.6, sizes="constant", policy="random")
        assert found(log) in ((discipline, 1), "several fit")


def test_a_constant_network_delay_is_taken_out():
    log, true = served_log("fcfs", 1, 0.6, sizes="two kinds", delay_s=0.02)
    assert found(log) == ("fcfs", 1)
    assert recover(log).sizes.mean() == pytest.approx(true.mean(), rel=0.03)


def test_a_slow_spell_on_every_backend_is_not_taken_for_a_queue():
    log, _ = served_log("none", 2, 0.6, count=6000)
    slow = replace(log, sizes=log.sizes * np.where(np.arange(6000) // 1500 % 2, 3, 1))
    assert found(slow) in ("none", "several fit", "none fits")


def test_what_cannot_be_told_says_why_and_keeps_the_logged_times():
    log, _ = served_log()
    cases = {
        "coarse stamps": replace(log, resolution_s=1.0),
        "no backend": replace(log, backends=np.full(3000, -1)),
        "few requests": log.select(np.arange(300)),
    }
    for doubt, each in cases.items():
        assert found(each) == doubt
        assert recover(each).includes_queueing and (recover(each).sizes == each.sizes).all()
    assert found(served_log(load=0.01)[0]) == "several fit"


def test_rows_that_reached_no_backend_are_left_out():
    log, _ = served_log()
    both = log.select(np.repeat(np.arange(3000), 2))
    both.backends[::2] = -1
    assert recover(both).sizes == pytest.approx(recover(log).sizes)
    assert "Left out 3,000 of the rows" in recover(both).notes[0]


def test_what_is_stated_is_kept_even_against_the_log():
    log, _ = served_log("shared")
    assert not infer(log, "shared").contradicted
    wrong = infer(log, "fcfs", 1)
    assert wrong.contradicted and wrong.fits == (Hypothesis("fcfs", 1),)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_plain_policy_is_recognised(policy):
    true = recover(served_log(policy=policy, proxies=2, sizes="lognormal", count=5000)[0])
    assert routing.balancer(true, true.inferred.visits) == (None if policy == "by size" else policy)
    assert routing.speeds(true, False) == ()


def test_unequal_speeds_are_found():
    true = recover(served_log(load=0.3, speeds=(1, 1, 0.5), sizes="two kinds")[0])
    assert routing.speeds(true, True) == (1, 1, 0.5)
    assert routing.weights(np.array([0, 1, 1, 2, 2, 2] * 50 + [0])).tolist() == [1, 2, 3]
