"""A user's own baseline task, against the built-in ones."""

import math

import numpy as np
import pytest

import bellroute
from bellroute import Experiment, InputError, simulate, solve
from bellroute.compare.comparison import Comparison
from bellroute.compare.question import Goal, Question


def warmup(idle):
    return idle + 2 * math.expm1(-idle / 2)


def table(folder, text):
    (folder / "task.csv").write_text(text)
    return str(folder / "task.csv")


@pytest.mark.parametrize("built_in", ["warmup", "setup:0.7", "linear"])
def test_a_copy_of_a_built_in_task_gives_its_figures(built_in, tmp_path):
    own = {
        "warmup": f"{__name__}:warmup",
        "setup:0.7": table(tmp_path, "Idle;Output\n2;1,3\n0,7;0\n"),
        "linear": lambda idle: idle,
    }[built_in]
    names = ("entangled", "size-interval", "local-memory")
    ours, theirs = (
        simulate(Experiment(baseline=each, pairs=4000, policies=names)) for each in (own, built_in)
    )
    for name in names[:2]:
        exact = theirs.config.theory[name].throughput
        assert ours.config.theory[name].throughput == pytest.approx(exact, abs=2e-5)
    for name in names:
        ran, slack = theirs.policies[name].throughput.mean, 0.01 if name == names[2] else 2e-5
        assert ours.policies[name].throughput.mean == pytest.approx(ran, abs=slack)


def test_a_task_that_never_stops_gaining_speed():
    given = Experiment(baseline=lambda idle: idle**2)
    assert given.model.throughput(0.2) == pytest.approx(2 / 0.48, rel=2e-4)
    found = bellroute.frontier(given, min_throughput=4, rivals=False, points=3)
    assert found.least_wait(4)["entangled"].split == pytest.approx(0.25, abs=1e-3)


def test_a_result_opens_without_the_table(tmp_path):
    result = simulate(Experiment(baseline=table(tmp_path, "idle,output\n1,0\n2,1\n"), pairs=1000))
    (tmp_path / "task.csv").unlink()
    (tmp_path / "report.json").write_text(result.to_json())
    task = bellroute.Result.read(tmp_path / "report.json").config.settings.task
    assert task.output(np.array([0.5, 4])).tolist() == [0, 3]


def test_a_rounded_table_is_convex_enough(tmp_path):
    rows = "".join(f"{t:.2f},{warmup(t):.5f}\n" for t in np.arange(0, 40, 0.05))
    given = Experiment(baseline=table(tmp_path, "idle,output\n" + rows))
    assert given.model.throughput(0.2) == pytest.approx(0.5 / 0.98, abs=1e-4)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (lambda idle: min(idle, 3), r"at idle time [\d.]+ .* not convex"),
        (lambda idle: idle if idle < 8 else math.nan, "nan at idle time 8 is not finite"),
        (lambda idle: idle**2 / idle, "at idle time 0 it raised ZeroDivisionError"),
        (lambda idle: idle + 1, "at idle time 0 must be 0"),
        ("idle,output\n1,0\n2,2\n3,3\n", "line 3: the output 2 at idle time 2 .* not convex"),
        ("idle,output\n1,0\n2,inf\n", "line 3"),
        ("idle,output\n1,0\n1,2\n", "line 3.* repeats"),
        ("nowhere:task", "cannot load baseline nowhere:task"),
        ("nowhere.csv", "nowhere.csv"),
    ],
)
def test_a_bad_task_is_refused_with_the_place(own, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Experiment(baseline=table(tmp_path, own) if "\n" in str(own) else own)


def test_the_bound_is_left_out():
    assert solve(baseline=warmup, bound=True).no_verdict == "your own baseline"


def test_a_throughput_above_1_lies_within_its_interval():
    given = Experiment(baseline=lambda idle: idle**2, pairs=4000, policies=("classical",))
    found = simulate(given).policies["classical"].throughput
    assert 1 < found.low < found.mean < found.high


def test_a_task_of_one_speed_is_compared_at_equal_split_in_any_unit():
    ours, theirs = (
        simulate(Experiment(baseline=each, pairs=4000, pairing="clock:1.5")).gain
        for each in (lambda idle: 3 * idle, "linear")
    )
    assert ours.method == "measured at equal split"
    assert ours.mean == pytest.approx(theirs.mean)


def test_tuning_does_not_depend_on_the_unit_of_output():
    def tuned(unit, name):
        given = Experiment(baseline=lambda idle: unit * warmup(idle), pairs=4000, seed=1)
        comparison = Comparison(Question(given, Goal(min_throughput=0.52 * unit)))
        return comparison.judge.figure(comparison.tuner.best(name), "throughput").mean / unit

    for name in ("local-memory", "time-slice"):
        assert tuned(10, name) >= 0.52
