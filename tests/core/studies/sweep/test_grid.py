import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.studies.sweep.grid import parse_axes, points_of


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("load=0.5, 0.8,", ["0.5", "0.8"]),
        ("split=0..0.3..0.1,1", ["0", "0.1", "0.2", "0.3", "1"]),
        ("seed=-1..1", ["-1", "0", "1"]),
        ("pairs=1e4..2e4..1e4", ["10000", "20000"]),
        ("pairing=paired,clock:1.5..2..0.5", ["paired", "clock:1.5", "clock:2"]),
        ("sizes=exp,values:1,10,gamma:2", ["exp", "values:1,10", "gamma:2"]),
        ("policies=random,oracle;classical", ["random,oracle", "classical"]),
        ("policies=time-slice:1..2,random", ["time-slice:1,random", "time-slice:2,random"]),
        ("trace=../a=1..2.csv", ["../a=1..2.csv"]),
    ],
)
def test_values(text, values):
    assert parse_axes([text]) == {text.partition("=")[0]: values}


def test_an_option_may_be_named_again_in_any_spelling():
    assert parse_axes(["--warmup-rate=1", "warmup_rate=2"]) == {"warmup-rate": ["1", "2"]}


@given(st.integers(0, 99), st.integers(0, 30), st.integers(1, 40))
def test_a_range_ends_exactly_on_its_last_value(start, steps, step):
    (values,) = parse_axes(
        [f"x={start / 100}..{(start + steps * step) / 100}..{step / 100}"]
    ).values()
    assert list(map(float, values)) == [(start + n * step) / 100 for n in range(steps + 1)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("load", "NAME=VALUES"),
        ("=1", "NAME=VALUES"),
        ("load=0.9..0.1..0.1", "must rise"),
        ("load=0..1..0", "must rise"),
        ("load=0.5..0.9", "needs a step"),
        ("seed=0..1e999", "has over"),
    ],
)
def test_a_bad_axis_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_axes([text])


def test_the_grid_is_every_distinct_combination():
    points = points_of(Experiment(), {"load": [0.5, 0.8, 0.5], "seed": [1, 2]})
    found = [(point.experiment.load, point.experiment.seed) for point in points]
    assert found == [(0.5, 1), (0.5, 2), (0.8, 1), (0.8, 2)]


def test_a_bad_point_or_a_vast_grid_is_refused_before_any_runs():
    with pytest.raises(InputError, match=r"at load=1\.2: load must be below 1"):
        points_of(Experiment(), {"load": [0.5, 1.2]})
    with pytest.raises(InputError, match="1,000,000 points"):
        points_of(Experiment(), {"seed": range(1000), "pairs": range(1000)})
