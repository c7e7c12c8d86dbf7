"""Games, through the broker's source and through two real routers."""

import functools
import itertools
import json
import subprocess
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote, unquote

import grpc
import numpy as np
import pytest

import bellroute
from bellroute.experiment.runs import Standing, game_digest, game_spec, read_strategy
from bellroute.games.strategy import outcome_chances
from bellroute.quantum.link import Link
from bellroute.stats.game import GameResult
from bellroute_loadgen.bench.game import Referee
from bellroute_loadgen.client import Client, RouteError
from bellroute_proto.channels import open_blocking_channel
from bellroute_proto.v1 import router_pb2, router_pb2_grpc
from bellroute_proto.v1.device_pb2 import Half
from bellroute_services.broker.live import LivePairs, OwnStatePairs
from bellroute_services.router.game import Player
from bellroute_services.router.models import GameRequest
from bellroute_services.supervisor import LocalStack
from tests.stacks import BELLROUTE, control, eventually, http, post, status, url
from tests.stacks import bellroute as command

GAMES = Path(__file__).parents[2] / "examples" / "games"
INPUTS = ("ruhig é", "50% 信号"), ("0", "1")
ACTIONS = ("买 buy", "=sell\r\nx: %41"), ("<b>", " ")


@functools.cache
def solved(name, **options):
    game = bellroute.Game.read(GAMES / f"{name}.csv")
    if name == "hedging":
        game = bellroute.Game(game.payoffs, game.chances, INPUTS, ACTIONS)
    return bellroute.solve(game, **options).strategy


@pytest.fixture(scope="module")
def local():
    settings = {"router": {"measure_deadline_ms": 5000}}
    with LocalStack(Standing(solved("hedging")), settings) as local:
        yield local


async def played(local, link=None, transport="grpc", **options):
    referee = Referee(solved("hedging"), link or Link(), transport, **options)
    return await referee.play(local.stack, lambda _: None)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hedging", {"fidelity": 0.99, "readout_error_a": (0.0, 0.02)}),
        ("gardiner", {"state": "best"}),
        ("magic-square", {"dimension": 4}),
    ],
)
def test_outcomes_follow_the_state_and_neither_side_sees_the_others_input(name, options, first):
    strategy, rounds = solved(name, **options), 1500
    spec, size = game_spec(strategy, strategy.link), strategy.dimension
    own = strategy.own_state
    pairs = OwnStatePairs(spec, 1, 1000, strategy) if own else LivePairs(spec, 1, 1000)
    halves = [[Half(**each) for each in Player(strategy, side).settings] for side in (0, 1)]
    seen = np.zeros((2, 2, size, size))
    for inputs in np.ndindex(2, 2):
        for _ in range(rounds):
            got = {s: pairs.measure(s, halves[s][inputs[s]]).outcome for s in (first, 1 - first)}
            seen[*inputs, (1 - got[0]) // 2, (1 - got[1]) // 2] += 1 / rounds
        a, b = (strategy.measurements[side][inputs[side]] for side in (0, 1))
        exact = outcome_chances(strategy.state, a, b, strategy.link.readout)
        # Every margin is five standard deviations.
        assert (abs(seen[inputs] - exact) <= 5 * np.sqrt(exact / rounds) + 1e-3).all()
    of_a, of_b, margin = seen.sum(axis=3), seen.sum(axis=2), 5 * np.sqrt(0.5 / rounds)
    assert abs(of_a[:, 0] - of_a[:, 1]).max() < margin
    assert abs(of_b[0] - of_b[1]).max() < margin


async def test_hedging_beats_its_classical_value_and_does_not_when_blind(local):
    # The gain is 0.0223, and a standard error here is 0.003.
    live, blind = await played(local, pairs=12_000), await played(local, pairs=3000, source="blind")
    assert live.valid and live.decided_by == {"live": 12_000}
    assert live.classical == pytest.approx(0.79) and live.payoff.low > 0.79
    assert live.payoff.mean == pytest.approx(0.8123396, abs=0.015)
    assert blind.valid and blind.decided_by == {"blind": 3000}
    assert blind.payoff.low < 0.79 and "beats" not in blind.finding[0]


async def test_a_few_rounds_claim_no_gain(local):
    few = await played(local, pairs=5)
    assert few.valid and few.payoff.low is None and "not resolved" in few.finding[0]


async def test_with_no_pair_both_sides_play_the_classical_strategy(local, tmp_path):
    some = await played(local, Link(availability=0.5), "http", pairs=400)
    assert some.decided_by.keys() == {"live", "fallback"}
    none, classical = (
        await played(local, Link(availability=0), pairs=200),
        solved("hedging").classical,
    )
    assert none.decided_by == {"fallback": 200}
    for x, y, a, b, _ in none.counts:
        assert (a, b) == (classical[0][INPUTS[0].index(x)], classical[1][INPUTS[1].index(y)])
    assert GameResult.read(some.save(tmp_path / "result.json")) == some
    assert "&lt;b&gt;" in some.save(tmp_path / "page.html").read_text()


def test_any_label_survives_headers_the_client_and_grpc(local):
    for side, name in enumerate(("router-a", "router-b")):
        actions = set()
        for index in range(40):
            headers = {"X-Input": quote(INPUTS[side][index % 2]), "X-Pair-Index": str(index)}
            reply = http.get(url(local, name, "/v1/decide"), headers=headers)
            assert unquote(reply.headers["X-Bellroute-Action"]) == reply.json()["action"]
            actions.add(reply.json()["action"])
        assert actions == set(ACTIONS[side])
    with Client(url(local, "router-a")) as client:
        move = client.decide(input=INPUTS[0][1], request_id="once")
        assert (move.action, move.decided_by) == (solved("hedging").classical[0][1], "fallback")
        assert client.decide(input=INPUTS[0][1], pair_index=99).decided_by == "live"
        assert client.decide(input=INPUTS[0][1], request_id="once") == replace(move, duplicate=True)
        with pytest.raises(RouteError, match="conflict"):
            client.decide(input=INPUTS[0][0], request_id="once")
        with pytest.raises(RouteError, match="'0' is not one of this side's: 'ruhig é', "):
            client.decide(input="0")
    with open_blocking_channel(local.stack.services["router-b"].grpc) as channel:
        stub, request = router_pb2_grpc.RouterStub(channel), router_pb2.RouteRequest(input="1")
        reply = stub.Decide(request, timeout=60)
        assert reply.action in ACTIONS[1] and not reply.HasField("server")
        with pytest.raises(grpc.RpcError, match="plays a game"):
            stub.Route(request, timeout=60)
    raw = http.get(url(local, "router-a", "/v1/decide"), headers={"X-Input": "é".encode()})
    assert "percent-encode" in raw.json()["detail"]


def test_a_games_stack_routes_nothing_and_plays_no_other_game(local):
    refused = post(local, "a", "/v1/route", service_time=0.001)
    assert refused.status_code == 409 and "plays a game" in refused.json()["detail"]
    assert post(local, "a", service_time=0.001).status_code == 422
    spec = {"rule": {"kind": "block-round-robin", "length": 3}}
    other = control(local, "POST", "/v1/runs", {"spec": spec | {"game": "another"}})
    assert "does not play that game" in other.json()["detail"]
    control(local, "POST", "/v1/runs", {"spec": spec, "run_id": "jobs"}).raise_for_status()
    state = url(local, "router-a", "/v1/runs/jobs")
    assert "plays a game" in eventually(lambda: http.get(state).json().get("problem"))
    assert status(local, "broker")["standing_runs_differ"] is False


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_saved_strategy_keeps_its_digest(tmp_path, encoding):
    strategy, path = solved("magic-square", dimension=4), tmp_path / "strategy.json"
    strategy.save(path)
    path.write_text(path.read_text(), encoding)
    assert game_digest(read_strategy(path)) == game_digest(strategy)


@pytest.mark.slow
async def test_a_device_gets_the_axes_for_each_herald():
    from examples.qiskit_device import End, Lab, serve

    strategy, lab = solved("chsh"), Lab(2400, memory_s=3600, expiry_s=60, seed=1)
    with serve(End(lab, 0, None)) as a, serve(End(lab, 1, None)) as b:
        settings = {"router-a": {"device": a}, "router-b": {"device": b}}
        settings["router"] = {"measure_deadline_ms": 60_000}
        with LocalStack(Standing(strategy), settings) as local:
            result = await Referee(strategy, Link(), pairs=1500).play(local.stack, lambda _: None)
    assert result.valid and result.devices and result.decided_by["live"] > 1200
    assert result.payoff.mean > 0.79  # A standard error is 0.01, and the classical value 0.75.
    print(result, result.decided_by)


@pytest.mark.slow
def test_up_serves_a_game_in_dimension_4_and_bench_plays_it(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.setenv("BELLROUTE_MEASURE_DEADLINE_MS", "5000")
    solved("magic-square", dimension=4).save(path := tmp_path / "strategy.json")
    words = [*BELLROUTE, "up", "--free-ports", "--json", "--strategy", path]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE) as up:
        try:
            listing = json.loads(up.stdout.readline())
            stack = [f"--{n}={listing[n]['http']}" for n in ("router-a", "router-b", "broker")]
            options = (
                "--strategy",
                path,
                "--pairs",
                300,
                "--out",
                tmp_path / "runs/one",
                "--json",
            )
            result = json.loads(command("bench", *options, *stack).stdout)
            console = listing["console"]["http"]
            assert http.get(console).status_code == 200
            with http.stream("GET", f"{console}/api/events") as events:
                views = (json.loads(line[6:]) for line in events.iter_lines() if line)
                up_now = ({s["health"] for s in v["services"].values()} == {"up"} for v in views)
                assert any(all_up for all_up, _ in zip(up_now, range(100), strict=False))
                assert http.get(f"{console}/api/runs").status_code == 200
                http.post(f"{console}/api/start", json={}).raise_for_status()
                errors = ((view["run"] or {}).get("error") for view in views)
                assert "plays a game" in next(filter(None, itertools.islice(errors, 600)))
        finally:
            up.terminate()
    assert result["payoff"]["mean"] == 1 and result["classical"] == pytest.approx(8 / 9)
    assert "beats the classical value" in command("report", tmp_path / "runs/one").stdout
    assert "is for routing" in command("bench", "--strategy", path, "--load", 0.5).stderr


def test_an_accent_written_in_two_parts_is_the_same_input():
    player = Player(solved("hedging"), 0)
    assert player.request(GameRequest(input="ruhig e\u0301")).service_time == 0


def test_a_run_that_misses_a_rare_large_loss_claims_no_gain():
    payoffs = np.array([1.0, -1000.0]).reshape(2, 1, 1, 1)
    strategy = bellroute.solve(bellroute.Game(payoffs, [[0.999], [0.001]])).strategy
    referee = Referee(strategy, Link(), pairs=300)
    referee._counts["0", "0", "0", "0"] = 300
    result = referee._result(None)
    assert result.valid and result.payoff.mean == 1 and result.gain.sign == 0
    assert "only one router fell back" in " ".join(replace(result, decided_by={"mixed": 9}).finding)
