"""Unheralded loss through a real broker and two real routers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bellroute import Experiment, Game, Link, solve
from bellroute.experiment.runs import Standing
from bellroute.solver.optimal import Solver
from bellroute_loadgen.bench.game import Referee
from bellroute_proto.channels import open_blocking_channel
from bellroute_proto.v1.router_pb2 import RouteRequests
from bellroute_proto.v1.router_pb2_grpc import RouterStub
from bellroute_services.supervisor import LocalStack
from tests.stacks import open_run

GAMES = Path(__file__).parents[3] / "examples" / "games"
# A router that is starved of time falls back alone, and loses.
PATIENT = {"router": {"measure_deadline_ms": 60_000}}
SIZES, ROUNDS, AT_ONCE = np.array([2, 20]) / 11, 3000, 250


def servers(local, name, run_id, indexes, size):
    """One router's decisions for these pair indexes."""
    batch = RouteRequests()
    for index in indexes:
        batch.requests.add(
            run_id=run_id, request_id=str(index), pair_index=index, service_time=size
        )
    with open_blocking_channel(local.stack.services[name].grpc) as channel:
        batches = RouterStub(channel).DecideStream(iter([batch]), timeout=120)
        replies = {reply.request_id: reply for each in batches for reply in each.replies}
    assert {reply.decided_by for reply in replies.values()} == {"live"}
    return np.array([replies[str(index)].server for index in indexes])


def split_shares(local, run_id):
    """How often the routers split each two sizes."""
    shares = np.zeros((2, 2))
    for number, (_, x, y) in enumerate(np.ndindex(ROUNDS // AT_ONCE, 2, 2)):
        indexes = range(number * AT_ONCE, (number + 1) * AT_ONCE)
        a = servers(local, "router-a", run_id, indexes, SIZES[x])
        shares[x, y] += (a != servers(local, "router-b", run_id, indexes, SIZES[y])).sum() / ROUNDS
    return shares


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "expected"),
    [(Link(efficiency=0.95), 0.1839), (Link(efficiency=0.9, state="best"), 0.1060)],
)
def test_routers_gain_what_the_solver_gives_under_loss(shared_stack, link, expected):
    """Without loss the gain is 0.298. The margins are four standard errors."""
    experiment = Experiment(sizes="values:1,10", load=0.8, split=0.334, link=link)
    model, solver = experiment.model, Solver(experiment.model)
    rule, classical = solver.entangled(0.334, link, experiment.demand).rule, solver.classical(0.334)
    shares = split_shares(shared_stack, open_run(shared_stack, rule=rule, link=link, unit_s=1.0))
    wait = model.wait(float(np.mean(shares * model.benefit(SIZES[:, None], SIZES))))
    gain = classical.figures.wait - wait - classical.price * (shares.mean() - 0.334)
    assert gain == pytest.approx(expected, abs=0.05)
    assert shares.mean() == pytest.approx(0.334, abs=0.015)


@pytest.mark.slow
async def test_a_game_is_played_as_it_was_solved_under_loss():
    """The margin for each pair of inputs and actions is five standard errors."""
    solved = solve(Game.read(GAMES / "chsh.csv"), state="best", efficiency=0.8)
    strategy, game, rounds = solved.strategy, solved.strategy.game, 4000
    with LocalStack(Standing(strategy, strategy.link), PATIENT) as local:
        live, blind = [
            await Referee(strategy, strategy.link, "grpc", *each).play(local.stack, lambda _: None)
            for each in (("live", rounds), ("blind", 500))
        ]
    assert live.decided_by == {"live": rounds} and blind.decided_by == {"blind": 500}
    seen = np.zeros(game.payoffs.shape)
    for *labels, count in live.counts:
        seen[*map(tuple.index, game.labels, labels)] = count
    lossless = replace(strategy, link=strategy.link.changed(efficiency=1.0))
    lossy, unlike = (each.mean_behaviour() * rounds / 4 for each in (strategy, lossless))
    assert (abs(seen - lossy) <= 5 * lossy**0.5 + 1).all()
    assert (abs(seen - unlike) > 5 * unlike**0.5 + 1).any()
    assert blind.payoff.low < 0.75 < live.expected
