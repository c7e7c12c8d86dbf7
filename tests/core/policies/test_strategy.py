import json

import pytest

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.policies.strategy import Strategy
from bellroute.solver.planning import make_plan, make_strategy

POLICIES = ("entangled", "classical", "size-interval", "entangled-poly:2", "classical-equal")


@pytest.fixture(scope="module")
def strategy():
    experiment = Experiment(policies=POLICIES, mean_service_ms=12.5)
    return make_strategy(experiment, make_plan(experiment).rules, "entangled")


@pytest.fixture
def path(strategy, tmp_path):
    strategy.save(tmp_path / "new folder" / "stratégie.json")
    return tmp_path / "new folder" / "stratégie.json"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_reads_back_the_same_however_an_editor_saved_it(strategy, path, encoding):
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert Strategy.read(path) == strategy


def test_saved_rules_keep_their_theory_only_on_the_workload_they_were_solved_for(strategy, path):
    same = make_plan(Experiment(strategy=Strategy.read(path), policies=POLICIES))
    assert same.rules == strategy.rules
    assert same.theory.keys() == set(POLICIES)
    assert same.settings.mean_service_ms == 12.5
    other = make_plan(Experiment(strategy=strategy, policies=POLICIES, sizes="gamma:2"))
    assert other.rules == strategy.rules
    assert not other.theory


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data.update(format_version=2, more=1), "version 2.*newer Bellroute"),
        (lambda data: data.update(format_version="1"), "'1'.*the number 1, without quotes"),
        (lambda data: data.pop("format_version"), "no format_version"),
        (lambda data: data.pop("format"), "not a bellroute-strategy file"),
        (lambda data: data.pop("load"), "load"),
        (lambda data: data.update(lod=0.5), "lod"),
        (lambda data: data.update(policy="random"), "policy must be one of"),
        (lambda data: data.update(mean_service_ms=float("nan")), "mean_service_ms"),
        (lambda data: data["rules"]["classical"]["options"][0].update(weight=7), "add up to 1"),
        (lambda data: data["rules"]["entangled"]["options"][0]["roles"][0].pop(), "four numbers"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause(path, change, words):
    data = json.loads(path.read_bytes())
    change(data)
    path.write_text(json.dumps(data))
    with pytest.raises(InputError, match=words):
        Strategy.read(path)


def test_a_missing_or_cut_off_file_is_refused(path):
    with pytest.raises(InputError, match="cannot read"):
        Strategy.read(path.with_name("absent.json"))
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="not valid JSON"):
        Strategy.read(path)


def test_a_failed_save_leaves_nothing_behind(strategy, path):
    with pytest.raises(InputError, match="cannot write"):
        strategy.save(path.parent)
    assert list(path.parent.parent.iterdir()) == [path.parent]
    assert Strategy.read(path) == strategy
