"""A user's class, and each mistake that it can make."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bellroute import Link, advise, frontier, simulate, solve
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.experiment.workload import make_workload
from bellroute.policies.custom import Custom
from bellroute.policies.policy import Policy
from bellroute.simulator.run import run_on, run_policies
from examples.cut import Cut
from examples.my_policy import SplitLargeJobs
from tests.core.simulator.cases import OneServer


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
    return run_policies(Experiment(pairs=pairs), {"own": Custom.load(f"{__name__}:{name}")})["own"]


class Listens:
    """Uses server 1 once it has heard a reply."""

    needs = "replies"
    heard = 0

    def server(self, job, outcome):
        return self.heard

    def replied(self, server):
        self.heard = 1


def test_a_class_from_a_strategy_file_hears_replies():
    experiment, name = Experiment(pairs=50), f"{__name__}:Listens"
    jobs = make_workload(experiment, 0)
    stored, named = (run_on(experiment, p, jobs).server for p in (Custom(name), Custom.load(name)))
    assert stored.tolist() == named.tolist() and (stored[0], stored[-1]) == (0, 1)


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


class Limit(Policy):
    """Keeps its parameter under another name."""

    uses_pair_index = False
    tuning = (0.5, 2.0)

    def __init__(self, size=1.0):
        self.limit = size

    def server(self, job, outcome):
        return (job.size > self.limit) ^ job.side


class TwoFaced(Limit):
    def servers_for(self, jobs, outcomes):
        return jobs.size > self.limit


class Bunch(Policy):
    def server(self, job, outcome):
        return int(job.shared_coin() < 0.5)


class Game(SplitLargeJobs):
    def angles_for(self, jobs):
        return np.array(self.ANGLES)[jobs.side, (jobs.size > self.LARGE).astype(int)]

    def servers_for(self, jobs, outcomes):
        return np.where(outcomes == 0, jobs.shared_coin() < 0.5, outcomes < 0)


def test_a_name_a_class_and_an_instance_are_one_policy():
    given = [Cut(1.2), "examples.cut:Cut:size=1.2", Limit(1.2), f"{__name__}:Limit:1.2"]
    result = simulate(Experiment(policies=[*given, Cut, Limit], pairs=2000))
    names = list(result.policies)
    assert names[:3] == ["examples.cut:Cut:1.2", given[1], "Limit(limit=1.2)"]
    waits = [each.wait.mean for each in result.policies.values()]
    assert waits == [waits[0]] * 4 + [waits[-1]] * 2 and waits[0] != waits[-1]


def test_instances_that_print_alike_stay_apart_and_untouched():
    first, second = Alternate(), Alternate()
    first._seen, second._seen = 1, 2
    result = simulate(Experiment(policies=[first, second, first], pairs=501))
    assert len(result.policies) == 2
    assert "last" not in vars(first)


@pytest.mark.parametrize("pairs", [3000, 120_000])
def test_array_methods_give_what_the_plain_ones_do(pairs):
    experiment = Experiment(
        policies=[SplitLargeJobs, Game], link=Link(0.9, availability=0.8), pairs=pairs
    )
    plain, compiled = simulate(experiment).policies.values()
    assert plain == compiled
    assert Custom.load(f"{__name__}:Game").is_compiled()


def test_array_methods_that_disagree_are_refused():
    with pytest.raises(InputError, match="servers_for disagrees with server"):
        simulate(Experiment(policies=[TwoFaced], pairs=500))


def test_the_gain_at_equal_throughput_matches_the_formulas():
    experiment = Experiment(policies=[Game, Bunch, "classical"], load=0.5, pairs=100_000)
    result = simulate(experiment)
    game, bunch, _ = result.policies.values()
    equal = replace(experiment, policies=["classical"], split=game.split.mean)
    # Margins of about four standard errors.
    assert game.gain.mean == pytest.approx(
        solve(equal).policies["classical"].wait - game.wait.mean, abs=0.06
    )
    assert game.gain.high - game.gain.low < 0.15
    assert bunch.gain.mean == pytest.approx(0, abs=0.1)
    assert any("over classical at equal throughput" in line for line in result.finding)


def test_frontier_and_advice_tune_a_class_and_run_an_instance():
    experiment = Experiment(policies=[Cut, Limit(1.5), OneServer], pairs=2000)
    found = frontier(experiment, points=2)
    sizes = [float(point.policy.split(":")[2]) for point in found.rivals["examples.cut:Cut"]]
    assert (sizes[0], sizes[-1], len(sizes)) == (0.25, 4.0, 9)
    assert len(found.rivals["Limit(limit=1.5)"]) == 1
    assert any("OneServer overloads a server" in note for note in found.notes)
    advice = advise(experiment)
    (tuned,) = (name for name in advice.policies if name.startswith("examples.cut:Cut:"))
    assert 0.25 <= float(tuned.split(":")[2]) <= 4
    assert "Limit(limit=1.5)" in advice.policies
    assert advice.policies[f"{OneServer.__module__}:OneServer"].remark == "overloads a server"


@pytest.mark.parametrize(
    ("allowed", "runs"),
    [("a:B", True), ("a:B:1.2", True), ("a:B:2", False), ("a:C", False), ("a", False)],
)
def test_an_operator_allows_a_class_or_one_use_of_it(allowed, runs):
    assert Custom("a:B:1.2").among({allowed}) == runs
