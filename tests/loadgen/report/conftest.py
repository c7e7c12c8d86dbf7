from dataclasses import replace
from functools import cache

import pytest

from bellroute.decisions import decide
from bellroute.experiment import Experiment
from bellroute.measure import finding, gain, summary, tally
from bellroute.measure.replay import replay
from bellroute.measure.result import PolicyResult, Timing
from bellroute.plan import TraceSummary
from bellroute.solver.planning import make_plan
from bellroute.workload import make_workload

TIMING = Timing(
    lateness_p50_ms=0.41,
    lateness_p99_ms=1.73,
    lateness_max_ms=12.52,
    latency_p50_ms=24.6,
    latency_p99_ms=131.9,
    overhead_p50_ms=1.84,
    overhead_p99_ms=5.27,
    a_first=0.497,
    replay_wait=5.111,
    replay_throughput=0.507,
    wait_error=0.012,
    throughput_error=0.003,
    utilisation=(0.791, 0.806),
    preemptions=(1234, 1187),
)


@cache
def simulated(pairs=6000, curves=False, **options):
    """A real result, from core alone."""
    experiment = Experiment(pairs=pairs, **options)
    plan, workload = make_plan(experiment, curves=curves), make_workload(experiment, 1)
    batches = tally.batches_of(workload)

    def serve(rule):
        servers = decide(experiment, rule, workload, plan.estimate_weight).server
        return replay(experiment, rule, workload, servers)

    def sums(served):
        return tally.tally(workload, served, batches, experiment.task)

    served = {name: serve(rule) for name, rule in plan.rules.items()}
    tallies = {name: sums(jobs) for name, jobs in served.items()}
    sent = len(workload)
    policies = {
        name: replace(
            summary.summarise(total),
            sent=sent,
            completed=sent,
            decided_by={experiment.source if name == "entangled" else "classical": sent},
        )
        for name, total in tallies.items()
    }
    compared = ("entangled", "classical")
    if plan.price:
        scores = (tally.scores(workload, served[n], experiment.load, plan.price) for n in compared)
        found = gain.inferred_gain(*scores)
    else:
        neighbours = (sums(serve(rule)) for rule in plan.neighbours)
        found = gain.measured_gain(*(tallies[n] for n in compared), *neighbours)
    return finding.conclude("simulate", plan, policies, tallies, found)


def as_bench(result):
    policies = {name: replace(p, timing=TIMING) for name, p in result.policies.items()}
    return replace(result, kind="bench", transport="http", policies=policies)


@pytest.fixture(scope="session")
def simulate():
    return simulated


@pytest.fixture(scope="session")
def bench():
    return as_bench(simulated(curves=True))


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
    texts = dict.fromkeys(("finding", "problems", "faults", "notes"), (name, name))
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
    return finding.conclude("bench", bench.config, policies, {}, None, problems=("Interrupted.",))
