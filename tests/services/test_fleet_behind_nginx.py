"""Real nginx in front of emulated servers waits as long as the simulator says."""

import contextlib
from dataclasses import replace

import pytest

from bellroute import simulate
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import Standing
from bellroute_loadgen.bench.analysis import analyse
from bellroute_loadgen.bench.driver import Bench
from bellroute_services.supervisor import LocalStack
from tests.proxies.programs import running, strategy
from tests.stacks import url

POLICIES = ("round-robin", "least-connections")
FLEET = {"servers": 3, "slots": 2, "speeds": (1, 1, 2), "pairing": "none"}


@pytest.mark.serial
async def test_measured_waits_agree_with_the_simulators(tmp_path):
    experiment = Experiment(policies=POLICIES, load=0.7, pairs=1500, mean_service_ms=15, **FLEET)
    simulated, fleet = simulate(experiment).policies, experiment.fleet
    with LocalStack(Standing(strategy("random", **FLEET))) as local:
        backends = [url(local, name) for name in fleet.server_names]
        for policy, other in (POLICIES, POLICIES[::-1]):
            with contextlib.ExitStack() as proxies:
                urls = {
                    name: proxies.enter_context(
                        running("nginx", strategy(policy, **FLEET), tmp_path / name, backends)
                    ).url
                    for name in fleet.router_names
                }
                bench = Bench(replace(experiment, policies=(policy,)))
                found = analyse(await bench.run(replace(local.stack, proxies=urls))).policies[
                    policy
                ]
            assert found.decided_by == {"proxy": 3000}
            measured, expected = found.wait, simulated[policy].wait
            assert measured.low < expected.mean < measured.high
            assert expected.low < measured.mean < expected.high
            # The intervals are narrow enough to tell the two balancers apart.
            assert not measured.low < simulated[other].wait.mean < measured.high
