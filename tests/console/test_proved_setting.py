"""The console's proved setting: the proof holds, and a live run shows the gain."""

from dataclasses import replace

import pytest

from bellroute.compare.result import wait_to_beat
from bellroute.solver.informed.process import InformedSolver
from bellroute.solver.planning import make_plan
from bellroute_console import form
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench

PRESET = form.read(form.SETTINGS["A proved win"]).experiment
# The gain is scored from decisions, so the run may be far too fast to keep time.
QUICK = replace(PRESET, policies=("entangled", "classical"), pairs=1200, mean_service_ms=0.05)


def test_no_classical_policy_can_wait_as_little():
    ours = make_plan(QUICK).theory["entangled"]
    assert ours.wait < wait_to_beat(InformedSolver(PRESET.model).bound(ours.throughput))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["stream", "blind"])
async def test_a_live_run_shows_the_gain_and_the_blind_control_none(shared_stack, source):
    result = analyse(await Bench(replace(QUICK, source=source), "grpc").run(shared_stack.stack))
    gain, theory = result.gain, make_plan(QUICK).theory
    assert result.policies["entangled"].decided_by == {source: 2400}
    assert gain.method == "inferred from decisions"
    if source == "stream":
        # It is expected four and a half standard errors above 0.
        assert 0 < gain.low < theory["classical"].wait - theory["entangled"].wait < gain.high
    else:
        assert gain.low < 0
        assert result.verdict in ("control", "invalid")
