"""Jobs that a router holds, for an instant or for longer."""

import numpy as np
import pytest

from bellroute import Experiment, InputError
from bellroute.experiment.settings import Settings
from bellroute.experiment.workload import make_workload
from bellroute.policies.block_round_robin import BlockRoundRobin
from bellroute.simulator.run import run_on
from bellroute.stats.tally import replay
from tests.core.simulator.cases import pairs_at

BUNCH = BlockRoundRobin(10**6)


@pytest.mark.parametrize(
    ("options", "behind"),
    [
        ({}, 0.5),
        ({"order": "short-first"}, 0.25),
        ({"discipline": "shared"}, 0.5),
        ({"order": "short-first", "sizes": "values:1,10"}, (3 + 10) / 4 / 5.5 / 2),
        ({"order": "short-first", "discipline": "shared", "sizes": "values:1"}, 1),
    ],
    ids=str,
)
def test_a_pair_on_an_idle_server_waits_what_the_model_says(options, behind):
    experiment = Experiment(**options)
    assert experiment.model.mean_behind == pytest.approx(behind)
    x, y = np.array([1.0, 5, 2]), np.array([3.0, 2, 2])
    jobs = pairs_at(range(0, 120, 20), [*x, *x], [*y, *y], [0, 0, 0, 1, 1, 1])
    waits = run_on(experiment, BUNCH, jobs).queue_wait.reshape(2, 3, 2)
    np.testing.assert_allclose(waits.mean(axis=(0, 2)), experiment.model.behind(x, y))


def test_a_router_holds_by_its_estimate():
    experiment = Experiment(order="short-first", estimate_error=1, load=1e-4, pairs=200)
    jobs = make_workload(experiment, 0)
    first = run_on(experiment, BUNCH, jobs, 0.3).queue_wait.reshape(-1, 2).argmin(axis=1)
    assert (first == jobs.estimate.reshape(-1, 2).argmin(axis=1)).all()
    assert (first != jobs.size.reshape(-1, 2).argmin(axis=1)).any()


def test_a_finite_hold_counts_as_wait_and_lets_later_pairs_pass():
    jobs = pairs_at([1, 2], [8, 1], [2, 1], [0, 0])
    served = replay(Settings(), BUNCH, jobs, np.zeros(4, int), hold=jobs.size / 4)
    # They leave at 3, 1.5, 2.25 and 2.25, and start at 5.5, 1.5, 3.5 and 4.5.
    assert served.buffer_wait.tolist() == [2, 0.5, 0.25, 0.25]
    assert served.queue_wait.tolist() == [2.5, 0, 1.25, 2.25]


@pytest.mark.parametrize("option", ["order", "discipline"])
def test_an_unknown_choice_is_refused(option):
    with pytest.raises(InputError, match=f"{option} must be .* or .*, not 'lifo'"):
        Experiment().changed(**{option: "lifo"})
