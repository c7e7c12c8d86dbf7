"""`bench` against `solve`, by decisions alone. Margins are about five standard errors."""

import pytest

from bellroute.experiment.experiment import Experiment
from bellroute.quantum.link import Link
from bellroute.studies.solution import solve
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench

SCARCE = Link(0.99, pair_rate_hz=2000, memory_slots=2, coherence_ms=50)
# Forced on pairs this poor, the loss is far enough from 0 for a short run to tell.
NOISY = Link(0.8, availability=0.7, readout_error=0.01)


@pytest.mark.parametrize("source", ["stream", "live"])
@pytest.mark.parametrize("link", [SCARCE, NOISY], ids=["scarce", "noisy"])
@pytest.mark.slow
async def test_split_gain_and_fallbacks_are_those_that_solve_gives(shared_stack, source, link):
    experiment = Experiment(
        policies=("entangled", "classical"),
        source=source,
        link=link,
        force_entangled=link is NOISY,
        pairs=3000,
        mean_service_ms=0.4,
    )
    solved = solve(experiment)
    result = analyse(await Bench(experiment, "grpc").run(shared_stack.stack))
    found, gain = result.policies["entangled"], result.gain
    assert found.split.mean == pytest.approx(solved.policies["entangled"].split, abs=0.04)
    margin = 1.25 * (gain.high - gain.low)
    assert abs(gain.mean - solved.gain) < margin
    assert link is SCARCE or solved.gain < -margin
    served = link.quality(experiment.demand).shares.sum()
    assert found.decided_by[source] / found.completed == pytest.approx(served, abs=0.05)
