"""A user's class, and each mistake that it can make."""

import math

import numpy as np
import pytest

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.policies.custom import Custom
from bellroute.policies.policy import Policy
from bellroute.simulator.run import run_rules


class Alternate:
    """Needs no base class."""

    last = 0

    def server(self, job, outcome):
        self.last = 1 - self.last
        return np.int64(self.last ^ job.side)


class NoServer:
    pass


class Unfinished(Policy):
    pass


class Silent(Policy):
    def server(self, job, outcome):
        pass


class NeedsArguments(Alternate):
    def __init__(self, size):
        self.size = size


class ThirdServer:
    def server(self, job, outcome):
        return 2


class Divides:
    def server(self, job, outcome):
        return 1 // (job.pair_index < 70)


class NoAngle(Alternate):
    def angle(self, job):
        return math.nan


class MeasuresOnArrival(Alternate):
    uses_pair_index = False

    def angle(self, job):
        return 0


class Choosy(Alternate):
    min_fidelity = "high"


def run(name, pairs):
    return run_rules(Experiment(pairs=pairs), {"own": Custom.load(f"{__name__}:{name}")})["own"]


def test_each_router_has_state_of_its_own():
    tally = run("Alternate", 500)
    assert tally.splits.sum() == tally.pairs.sum() > 0


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("Missing", "cannot load policy .*Missing"),
        ("NeedsArguments", "cannot load policy .*size"),
        ("NoServer", "has no method server"),
        ("Unfinished", "has no method server"),
        ("Silent", "returned None, not 0 or 1"),
        ("ThirdServer", "returned 2, not 0 or 1"),
        ("Divides", r"server raised ZeroDivisionError.* at test_custom.py, line \d+"),
        ("NoAngle", "returned nan, not an angle"),
        ("MeasuresOnArrival", "cannot set uses_pair_index to False"),
        ("Choosy", "min_fidelity from 0 to 1"),
    ],
)
@pytest.mark.parametrize("pairs", [100, 600_000])
def test_a_mistake_is_named(name, cause, pairs):
    with pytest.raises(InputError, match=cause):
        run(name, pairs)
