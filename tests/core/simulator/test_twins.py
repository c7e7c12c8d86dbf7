"""The kernels against the plain Python that the routers run."""

from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.logs.trace import Trace
from bellroute.model.formulas import benefit
from bellroute.policies.classical_on_arrival import ClassicalOnArrival
from bellroute.policies.entangled import Angles, Entangled
from bellroute.policies.job import Coins
from bellroute.policies.stale_least_work import StaleLeastWork
from bellroute.simulator import stream
from bellroute.simulator.engine import run_held, run_streamed
from bellroute.simulator.layout import Replica
from bellroute.simulator.run import run_on
from bellroute.simulator.system import System
from bellroute.stats.tally import Served, Tally, partners, scores
from tests.core.simulator.cases import LINKS, MIXTURE, MODEL_RULES, ROUTER_RULES
from tests.reference import decide, idle_between, replay, tally

_rng = np.random.default_rng(5)
TIED_TRACE = Trace(
    sizes=_rng.integers(0, 4, 901),
    times_s=np.sort(_rng.integers(0, 300, 901)),
    estimates=_rng.random(901),
)
DRAWN = {
    "paired": {},
    "clock": {"pairing": "clock:1.3", "sizes": "lognormal:1"},
    "bursts": {
        "pairing": "clock:1.1",
        "arrivals": "mmpp:0.02",
        "estimate_error": 0.5,
        "order": "short-first",
    },
    "regular": {"arrivals": "deterministic", "sizes": "values:0,1,2", "order": "short-first"},
    "regular clock": {"arrivals": "deterministic", "pairing": "clock:1.25", "sizes": "values:1"},
}
WORKLOADS = DRAWN | {
    "trace": {"arrivals": "trace", "trace": TIED_TRACE},
    "paired trace": {
        "arrivals": "trace",
        "trace": TIED_TRACE,
        "pairing": "paired",
        "order": "short-first",
    },
}
MEASURING = [name for name, rule in ROUTER_RULES.items() if rule.may_measure()]


def assert_twins(experiment, rule, replica=0):
    workload, weight = make_workload(experiment, 600, replica), 0.8 if experiment.estimated else 1
    plain = decide(experiment, rule, workload, weight, replica)
    expected = replay(experiment, rule, workload, plain.server)
    served = run_on(experiment, rule, workload, weight, replica)
    for field in fields(Served):
        np.testing.assert_array_equal(getattr(served, field.name), getattr(expected, field.name))
    if replica == 0:
        (totals,) = run_held(experiment, [rule], workload, weight, None)
        counts = plain.measured.sum(), (plain.asked & ~plain.measured).sum(), (~plain.asked).sum()
        names = experiment.source, "fallback", "classical"
        assert counts == tuple(totals.decided_by[name] for name in names)


@pytest.mark.parametrize("workload", WORKLOADS)
@pytest.mark.parametrize("rule", ROUTER_RULES)
def test_every_rule_gives_the_same_servers_and_the_same_bits_of_wait(rule, workload):
    assert_twins(Experiment(**WORKLOADS[workload], seed=3), ROUTER_RULES[rule])


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    ("source", "pairing"),
    [("stream", "paired"), ("live", "clock:1.5"), ("blind", "paired"), ("blind", "clock:1.5")],
)
@pytest.mark.parametrize("rule", MEASURING)
def test_every_source_and_link(rule, source, link, pairing):
    experiment = Experiment(source=source, link=LINKS[link], pairing=pairing)
    assert_twins(experiment, ROUTER_RULES[rule], replica=int(source == "live"))


_numbers = st.tuples(*[st.integers(-300, 300).map(lambda n: n / 100)] * 4)


@given(_numbers, _numbers, st.sampled_from(["affine", "polynomial"]), st.integers(0, 2**40))
def test_any_angles(one, other, form, seed):
    rule = Entangled((Angles(form, (one, other)),), MIXTURE)
    assert_twins(Experiment(seed=seed, pairs=150), rule)


def test_windows_that_lie_far_apart():
    assert_twins(Experiment(load=1e-3, pairs=40), ClassicalOnArrival(MIXTURE, 1e-3))


@pytest.mark.parametrize("workload", ["paired", "clock", "regular"])
def test_the_oracle_splits_exactly_the_pairs_that_are_worth_it(workload):
    experiment, rule = Experiment(**WORKLOADS[workload]), MODEL_RULES["oracle"]
    jobs = make_workload(experiment, 2000)
    server, coins = run_on(experiment, rule, jobs).server, Coins(experiment.seed_for("coins"))
    for a, b in zip(*partners(jobs), strict=True):
        worth, index = benefit(0.8, jobs.size[a], jobs.size[b]), int(jobs.pair_index[a])
        split = (
            coins.pair.uniform(index) < rule.tie_share if np.isclose(worth, 2.5) else worth > 2.5
        )
        assert (server[a], server[a] != server[b]) == (coins.pair.word(index) & 1, split)


@pytest.mark.parametrize("workload", ["paired", "clock", "trace"])
@pytest.mark.parametrize("delay", [0.0, 0.3, 5.0])
def test_stale_least_work_against_looking_back_through_every_job(delay, workload):
    experiment, rule = Experiment(**WORKLOADS[workload], pairs=200), StaleLeastWork(delay)
    jobs = make_workload(experiment, 0)
    served = run_on(experiment, rule, jobs)
    expected = replay(experiment, rule, jobs, served.server)
    np.testing.assert_array_equal(served.queue_wait, expected.queue_wait)
    ends = jobs.time + served.queue_wait + jobs.size
    for row, then in enumerate(jobs.time - delay):
        known = (np.arange(len(jobs)) < row) & (jobs.time <= then)
        work = [(ends[known & (served.server == s)] - then).max(initial=0.0) for s in (0, 1)]
        if work[0] == work[1] == 0:
            assert served.server[row] == jobs.side[row]
        elif abs(work[0] - work[1]) > 1e-9:
            assert served.server[row] == np.argmin(work)


@pytest.mark.parametrize("workload", ["paired", "bursts", "regular", "regular clock"])
@pytest.mark.parametrize("name", ROUTER_RULES | MODEL_RULES)
@pytest.mark.slow
def test_a_streamed_run_is_the_held_run_in_pieces(name, workload, monkeypatch):
    monkeypatch.setattr(stream, "BLOCK_PAIRS", 97)
    rule = (ROUTER_RULES | MODEL_RULES)[name]
    experiment = Experiment(**DRAWN[workload], link=LINKS["noisy"], baseline="setup:0.5")
    replica, jobs = Replica(2, 900, 2), make_workload(experiment, 900, 2)
    served = run_on(experiment, rule, jobs, 0.8, 2)
    rows = {key: row for row, key in enumerate(zip(jobs.side, jobs.pair_index, strict=True))}

    def rows_of(block):
        return np.array([rows[k] for k in zip(block.side, block.pair_index, strict=True)], int)

    system, seen, ends = System(experiment, rule, 2), [], {-1: 0.0}
    job_batch, pair_batch = np.full((2, len(jobs)), -1)
    for step in stream.steps(experiment, replica, 0.8):
        block = step.arrived if experiment.tick_for(rule) is None else step.ticked
        server, (*_, wait), _ = system.run(block)
        if step.batch >= 0 or len(ends) == 1:
            ends[step.batch] = system.now
        these = rows_of(block)
        np.testing.assert_array_equal(server, served.server[these])
        np.testing.assert_array_equal(wait, served.queue_wait[these])
        seen += these.tolist()
        job_batch[these], pair_batch[rows_of(step.ticked)] = step.batch, step.batch
    assert sorted(seen) == list(range(1800))

    (totals,) = run_streamed(experiment, [rule], replica, 0.8, 1.5, lambda requests: None)
    idle = idle_between([*ends.values()], jobs, served, experiment.task)
    np.testing.assert_allclose([totals.tally.idle, totals.tally.output], idle, atol=1e-9)
    for field in set(Tally._fields) - {"idle", "output"}:
        batch = pair_batch if field in ("band_pairs", "band_splits") else job_batch
        expected = getattr(tally(jobs, served, batch, experiment.task), field)
        np.testing.assert_allclose(getattr(totals.tally, field), expected, atol=1e-9)
    score, of_pair = scores(jobs, served, 0.8, 1.5, experiment.turns), pair_batch[partners(jobs)[0]]
    np.testing.assert_allclose(totals.score, [score[of_pair == batch].mean() for batch in (0, 1)])
    work = [jobs.size[(job_batch >= 0) & (served.server == s)].sum() for s in (0, 1)]
    np.testing.assert_allclose(totals.server_work.sum(axis=0), work)
