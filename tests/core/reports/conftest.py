from dataclasses import replace
from functools import cache

import pytest

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.plan import TraceSummary
from bellroute.stats import conclusion
from bellroute.stats.result import PolicyResult, Timing
from bellroute.studies import simulation

TIMING = Timing(
    lateness_p50_ms=0.41,
    lateness_p99_ms=1.73,
    lateness_max_ms=12.52,
    latency_p50_ms=24.6,
    latency_p99_ms=131.9,
    overhead_p50_ms=1.84,
    overhead_p99_ms=5.27,
    a_first=0.497,
    replay_throughput=0.507,
    wait_error=0.012,
    throughput_error=0.003,
    utilisation=(0.791, 0.806),
    preemptions=(1234, 1187),
)


@cache
def simulated(pairs=6000, **options):
    return simulation.simulate(Experiment(pairs=pairs, **options))


def as_bench(result):
    """Validity sets each wait against its own replay's, so they must agree with `wait_error`."""
    policies = {
        name: replace(p, timing=replace(TIMING, replay_wait=p.wait.mean / (1 + TIMING.wait_error)))
        for name, p in result.policies.items()
    }
    return replace(result, kind="bench", transport="http", policies=policies)


@pytest.fixture(scope="session")
def simulate():
    return simulated


@pytest.fixture(scope="session")
def bench():
    return as_bench(simulated())


@pytest.fixture(scope="session")
def hostile_name():
    """Text that HTML, a script element, Plotly, Jinja and Rich would each act on."""
    markup = '</script><img src=x onerror=alert(1)><b>b</b><a href="x">a</a><!--&lt;'
    return markup + "%{x}{{7*7}}[red]:smile:"


@pytest.fixture(scope="session")
def hostile(bench, hostile_name):
    """A result in which every string that a user or a device controls is hostile."""
    name, plan = hostile_name, bench.config
    config = replace(
        plan,
        settings=replace(plan.settings, policies=(name,), sizes=name),
        rules={name: plan.rules["entangled"]},
        theory={name: plan.theory["entangled"]},
        curves={name: plan.curves["entangled"]},
        trace=TraceSummary(name, 10, 2.5),
    )
    policy = replace(bench.policies["entangled"], decided_by={name: 3})
    texts = dict.fromkeys(("faults", "notes"), (name, name)) | {"cut_short": name}
    return replace(
        bench, config=config, policies={name: policy}, pairs_from=name, back_channel=name, **texts
    )


@pytest.fixture(scope="session")
def empty(bench):
    """A run that was stopped before anything was measured."""
    policies = {
        "entangled": PolicyResult(sent=7, failed=7, timing=Timing()),
        "classical": PolicyResult(),
        "size-interval": PolicyResult(unstable="server 1 gets a load of 1.2"),
    }
    return conclusion.conclude("bench", bench.config, policies, {}, None, cut_short="interrupted")
