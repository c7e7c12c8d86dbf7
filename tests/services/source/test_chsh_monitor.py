from bellroute_proto.v1 import broker_pb2
from bellroute_services.broker import routers
from bellroute_services.broker.routers import MAX_ROUNDS, ChshMonitor


def report(to, side, index, setting=0, outcome=1):
    to.add(side, broker_pb2.TestRound(pair_index=index, setting=setting, outcome=outcome))


def test_halves_are_joined_by_index_whichever_comes_first():
    joined = ChshMonitor()
    report(joined, 0, 1, setting=1)
    report(joined, 1, 2)
    assert (joined.rounds, joined.estimate()) == (0, None)
    report(joined, 0, 2)
    assert joined.estimate()[0] == 4
    report(joined, 1, 1, setting=1)
    assert (joined.rounds, joined.estimate()[0]) == (2, 0)


def test_impossible_and_repeated_reports_make_no_round():
    joined = ChshMonitor()
    report(joined, 0, 1)
    report(joined, 0, 1)
    report(joined, 1, 1, setting=2)
    report(joined, 1, 1, outcome=2)
    assert joined.rounds == 0
    report(joined, 1, 1)
    report(joined, 1, 1)
    assert joined.rounds == 1


def test_a_round_with_no_detection_is_not_left_out():
    joined = ChshMonitor()
    report(joined, 0, 1, outcome=0)
    report(joined, 1, 1, outcome=-1)
    assert (joined.rounds, joined.estimate()[0]) == (1, -4)


def test_the_estimate_is_of_recent_rounds_only(monkeypatch):
    joined = ChshMonitor()
    for index in range(2 * MAX_ROUNDS):
        report(joined, 0, index)
        report(joined, 1, index, outcome=1 if index < MAX_ROUNDS else -1)
    assert joined.estimate()[0] == -4
    monkeypatch.setattr(routers, "OLDEST_ROUND_S", -1)
    assert joined.estimate() is None


def test_a_side_whose_partner_never_reports_is_forgotten():
    joined = ChshMonitor()
    for index in range(MAX_ROUNDS + 1):
        report(joined, 0, index)
    report(joined, 1, 0)
    assert joined.rounds == 0
    report(joined, 1, 1)
    assert joined.rounds == 1
