"""Reading states, counts and pair logs, and what counts show."""

import itertools
import json

import numpy as np
import pytest
from scipy import stats

from bellroute import (
    Experiment,
    InputError,
    Link,
    find_link,
    read_counts,
    read_pair_log,
    read_state,
    solve,
)
from bellroute.quantum.counts import Counts
from bellroute.solver.assumptions import bell_test, gain_interval, link_notes
from tests.states import DELFT, chances, dephased, random_state

RHO = random_state(1, 0.3).full()
HEADER = "setting_a,setting_b,outcome_a,outcome_b"
CELLS = list(zip(itertools.product((0, 1), repeat=4), np.ravel(DELFT), strict=True))


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "file").write_text(text, encoding)
        return tmp_path / "file"

    return save


def rows(cell, between):
    return "\n".join(between.join(map(cell, row)) for row in RHO.tolist())


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"real": RHO.real.tolist(), "imag": RHO.imag.tolist()}),
        np.array2string(RHO, max_line_width=200),
        str(RHO.tolist()),
        "# tomography\n" + rows(str, " "),
        rows(lambda z: f"{z.real:.7f} {'+-'[z.imag < 0]} {abs(z.imag):.7f}i", "   "),
        rows(lambda z: f"{z.real:.7f}{z.imag:+.7f}i", ","),
        rows(lambda z: f"{z.real:.7f}{z.imag:+.7f}i".replace(".", ","), ";"),
    ],
    ids=["json", "printed", "list", "savetxt", "matlab", "csv", "decimal commas"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_state_reads_the_same_however_it_was_saved(saved, text, encoding):
    assert read_state(saved(text, encoding)).matrix == pytest.approx(RHO, abs=1e-6)


def test_a_link_file_names_files_beside_it_and_tomography_is_projected(tmp_path):
    np.save(tmp_path / "rho.npy", dephased(0.92).full() + np.diag([0.01, -0.01, 0, 0]))
    (tmp_path / "lab.toml").write_text('state = "rho.npy"\nreadout_error_a = [0.001, 0.002]')
    link = find_link(tmp_path / "lab.toml")
    assert link.fidelity == pytest.approx(0.92, abs=0.01) and link.readout[0] == (0.001, 0.002)
    assert "a trace distance of 0.01 away" in link_notes(Experiment(link=link))[0]


@pytest.mark.parametrize("signs", [(1, -1), (0, 1), ("+", "-")])
@pytest.mark.parametrize("between", [",", ";", "\t", " "])
def test_a_table_and_a_row_a_trial_give_the_same_counts(saved, signs, between):
    lines = [(f"{x},{y},{signs[a]},{signs[b]}", count) for (x, y, a, b), count in CELLS]
    table = [f"{HEADER},count", *(f"{line},{count}" for line, count in lines)]
    trials = ["Delft 2015", HEADER.upper(), *(line for line, n in lines for _ in range(n)), ""]
    for text in (table, trials):
        assert read_counts(saved("\r\n".join(text).replace(",", between))) == Counts(DELFT)
    assert read_counts(saved(Counts(DELFT).to_csv())) == Counts(DELFT)


def test_counts_may_mark_their_thousands(saved):
    lines = (f"{x};{y};{a};{b};{100 * n:,}".replace(",", ".") for (x, y, a, b), n in CELLS)
    text = "\n".join([f"{HEADER},count".replace(",", ";"), *lines])
    assert read_counts(saved(text)) == Counts(100 * np.array(DELFT))


@pytest.mark.parametrize("odd", range(4))
@pytest.mark.parametrize("negated", [False, True])
def test_every_sign_convention_gives_the_same_s(odd, negated):
    table = np.array(DELFT)[np.arange(4) ^ odd][:, [1, 0, 3, 2] if negated else slice(None)]
    assert (Counts(table).chsh, Counts(table).wins) == (pytest.approx(2.4225, abs=1e-4), 196)


def test_delfts_counts_show_a_violation_and_no_certain_gain():
    solution = solve(Experiment(link=Link(counts=DELFT)))
    test, gain = solution.bell_test, solution.gain_interval
    assert (round(test.chsh.mean, 2), test.trials) == (2.42, 245)
    assert test.p_value == pytest.approx(stats.binom.sf(195, 245, 0.75))
    # Hensen et al. give p = 0.039.
    assert round(test.p_value, 3) == 0.039
    fidelities = test.fidelity.mean, test.fidelity.low, test.fidelity.high
    assert fidelities == pytest.approx((0.892, 0.787, 0.998), abs=1e-3)
    assert gain.low == gain.mean == 0 and gain.high == pytest.approx(0.0906, abs=1e-3)
    assert "assuming white noise" in solution.notes[0]


def test_counts_drawn_from_a_dephased_pair_give_back_its_gain():
    state, rng = dephased(0.92), np.random.default_rng(0)
    a, b = (
        [(np.sin(t), 0, np.cos(t)) for t in np.pi * np.array(ts)]
        for ts in ((0, 0.5), (0.25, -0.25))
    )
    table = [rng.multinomial(50_000, chances(state, axes)) for axes in itertools.product(a, b)]
    link = Link(counts=table, noise="dephasing")
    gain = gain_interval(Experiment(link=link), bell_test(link.counts, link))
    assert 0.04 < gain.low < 0.0476 < gain.high < 0.055


def test_unequal_settings_void_the_p_value():
    link = Link(counts=np.array(DELFT) * [[9], [9], [9], [1]])
    assert "the p-value does not hold" in link_notes(Experiment(link=link))[1]


def test_a_pair_log_may_be_unsorted_with_unix_times_and_other_columns(saved):
    log = read_pair_log(saved("id;Fidelity;time_s\n1;0,9;1700000000,25\n2;0,99;1700000000,125\n"))
    assert log.fidelities.tolist() == [0.99, 0.9] and log.rate_hz == 8


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_state, "", "no numbers"),
        (read_state, "1 0\n0 0", "not 2 × 2"),
        (read_state, "HH HV VH VV\n" + rows(str, " "), "no labels"),
        (read_state, '{"re": [[1]]}', 'keys "real" and "imag"'),
        (read_counts, "a,b,x,y\n0,0,1,1", "needs a header with the columns setting_a"),
        (read_counts, f"{HEADER}\n0,0,1,1", "no trial has the settings 0, 1"),
        (read_counts, f"{HEADER}\n0,0,0,-1", "outcomes must be .* not -1, 0"),
        (read_counts, f"{HEADER}\n0,45,1,1", "settings must be .* not 0, 45"),
        (read_counts, Counts(DELFT).to_csv().replace("count", "n"), "name the column"),
        (read_counts, Counts(DELFT).to_csv().replace(",23", ",0.4"), "whole numbers"),
        (read_pair_log, "time_s,fidelity\n", "no rows"),
        (read_pair_log, "time_s,fidelity\n0,99\n1,97", "from 0 to 1, not 99"),
        (read_pair_log, "time_s,fidelity\n0,1\n#DIV/0!,1\n2,1", "row 2 has '#DIV/0!' as time_s"),
        (read_pair_log, "time_s,fidelity\n0,1\n3e12,1", "are its times in seconds"),
        (read_pair_log, "time_s,F\n0,1", "one column named fidelity"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(saved, read, text, cause):
    with pytest.raises(InputError, match=f"file: .*{cause}"):
        read(saved(text))
