import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellroute import Experiment, InputError, Strategy, frontier, solve
from bellroute.model.fleet import Fleet
from bellroute.solver.planning import make_plan, make_strategy


def test_the_rotation_is_the_one_in_nginxs_source():
    assert Fleet(servers=3, speeds="5,1,1").rotation.tolist() == [0, 0, 1, 0, 2, 0, 0]


@given(st.lists(st.integers(10, 300).map(lambda n: n / 100), min_size=1, max_size=6))
def test_every_server_comes_up_in_proportion_to_its_speed(speeds):
    fleet = Fleet(servers=len(speeds), speeds=speeds)
    shares = np.bincount(fleet.rotation) / len(fleet.rotation)
    np.testing.assert_allclose(shares, np.array(speeds) / sum(speeds), rtol=0.011)


def test_routers_past_z_get_two_letters():
    assert Fleet(routers=28).router_names[-3:] == ("router-z", "router-aa", "router-ab")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"servers": 0}, "servers must be a whole number from 1 to 1024"),
        ({"routers": 65}, "routers must be a whole number from 1 to 64"),
        ({"slots": 1.5}, "slots must be a whole number"),
        ({"servers": 1024, "slots": 1024}, "at most 65536 in all"),
        ({"speeds": "1,0"}, "speeds must be from 0.001"),
        ({"speeds": "1,nan"}, "speeds must be from 0.001"),
        ({"speeds": "1,fast"}, "a number for each server"),
        ({"speeds": "1,500"}, "within a factor of 100"),
        ({"speeds": [1, 1, 0.5]}, "lists 3 and --servers is 2"),
    ],
)
def test_a_fleet_that_makes_no_sense_is_refused_with_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        Experiment(**options)


def test_a_strategy_keeps_its_fleet_and_refuses_another(tmp_path):
    experiment = Experiment(servers=3, slots=2, speeds="1,1,0.5", policies="size-interval")
    make_strategy(experiment, make_plan(experiment).rules, "size-interval").save(tmp_path / "s")
    saved = Strategy.read(tmp_path / "s")
    assert Experiment(strategy=saved).fleet == saved.fleet == experiment.fleet
    assert len(saved.rules["size-interval"].cuts) == 2
    with pytest.raises(InputError, match="made for 2 routers and 3 servers of 2 slots"):
        Experiment(strategy=saved, servers=4)


@pytest.mark.parametrize("study", [solve, frontier])
@pytest.mark.parametrize("options", [{"servers": 3}, {"pairing": "none"}])
def test_the_formulas_are_for_pairs_at_two_by_two(study, options):
    with pytest.raises(InputError, match=r"simulat"):
        study(Experiment(**options))
