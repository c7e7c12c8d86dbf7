import numpy as np
import pytest

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.policies.block_round_robin import BlockRoundRobin
from bellroute.policies.classical import Classical, Thresholds
from bellroute.policies.entangled import Angles
from bellroute.policies.job import Coins, Job
from bellroute.policies.local_least_work import LocalLeastWork
from bellroute.policies.registry import require_live
from bellroute.policies.size_interval import SizeInterval
from bellroute.policies.stale_least_work import StaleLeastWork
from bellroute.policies.time_slice import TimeSlice
from bellroute.quantum.link import Link
from bellroute.stats.tally import partners
from tests.core.simulator.cases import MODEL_RULES, ROUTER_RULES
from tests.reference import decide

COINS = Coins(1)


def servers(rule, sizes):
    policy = rule.start()
    return [policy.server(Job(0, x, k, 0.7 * k, COINS), None) for k, x in enumerate(sizes)]


def test_the_rivals_by_hand():
    assert servers(BlockRoundRobin(3), [1] * 7) == [0, 0, 0, 1, 1, 1, 0]
    assert servers(TimeSlice(1.0), [1] * 6) == [0, 0, 1, 0, 0, 1]
    assert servers(LocalLeastWork(), [3, 1, 1, 1, 2, 5]) == [0, 1, 1, 1, 0, 1]
    assert servers(SizeInterval(2.0), [0, 1.9, 2.1]) == [0, 0, 1]


def test_a_coin_settles_sizes_on_the_cut_even_after_rounding():
    assert np.mean(servers(SizeInterval(0.3, 0.25), [0.1 * 3] * 4000)) == pytest.approx(
        0.75, abs=0.03
    )


@pytest.mark.parametrize("name", ["classical", "mixed angles", "always-bunch"])
def test_balanced_rules_send_every_size_either_way_alike(name):
    experiment = Experiment(link=Link(availability=0.7))
    jobs = make_workload(experiment, 6000)
    server = decide(experiment, ROUTER_RULES[name], jobs).server
    for side in (0, 1):
        for band in (jobs.size < 0.7, jobs.size > 1):
            assert server[band & (jobs.side == side)].mean() == pytest.approx(0.5, abs=0.045)


def test_routers_take_each_role_alike():
    experiment = Experiment()
    jobs = make_workload(experiment, 6000)
    server = decide(experiment, Classical((Thresholds((1.0, None)),)), jobs).server
    a, b = partners(jobs)
    for large, small in ((a, b), (b, a)):
        these = (jobs.size[large] > 1) & (jobs.size[small] < 1)
        assert (server[a] != server[b])[these].mean() == pytest.approx(0.5, abs=0.06)


def test_coins_are_shared_only_where_they_should_be():
    a, b, later = Job(0, 1, 5, 0, COINS), Job(1, 2, 5, 3, Coins(1)), Job(0, 1, 6, 0, COINS)
    assert a.shared_coin() == b.shared_coin()
    assert (
        len({a.shared_coin(), a.shared_coin(1), later.shared_coin(), a.own_coin(), b.own_coin()})
        == 5
    )


@pytest.mark.parametrize("name", ["oracle", "stale"])
def test_no_router_can_run_a_yardstick(name):
    with pytest.raises(InputError, match="model time only"):
        require_live(MODEL_RULES[name])


@pytest.mark.parametrize(
    "make",
    [
        lambda: BlockRoundRobin(0),
        lambda: TimeSlice(0),
        lambda: SizeInterval(-1),
        lambda: StaleLeastWork(-1),
        lambda: StaleLeastWork(1e7),
        lambda: Classical(()),
        lambda: Classical((Thresholds((1, 1), weight=0.5),)),
        lambda: Angles("affine", ((1, 2), (3, 4))),
    ],
)
def test_an_impossible_rule_is_refused(make):
    with pytest.raises(InputError):
        make()
