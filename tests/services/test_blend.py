"""Tables and blends on real routers."""

from dataclasses import replace

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.runs import RunSpec
from bellroute.policies.blend import Blend
from bellroute.policies.custom import Custom
from bellroute.policies.memory import EntangledMemory, Table
from bellroute.policies.random import Random
from bellroute.simulator.run import run_on
from bellroute.solver.planning import make_strategy
from bellroute.versioned import to_data
from bellroute_loadgen.bench.driver import Bench
from tests.stacks import control, eventually, post, rule


def test_a_router_loads_no_class_that_a_blend_names(shared_stack):
    nested = Blend(Random(), Blend(Random(), Custom("this:Policy"), 0.5, 10), 0.5, 100)
    body = {"spec": to_data(RunSpec(rule=nested)), "seed": 1, "run_id": "nested"}
    control(shared_stack, "POST", "/v1/runs", body).raise_for_status()
    request = {"service_time": 0, "run_id": "nested", "pair_index": 0}
    eventually(lambda: "--allow-policy this:Policy" in post(shared_stack, "a", **request).text)
    control(shared_stack, "DELETE", "/v1/runs/nested")


async def test_a_blend_with_a_measuring_table_equals_the_simulator(shared_stack):
    # By size alone, since a live run's times and order are not the schedule's to the last bit.
    table = Table((0.5, 1.5), (), (), (("00", "++", "--"), ("11", "++", "00")))
    blend = Blend(EntangledMemory(table, rule()), rule("classical"), 0.6, 20)
    experiment = Experiment(policies=("blend", "local-memory"), pairs=100, mean_service_ms=2)
    experiment = replace(experiment, strategy=make_strategy(experiment, {"blend": blend}, "blend"))
    recording = await Bench(experiment, "grpc").run(shared_stack.stack)
    assert all(records.done.all() for records in recording.records.values())
    modelled = run_on(experiment, blend, recording.workload)
    assert (recording.records["blend"].server == modelled.server).all()
