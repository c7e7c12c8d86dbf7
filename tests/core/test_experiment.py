import pytest

from bellroute import Experiment, InputError, Policy, find_link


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
