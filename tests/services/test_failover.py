import pytest

from bellroute.model.fleet import Fleet
from bellroute_services.router.dispatch import Dispatch
from bellroute_services.serving.settings import RouterSettings


@pytest.mark.parametrize(
    ("up", "rejected_by", "expected"),
    [
        ((True, True), (), (True, 1, False)),
        ((True, False), (), (True, 0, True)),
        ((True, True), (1,), (True, 0, True)),
        ((False, True), (1,), (False, 1, False)),
        ((True, True), (0, 1), (False, 1, False)),
        ((False, False), (), (False, 1, False)),
    ],
)
async def test_a_decision_moves_only_to_a_usable_server(up, rejected_by, expected):
    dispatch = Dispatch(RouterSettings(server_0="127.0.0.1:1", server_1="127.0.0.1:1"), "", None)
    for link, state in zip(dispatch.servers, up, strict=True):
        link.up = state
    decision = {"server": 1, "diverted": False}
    found = dispatch.fail_over(decision, rejected_by)
    assert (found, decision["server"], decision["diverted"]) == expected
    assert dispatch.diverted == decision["diverted"]


async def test_a_dead_servers_jobs_are_shared_among_the_rest_by_speed():
    dispatch = Dispatch(RouterSettings(), "", None, Fleet(servers=4, speeds=(1, 1, 2, 1)))
    for link in dispatch.servers[1:]:
        link.up = True
    decisions = [{"server": 0, "diverted": False} for _ in range(40)]
    assert all(map(dispatch.fail_over, decisions))
    assert [[each["server"] for each in decisions].count(n) for n in range(4)] == [0, 10, 20, 10]
