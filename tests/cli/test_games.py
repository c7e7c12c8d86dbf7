"""`solve --game`, as a user runs it."""

import csv
import json

import pytest

from bellroute import Game, GameSolution, GameStrategy, InputError, solve
from tests.cli.test_links import run
from tests.core.games.test_values import EXAMPLES, example

LABELS = ("=1+1", "<script>alert(1)</script>"), ("[bold]up[/bold]", "[/down]")


def test_the_answer_and_its_files_keep_labels_as_text(tmp_path):
    hedging = example("hedging")
    game = Game(hedging.payoffs, hedging.chances, [LABELS[0]] * 2, [LABELS[1]] * 2)
    with (tmp_path / "game.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, next(game.rows()))
        writer.writeheader()
        writer.writerows(game.rows())
    done = run(tmp_path, "solve", "--game", "game.csv", "--out", "s.json", "--angles", "a.csv")
    assert "rises from 0.79 to 0.8123396" in " ".join(done.stdout.split())
    assert "[/down]" in done.stdout
    assert GameStrategy.read(tmp_path / "s.json").game == game
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["input"] for row in rows[:2]] == ["'=1+1", LABELS[0][1]]
    run(tmp_path, "solve", "--game", "game.csv", "--out", "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "&lt;script&gt;alert" in page and LABELS[0][1] not in page


def test_the_json_has_its_documented_keys_and_opens_again(tmp_path):
    done = run(tmp_path, "solve", "--game", EXAMPLES / "gardiner.csv", "--state", "best", "--json")
    found = json.loads(done.stdout)
    values = {"classical": 1 / 9, "entangled": 0.1368174, "quantum_bound": 0.1368174, "oracle": 1}
    assert found["value"] == pytest.approx(values, abs=1e-6)
    (tmp_path / "game.json").write_text(done.stdout)
    solution = GameSolution.read(tmp_path / "game.json")
    assert solution.gain == found["gain"] > 0 and solution.critical_fidelity < 1
    assert dict(solution.to_frame().values) == found["value"]
    assert [trace.y[0] for trace in solution.plot().data][:4] == list(found["value"].values())


def test_the_strategy_cannot_overwrite_its_game(tmp_path):
    (tmp_path / "game.csv").write_text(text := (EXAMPLES / "chsh.csv").read_text())
    done = run(tmp_path, "solve", "--game", "game.csv", "--out", "game.csv")
    assert "would overwrite an input" in done.stderr
    assert (tmp_path / "game.csv").read_text() == text


@pytest.mark.parametrize("options", [{"dimension": 3}, {"rounds_hz": 5}])
def test_routing_refuses_the_options_of_a_game(options):
    with pytest.raises(InputError, match="is for a game"):
        solve(**options)
