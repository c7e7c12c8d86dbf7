import csv
import itertools
import json
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from bellroute import Certificate, Experiment, Game, InputError, certify, circuits, solve
from bellroute.solver.classical import best_classical
from bellroute.stats.certificate import log10_tail
from tests.stacks import bellroute

EXAMPLES = Path(__file__).parents[3] / "examples"
IBM = EXAMPLES / "links" / "ibm-marrakesh.csv"
ROUTING = {"sizes": "values:1,10", "split": 0.334}
CHSH = Game([[np.eye(2)] * 2, [np.eye(2), 1 - np.eye(2)]])
HEDGING = Game.read(EXAMPLES / "games" / "hedging.csv")


def ibm_counts():
    return {tuple(row[:4]): int(row[4]) for row in list(csv.reader(IBM.open()))[1:]}


def labelled(game, table):
    return dict(zip(itertools.product(*game.labels), np.ravel(table).tolist(), strict=True))


def chsh_counts(wins, shots):
    wins, shots = (np.broadcast_to(each, (2, 2))[:, :, None, None] for each in (wins, shots))
    return labelled(CHSH, np.where(CHSH.payoffs, wins, shots - wins) // 2)


def test_the_ibm_run_is_certified_at_least_as_tightly_as_its_authors_did(tmp_path):
    flags = "--sizes", "values:1,10", "--split", "0.334", "--json", "--out", "ibm"
    found = json.loads(bellroute("certify", IBM, *flags, cwd=tmp_path).stdout)
    wait, gain = found["wait"], found["gain"]
    # The figures in the authors' own analysis.
    assert (wait["measured"], wait["classical"]) == pytest.approx((4.118541875, 4.388815336))
    assert found["certified"] and not found["signals"] and found["trials_needed"] == 0
    assert 0.0578 < gain["low"] / wait["classical"] < gain["mean"] / wait["classical"] < 0.0616
    assert -math.inf < found["log10_p"] < -400
    assert "balanced classical policy without memory" in found["finding"][0]
    assert "close no loophole" in " ".join(found["assumed"])
    assert json.loads(Certificate.read(tmp_path / "ibm/certificate.json").to_json()) == found
    assert "4.1185 against" in (tmp_path / "ibm/certificate.html").read_text()


def test_crossed_size_labels_are_scored_as_they_fell():
    other = {"1": "10", "10": "1"}
    crossed = {(other[x], other[y], a, b): n for (x, y, a, b), n in ibm_counts().items()}
    found = certify(crossed, **ROUTING)
    assert found.gain.mean == pytest.approx(-1.106, abs=5e-4)
    assert (found.certified, found.log10_p, found.trials_needed) == (False, 0, None)


def test_the_order_changes_the_game():
    found = certify(IBM, order="short-first", **ROUTING)
    exact = solve(Experiment(sizes="values:1,10", split=found.wait.split, order="short-first"))
    assert found.wait.classical == pytest.approx(exact.policies["classical"].wait)
    # Only bunched pairs of unequal sizes gain: each waits 1/11 in place of 1/2.
    unequal = (2 - (6107 + 6129) / 32768) / 4
    assert found.wait.measured == pytest.approx(4.118541875 - unequal * (1 / 2 - 1 / 11))


@pytest.mark.parametrize(("wins", "trials"), [(196, 245), (85_000, 100_000), (5000, 5000)])
def test_the_tail_is_right_where_it_would_underflow(wins, trials):
    terms = stats.binom.logpmf(np.arange(wins, trials + 1), trials, 0.75)
    exact = special.logsumexp(terms) / math.log(10)
    assert log10_tail(wins, trials, 0.75) == pytest.approx(exact, abs=5e-4)


def test_a_game_that_is_won_or_lost_gets_the_exact_binomial_bounds():
    found = certify(chsh_counts(82, 100), CHSH, confidence=0.95)
    exact = stats.binomtest(328, 400, 0.75, alternative="greater")
    assert 10**found.log10_p == pytest.approx(exact.pvalue)
    assert found.gain.low == pytest.approx(exact.proportion_ci(0.95).low - 0.75)


def test_the_trials_needed_are_enough_and_not_many_more():
    found = certify(chsh_counts(16, 20), CHSH)
    times = (found.trials + found.trials_needed) / 80
    assert not found.certified and f"{found.trials_needed:,} more" in " ".join(found.finding)
    for scale, certified in ((math.ceil(times), True), (math.floor(times), False)):
        assert certify(chsh_counts(16 * scale, 20 * scale), CHSH).certified == certified


def best_classical_play(game):
    """Each best deterministic strategy, as the actions at [strategy, side, input]."""
    maps = np.array(list(itertools.product((0, 1), repeat=4))).reshape(16, 2, 2)
    x, y = np.ix_((0, 1), (0, 1))
    values = np.array([game.weights[x, y, a[x], b[y]].sum() for a, b in maps])
    return maps[values > values.max() - 1e-9]


def classical_runs(game, chances, adaptive, runs, trials, rng):
    """Counts of the best strategies. One that adapts loses where its loss has weighed least."""
    plays, each = best_classical_play(game), np.arange(runs)
    x, y = np.ix_((0, 1), (0, 1))
    regret = game.weights.max(axis=(2, 3)) - [game.weights[x, y, a[x], b[y]] for a, b in plays]
    counts = np.zeros((runs, 2, 2, 2, 2), int)
    for _ in range(trials):
        weights = 1 / (counts.sum(axis=(3, 4)) + 1)
        chosen = np.einsum("sxy,rxy->rs", regret * chances, weights).argmin(axis=1) * adaptive
        a, b = np.divmod(rng.choice(4, runs, p=chances.ravel()), 2)
        counts[each, a, b, plays[chosen, 0, a], plays[chosen, 1, b]] += 1
    return counts


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("name", ["chsh", "hedging", "hedging at equal chances", "routing"])
def test_classical_counts_are_certified_no_more_often_than_the_level(name, adaptive):
    game = {"chsh": CHSH, "routing": certify(IBM, **ROUTING).game}.get(name, HEDGING)
    chances = np.full((2, 2), 0.25) if "equal" in name else game.chances
    runs = classical_runs(game, chances, adaptive, 200, 300, np.random.default_rng(7))
    claims = None, "uniform" if "equal" in name else "drawn"
    for claim, part in zip(claims, (runs[:60], runs), strict=True):
        found = [certify(labelled(game, run), game, confidence=0.8, inputs=claim) for run in part]
        passed = sum(each.certified for each in found)
        # An exact test passes this limit 999 times in 1,000.
        assert passed <= stats.binom.ppf(0.999, len(part), 0.2)
        assert all(each.certified == (each.gain.low > 0) for each in found)
    # The bound is exact for CHSH, so a test that never certified would be too cautious.
    assert name != "chsh" or passed >= 15


def test_fixed_shots_of_a_classical_mixture_keep_the_level_and_the_bound_covers():
    game, rng = certify(IBM, **ROUTING).game, np.random.default_rng(3)
    plays, shots = best_classical_play(game), [[900, 50], [200, 400]]
    acts = np.eye(2)[plays]
    mixture = np.einsum("sxa,syb->xyab", acts[:, 0], acts[:, 1]).reshape(2, 2, 4) / len(plays)
    runs = rng.multinomial(shots, mixture, (150, 2, 2))
    found = [certify(labelled(game, run), game, confidence=0.8) for run in runs]
    assert {each.inputs for each in found} == {("fixed",)}
    assert sum(each.gain.mean > 0 for each in found) > 50
    assert sum(each.gain.low > 0 for each in found) <= 0.2 * len(found)


@pytest.mark.parametrize("shots", [[[1000, 1000], [1000, 900]], [[5000, 5000], [5000, 10]]])
def test_leaving_out_the_inputs_that_a_classical_strategy_loses_gains_nothing(shots):
    found = certify(chsh_counts(np.array(shots) * [[1, 1], [1, 0]], shots), CHSH)
    assert (found.gain.mean, found.certified) == (0, False)


def test_inputs_count_at_the_games_chances_whatever_their_frequencies():
    strategy = solve(HEDGING).strategy
    counts = labelled(HEDGING, np.rint(strategy.mean_behaviour() * [[[[1e5]]], [[[3e5]]]]))
    found = certify(counts, strategy)
    assert found.gain.mean == pytest.approx(0.8123396 - 0.79, abs=1e-5)
    assert found.certified and found.inputs == ("fixed",)
    with pytest.raises(InputError, match="did not come at the game's chances"):
        certify(counts, HEDGING, inputs="drawn")


def test_a_missing_pair_is_refused_unless_it_is_rare():
    counts = chsh_counts([[900, 900], [900, 0]], [[1000, 1000], [1000, 0]])
    with pytest.raises(InputError, match="no trial has input_a '1', input_b '1'"):
        certify(counts, CHSH)
    rare = certify(counts, Game(CHSH.payoffs, [[0.333, 0.333], [0.333, 0.001]]))
    assert rare.payoff == pytest.approx(0.999 * 0.9)
    assert "worst payoff" in " ".join(rare.assumed)


@pytest.mark.parametrize("inputs", [None, "drawn"])
def test_a_run_too_short_to_draw_every_pair_is_told_to_run_longer(inputs):
    game = Game(np.tile(CHSH.payoffs, (6, 6, 1, 1)))
    drawn = np.random.default_rng(0).integers(0, 12, (100, 2)).tolist()
    found = certify(Counter((x, y, 0, x & y & 1) for x, y in drawn), game, inputs=inputs)
    assert found.gain.low < found.gain.mean < 0 and not found.certified
    assert "run a longer test" in found.finding[-1]


def test_a_loss_far_from_the_games_split_is_not_worded_as_a_gain():
    always_split = {(x, y, 0, 1): 100 for x in (1, 1000) for y in (1, 1000)}
    found = certify(always_split, sizes=f"values:{'1,' * 9}1000", split=0.005)
    assert found.wait.classical < 0 and found.gain.mean < 0
    assert "at least 0.0000" in found.finding[1] and "a gain of" not in found.finding[1]


def test_trials_with_no_detection_are_played_and_never_dropped(tmp_path):
    manifest = circuits(CHSH, out=tmp_path)
    counts = chsh_counts(854, 1000)
    assert certify(counts, manifest=manifest).certified
    counts |= {(x, y, a, "none"): 500 for x, y, a in itertools.product("01", repeat=3)}
    found = certify(counts, manifest=manifest)
    assert (found.trials, found.payoff) == (8000, pytest.approx((0.854 + 0.5) / 2))
    with pytest.raises(InputError, match=r"'none' is not one of B's actions.*Keep a trial"):
        certify(counts, CHSH)


def test_a_side_that_hears_the_others_input_is_flagged():
    found = certify({(x, y, 0, x & y): 100 for x in (0, 1) for y in (0, 1)}, CHSH)
    assert found.signals and "cross-talk" in " ".join(found.finding)


def test_the_rival_of_a_binned_game_sees_exact_sizes(tmp_path):
    manifest = circuits(out=tmp_path, bins=3)
    game = manifest.strategy.game
    found = certify(labelled(game, np.ones(game.payoffs.shape, int)), manifest=tmp_path)
    assert found.classical > best_classical(game.weights)[0] + 1e-4
    at_split = found.wait.classical + found.routing.price * (found.wait.split - 0.2)
    assert at_split == pytest.approx(solve().policies["classical"].wait_bound)


def test_one_trial_a_row_scores_as_its_table_does(tmp_path):
    counts = {cell: count // 100 for cell, count in ibm_counts().items()}
    rows = [",".join(cell) for cell, count in counts.items() for _ in range(count)]
    (tmp_path / "t.csv").write_text("\n".join(["input_a,input_b,action_a,action_b", *rows]))
    assert certify(tmp_path / "t.csv", **ROUTING) == certify(counts, **ROUTING)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (IBM.read_text().replace("1764", "1764.25"), ROUTING, "whole"),
        (IBM.read_text(), {"sizes": "values:1,9"}, "'10' is not one of B's inputs"),
        (IBM.read_text(), ROUTING | {"confidence": 99}, "such as 0.99"),
        (IBM.read_text(), {"game": CHSH, "load": 0.5}, "--load cannot apply"),
        (json.dumps([{"00": 5}] * 4), {"game": CHSH}, "need the --manifest"),
    ],
    ids=range(5),
)
def test_what_cannot_be_scored_is_refused(text, options, cause, tmp_path):
    (tmp_path / "counts").write_text(text)
    with pytest.raises(InputError, match=cause):
        certify(tmp_path / "counts", **options)


@pytest.mark.parametrize(
    ("name", "cells", "refused"),
    [("lost", "9999", True), ("00+", "1732", True), ("total", "", False), ("lost", "0000", False)],
)
def test_a_further_column_of_trials_is_never_left_out(name, cells, refused, tmp_path):
    rows = ["0,0,85,15,15,85", "0,1,85,15,15,85", "1,0,85,15,15,85", "1,1,15,85,85,15"]
    lines = [f"{row},{cell}" for row, cell in zip(rows, cells or ["200"] * 4, strict=True)]
    path = tmp_path / "counts.csv"
    path.write_text("\n".join([f"input_a,input_b,00,01,10,11,{name}", *lines]))
    if refused:
        with pytest.raises(InputError, match="may count further trials"):
            certify(path, CHSH)
    else:
        assert certify(path, CHSH).trials == 800


def test_counts_far_from_the_games_split_point_to_the_option():
    assert "Check --split" in str(certify(IBM, **ROUTING | {"split": 0.6}))
