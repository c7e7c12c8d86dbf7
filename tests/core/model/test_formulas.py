"""The queueing formulas, against textbook cases and against queues run job by job."""

import pytest

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.policies.size_interval import SizeInterval
from bellroute.solver.planning import make_plan
from bellroute.stats.summary import summarise
from bellroute.stats.tally import batches_of, replay, tally
from tests.reference import decide


@pytest.mark.parametrize("load", [0.1, 0.8, 0.99])
def test_always_splitting_gives_two_textbook_queues(load):
    mm1, md1 = (Experiment(load=load, sizes=s).model.size_blind(1.0) for s in ("exp", "values:1"))
    assert mm1.wait == pytest.approx(load / (1 - load))
    assert md1.wait == pytest.approx(load / (2 * (1 - load)))


@pytest.mark.parametrize(
    "options",
    [
        {"policies": "entangled", "sizes": "gamma:2"},
        {"policies": "classical", "split": 0.6, "baseline": "setup:1"},
        {"policies": "classical-equal", "sizes": "values:1,1,1,6"},
        {"policies": "size-interval", "sizes": "values:1,2,2,3"},
        {"policies": "size-interval:1.2"},
    ],
    ids=str,
)
def test_formulas_agree_with_real_queues(options):
    experiment = Experiment(load=0.5, **options)
    plan, workload = make_plan(experiment), make_workload(experiment, 40_000)
    [(name, rule)] = plan.rules.items()
    served = replay(experiment, rule, workload, decide(experiment, rule, workload).server)
    measured = summarise(tally(workload, served, batches_of(workload), experiment.task))
    for figure in ("wait", "split", "throughput"):
        interval, expected = getattr(measured, figure), getattr(plan.theory[name], figure)
        # Twice the 95% interval: about four standard errors.
        assert abs(interval.mean - expected) < interval.high - interval.low < 0.25 * expected


def test_a_cut_that_overloads_a_server_has_no_figures():
    assert SizeInterval(0.5).figures(Experiment().model) is None


def test_a_coin_shares_out_the_work_that_lies_on_the_cut():
    rule = SizeInterval.sharing(Experiment(sizes="values:1,3").model)
    # The large jobs hold 3/4 of the work, so a third of them must join the small ones.
    assert (rule.cut, rule.small_share) == pytest.approx((1.5, 1 / 3))
