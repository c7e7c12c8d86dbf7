"""Reading a game's table, and refusing a bad one."""

import numpy as np
import pytest

from bellroute import Game, InputError
from tests.core.games.test_values import EXAMPLES, example

LINES = (EXAMPLES / "hedging.csv").read_text().splitlines()


def read(tmp_path, lines, encoding="utf-8"):
    (tmp_path / "game.csv").write_text("\r\n".join(lines), encoding=encoding)
    return Game.read(tmp_path / "game.csv")


def with_line(number, line):
    return [*LINES[: number - 1], *[line] * bool(line), *LINES[number:]]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (with_line(4, "0,0,1,0,1,0.5"), "line 4: the chance is 0.5, but line 2 gives .* 0.49"),
        (with_line(4, "0,0,1,0,1,-0.49"), "line 4: .* is not from 0 to 1"),
        ([line.replace("0.49", "0.48") for line in LINES], "sum to 0.99, not 1"),
        (with_line(4, ""), "no row .* input_a '0', input_b '0', action_a '1'.*though line 2"),
        ([*LINES, LINES[2]], "line 18 repeats line 3"),
        *((with_line(4, f"0,0,1,0,{bad},0.49"), "line 4: .*payoff") for bad in ("inf", "NaN", "")),
        (with_line(4, "0,,1,0,1,0.49"), "line 4: column 'input_b' has no value"),
        (with_line(1, LINES[0].replace("chance", "probability")), "'probability' looks like one"),
        (with_line(1, LINES[0].replace("payoff", "reward")), "payoff"),
        ([line.rpartition(",")[0] for line in LINES[:-4]], "no row .* input_a '1', input_b '1'"),
        ([LINES[0], *(f"0,0,{a},0,1,1" for a in range(65))], "the limits are .* 64 actions"),
        ([LINES[0], *(f"{x},{x},0,0,1,1" for x in range(1001))], "1,000,000 payoffs"),
    ],
)
def test_bad_tables_are_refused_by_row(lines, message, tmp_path):
    with pytest.raises(InputError, match=f"game.csv.*{message}"):
        read(tmp_path, lines)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spreadsheets_table_reads_like_a_clean_one(encoding, tmp_path):
    header = "Input A;Input B;Action A;Action B;Payoff;Chance"
    rows = [line.replace(",", ";").replace(".", ",") for line in LINES[1:]]
    lines = ["Hedging;;;;;", ";;;;;", header, *rows, ";;;;;"]
    assert read(tmp_path, lines, encoding) == example("hedging")


@pytest.mark.parametrize("written", [("49%", "21 %", "9%"), ("49/100", "0.21", "9/100")])
def test_chances_may_be_percentages_or_fractions(written, tmp_path):
    lines = LINES
    for plain, other in zip((",0.49", ",0.21", ",0.09"), written, strict=True):
        lines = [line.replace(plain, f",{other}") for line in lines]
    assert np.allclose(read(tmp_path, lines).weights, example("hedging").weights)
    for bad in ("1/0", "1/3/2026", "%"):
        with pytest.raises(InputError, match=r"line 4: .*chance"):
            read(tmp_path, with_line(4, f"0,0,1,0,1,{bad}"))


def test_without_chances_the_inputs_are_equally_likely(tmp_path):
    game = read(tmp_path, [f"{line.rpartition(',')[0]},note" for line in LINES])
    assert game == Game(example("hedging").payoffs)


def test_inputs_that_never_occur_need_no_rows(tmp_path):
    lines = (EXAMPLES / "fortnow-feige-lovasz.csv").read_text().splitlines()
    assert np.array_equal(read(tmp_path, lines[:-4]).weights, read(tmp_path, lines).weights)


def test_rounded_chances_are_scaled_to_sum_to_1():
    assert Game(np.ones((3, 3, 2, 2)), np.full((3, 3), 0.11111)).oracle == pytest.approx(1, 1e-12)


def test_an_accent_is_one_label_however_it_is_saved(tmp_path):
    rows = ["\u00e9,x,0,0,1,1", "e\u0301,x,1,0,2,1"]
    assert read(tmp_path, [LINES[0], *rows]).inputs == (("\u00e9",), ("x",))


def test_labels_that_look_like_numbers_stay_text():
    assert example("magic-square").actions[1] == ("001", "010", "100", "111")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 2)),), "indexed by both inputs and both actions"),
        (("game.csv",), "Game.read takes a file"),
        ((np.full((1, 1, 2, 2), np.inf),), "action_b '0' must be finite"),
        ((np.ones((1, 2, 2, 2)), [[1.5, -0.5]]), "input_b '0' must be from 0 to 1"),
        ((np.ones((1, 2, 2, 2)), None, ["x", "yy"]), "input_b needs 2 labels, all different"),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Game(*arguments)
