"""Real routers on links that are not Werner."""

from dataclasses import replace

import numpy as np
import pytest

from bellroute import Experiment, Link, simulate
from bellroute.quantum.pair_log import PairLog
from bellroute_loadgen.bell.experiment import bell_test
from bellroute_loadgen.bell.play import Plan
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench
from tests.stacks import local_stack
from tests.states import random_state

BOTH = ("entangled", "classical")


@pytest.mark.slow
@pytest.mark.serial
async def test_dephased_pairs_gain_where_werner_pairs_claim_nothing():
    """On sizes whose gain a short run resolves: it is about five standard errors here."""
    dephased = Experiment(
        link=Link(0.78, noise="dephasing"),
        sizes="values:1,10",
        source="live",
        policies=BOTH,
        pairs=6000,
        mean_service_ms=2,
    )
    # Serial and patient, since a router that is starved of time falls back alone, and loses.
    with local_stack({"router": {"measure_deadline_ms": 60_000}}) as local:
        ours, werner = [
            analyse(await Bench(each, "grpc").run(local.stack))
            for each in (dephased, replace(dephased, link=Link(0.78), pairs=500))
        ]
    gain, theory = ours.gain, ours.config.theory
    solved = theory["classical"].wait - theory["entangled"].wait
    assert gain.low > 0 and abs(gain.mean - solved) < gain.high - gain.low
    assert werner.verdict != "advantage" and "live" not in werner.policies["entangled"].decided_by


@pytest.mark.slow
async def test_a_stream_replays_a_long_pair_log_as_the_simulator_does(shared_stack):
    rng = np.random.default_rng(0)
    log = PairLog.of(rng.exponential(1 / 2500, 200_000).cumsum(), rng.choice([0.99, 0.8], 200_000))
    link = Link(state=random_state(1, 0.03), pair_log=log, memory_slots=3)
    experiment = Experiment(
        link=link,
        policies="entangled",
        arrivals="mmpp-shared:0.05",
        pairs=1500,
        mean_service_ms=0.4,
    )
    live = analyse(await Bench(experiment, "grpc").run(shared_stack.stack)).policies["entangled"]
    simulated = simulate(experiment).policies["entangled"]
    assert live.decided_by == simulated.decided_by and live.decided_by["stream"] > 600


@pytest.mark.parametrize("source", ["live", "stream", "blind"])
async def test_a_bell_test_passes_a_biased_state_and_its_counts_give_its_s(shared_stack, source):
    link = Link(state=random_state(2, 0.3), readout_error_b=(0, 0.1))
    result = await bell_test(shared_stack.stack, Plan(4000, patience_s=0), source, link)
    assert result.valid and result.counts.chsh == pytest.approx(result.chsh.mean, abs=0.03)
    assert source == "blind" or result.chsh.mean == pytest.approx(result.expected_chsh, abs=0.25)
