import numpy as np
import pytest

from bellroute import Experiment, InputError, Link, Policy, find_link, simulate, solve


@pytest.mark.parametrize(
    ("name", "value", "hint"),
    [
        ("link", "li-2026", "find_link"),
        ("trace", "log.csv", "read_trace"),
        ("strategy", "strategy.json", "Strategy.read"),
        ("policies", [Policy], "module:Class"),
        ("policies", Policy, "module:Class"),
        ("sizes", [1, 2, 3], "text"),
        ("pairing", 1.5, "text"),
        ("load", "0.8", "a number"),
    ],
)
def test_a_wrong_type_is_told_what_to_pass(name, value, hint):
    with pytest.raises(InputError, match=hint) as caught:
        Experiment(**{name: value})
    assert caught.value.option == name


def test_a_link_is_found_by_name_or_path(tmp_path):
    (tmp_path / "lab.toml").write_text("fidelity = 0.97\n")
    assert find_link(tmp_path / "lab.toml").fidelity == 0.97
    assert find_link("stephenson-2020").pair_rate_hz == 182


def test_whole_numbers_may_be_numpys_or_written_with_an_exponent():
    link = Link(memory_slots=np.int64(2), coherence_ms=np.inf, pair_rate_hz=float("inf"))
    given = Experiment(seed=np.int64(1), pairs=1e3, link=link)
    plain = Experiment(seed=1, pairs=1000, link=Link(memory_slots=2))
    assert simulate(given, workers=np.int32(1)).to_json() == simulate(plain).to_json()


@pytest.mark.parametrize("value", [1.5, float("nan"), float("inf"), "3", 0])
def test_what_is_no_count_is_refused(value):
    with pytest.raises(InputError, match="pairs must be a whole number from 1"):
        Experiment(pairs=value)


def test_solve_refuses_estimates_which_would_seem_to_shorten_the_wait():
    with pytest.raises(InputError, match="true sizes"):
        solve(Experiment(estimate_error=0.5))


@pytest.mark.parametrize(
    ("option", "note"),
    [
        ({"arrivals": "mmpp:0.1"}, "not mmpp:0.1"),
        ({"pairing": "clock:1.5"}, "for paired arrivals"),
        ({"source": "blind"}, "blind source gains nothing"),
    ],
)
def test_solve_says_what_its_formulas_leave_out(option, note):
    assert [note in each for each in solve(Experiment(**option)).notes] == [True]


def test_a_result_prints_as_a_few_lines():
    result = simulate(Experiment(pairs=2000, policies="classical,always-split,time-slice:2"))
    assert "Against classical, time-slice:2" in str(result)
    assert f"classical: wait {result.policies['classical'].wait.mean:.3f} (" in str(result)
    assert len(repr(result)) < 2000
