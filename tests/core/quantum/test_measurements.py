"""Reading states, counts and pair logs, and what counts show."""

import itertools
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bellroute import (
    Experiment,
    InputError,
    Link,
    find_link,
    solve,
)
from bellroute.quantum.chsh import Counts
from bellroute.quantum.count_files import read_trials
from bellroute.quantum.measurements import read_counts, read_pair_log, read_state
from bellroute.solver.assumptions import bell_test, count_notes, gain_interval, link_notes
from tests.states import DELFT, chances, dephased, random_state

RHO = random_state(1, 0.3).full()
HEADER = "setting_a,setting_b,outcome_a,outcome_b"
TABLE = Counts(DELFT).to_csv()
CELLS = list(zip(itertools.product((0, 1), repeat=4), np.ravel(DELFT), strict=True))


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "file").write_text(text, encoding)
        return tmp_path / "file"

    return save


def spaced(z, imaginary):
    return f"{z.real:.7e} {'+-'[z.imag < 0]} " + imaginary.format(f"{abs(z.imag):.7e}")


def rows(cell, between, matrix=RHO):
    return "\n".join(between.join(map(cell, row)) for row in matrix.tolist())


def matlab(columns):
    return rows(lambda z: spaced(z, "{}i"), "   ", RHO[:, columns])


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
        str(RHO),
        repr(RHO),
        f"Quantum object: dims=[[2, 2], [2, 2]], shape=(4, 4), type='oper'\nQobj data =\n{RHO}",
        f"DensityMatrix({np.array2string(RHO, separator=', ')},\n    dims=(2, 2))",
        pd.DataFrame(RHO).to_csv(),
        pd.DataFrame(RHO, *[["HH", "HV", "VH", "VV"]] * 2).to_csv(sep="\t"),
        "4×4 Matrix{ComplexF64}:\n" + rows(lambda z: f"{z.real:.7f}{z.imag:+.7f}im", "  "),
        "rho = [" + rows(lambda z: spaced(z, "{}i"), ", ").replace("\n", "; ") + "];",
        "Out[3]= {{" + rows(lambda z: spaced(z, "{} I"), ", ").replace("\n", "}, {") + "}}",
        "{{"
        + rows(lambda z: spaced(z, "{}*I"), ", ").replace("\n", "},\n {").replace("e", "*^")
        + "}}",
        "State:\n" + rows(lambda z: spaced(z, "i{}").replace(" ", ""), "  ") + "\nfval : 3.1",
        f"rho =\n Columns 1 through 3\n\n{matlab([0, 1, 2])}\n\n Column 4\n\n{matlab([3])}",
        "# name: rho\n# rows: 4\n" + rows(lambda z: f"({z.real},{z.imag})", " "),
        rows(lambda z: f"({z.real:e}+{z.imag:e}j)", "  "),
        f"Re(rho) = {RHO.real}\nIm(rho) = {RHO.imag}",
        f"Imaginary,,,\n{rows(str, ',', RHO.imag)}\n,,,\nReal part,,,\n{rows(str, ',', RHO.real)}",
        "\\begin{pmatrix}\n" + rows(lambda z: spaced(z, "{}i"), " & ").replace("\n", "\\\\\n"),
    ],
    ids=lambda text: text[:12],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_state_reads_the_same_however_it_was_saved(saved, text, encoding):
    assert read_state(saved(text, encoding)).matrix == pytest.approx(RHO, abs=1e-6)


@pytest.mark.parametrize("text", ["0 0.7071 -0.7071j 0", str(np.array([0, 0.7071, -0.7071j, 0]))])
def test_an_imaginary_entry_is_joined_to_the_one_before_only_if_the_shape_needs_it(saved, text):
    assert read_state(saved(text)).matrix[1, 2] == pytest.approx(0.5j, abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "{{1/2, 0, 0, -1/2*I}, {0, 0, 0, 0}, {0, 0, 0, 0}, {I/2, 0, 0, 1/2}}",
        "{{0.5`, 0, 0, 0.` - 0.5` I}, {0, 0, 0, 0}, {0, 0, 0, 0}, {0.5`16. I, 0, 0, 0.5`}}",
        "Matrix([[1/2, 0, 0, -I/2], [0, 0, 0, 0], [0, 0, 0, 0], [I/2, 0, 0, 1/2]])",
        "0.5+0.0im  ⋅  ⋅  0.0-0.5im\n ⋅ ⋅ ⋅ ⋅\n ⋅ ⋅ ⋅ ⋅\n0.0+0.5im  ⋅  ⋅  0.5+0.0im",
        "Statevector([0.7071+0.j, 0.+0.j, 0.+0.j, 0.+0.7071j],\n dims=(2,2))",
    ],
    ids=range(5),
)
def test_exact_and_sparse_entries_are_read(saved, text):
    ket = np.array([1, 0, 0, 1j])
    assert read_state(saved(text)).matrix == pytest.approx(np.outer(ket, ket.conj()) / 2)


def test_a_pickle_is_refused_unopened(tmp_path):
    (tmp_path / "rho.qu").write_bytes(pickle.dumps(RHO))
    with pytest.raises(InputError, match=r"is a pickle.*text or \.npy"):
        read_state(tmp_path / "rho.qu")


def test_a_link_file_names_files_beside_it_and_tomography_is_projected(tmp_path):
    np.save(tmp_path / "rho.npy", dephased(0.92).full() + np.diag([0.01, -0.01, 0, 0]))
    (tmp_path / "lab.toml").write_text('state = "rho.npy"\nreadout_error_a = [0.001, 0.002]')
    link = find_link(tmp_path / "lab.toml")
    assert link.fidelity == pytest.approx(0.92, abs=0.01) and link.readout[0] == (0.001, 0.002)
    assert "a trace distance of 0.01 away" in link_notes(Experiment(link=link))[0]


@pytest.mark.parametrize("signs", [(1, -1), (0, 1), ("+", "-"), ("H", "V"), (1, 2)])
@pytest.mark.parametrize("between", [",", ";", "\t", " "])
def test_a_table_and_a_row_a_trial_give_the_same_counts(saved, signs, between):
    lines = [(f"{x},{y},{signs[a]},{signs[b]}", count) for (x, y, a, b), count in CELLS]
    table = [f"{HEADER},count", *(f"{line},{count}" for line, count in lines)]
    trials = ["Delft 2015", HEADER.upper(), *(line for line, n in lines for _ in range(n)), ""]
    for text in (table, trials):
        assert read_counts(saved("\r\n".join(text).replace(",", between))) == Counts(DELFT)
    assert read_counts(saved(Counts(DELFT).to_csv())) == Counts(DELFT)


def test_counts_that_may_be_thousands_or_fractions_are_refused(saved):
    lines = (f"{x};{y};{a};{b};{100 * n:,}".replace(",", ".") for (x, y, a, b), n in CELLS)
    text = "\n".join([f"{HEADER},count".replace(",", ";"), *lines])
    with pytest.raises(InputError, match=r"line 2: .* could be 2300 or 2\.300; write no grouping"):
        read_counts(saved(text))


def listing(header, row):
    return "\n".join([header, *(row.format(*cell, n=n) for cell, n in CELLS)])


def wide(columns):
    lines = (f"{at // 2},{at % 2},{','.join(map(str, row))}" for at, row in enumerate(DELFT))
    return "\n".join([f"Setting A,Setting B,{columns}", *lines])


QISKIT = [dict(zip(("00", "10", "01", "11"), row, strict=True)) for row in DELFT]
HEX = [{hex(int(bits, 2)): count for bits, count in each.items()} for each in QISKIT]


@pytest.mark.parametrize(
    "text",
    [
        listing(f"run,{HEADER},Coincidences", "1,{},{},{},{},{n}") + "\n2,0,0,0,0,0",
        listing(f"{HEADER},count", "{}5,2{}.5,{},{},{n}.000"),
        listing(f"{HEADER} count".replace(",", " "), "a{} b{} {} {} {n}  # checked"),
        listing("# a\n# b\n# c\n# d\n# " + f"{HEADER} count".replace(",", " "), "{} {} {} {} {n}"),
        listing(f"{HEADER},count,note", "{},{},{},{},{n},") + "\n# 0,0,0,0,99,spoilt",
        listing(f"{HEADER},count", "{:e},{:.1f},{:.18e},{:+},{n:e}"),
        wide("++,+-,-+,--"),
        wide('"N(+,+)","N(+,−)","N(−,+)","N(−,−)"'),
        wide("00,01,10,11"),
        json.dumps(QISKIT),
        str(QISKIT),
        json.dumps(dict(reversed([*zip(("00", "01", "10", "11"), QISKIT, strict=True)]))),
        pd.DataFrame([(*c, n) for c, n in CELLS], columns=[*HEADER.split(","), "count"]).to_json(),
        listing("input_a,input_b,action_a,action_b,count", "{},{},{},{},{n}"),
        json.dumps(dict(zip(("0, 22.5", "0, 67.5", "45, 22.5", "45, 67.5"), QISKIT, strict=True))),
        json.dumps({"backend_name": "aer", "results": [{"data": {"counts": c}} for c in HEX]}),
    ],
    ids=range(16),
)
def test_counts_read_the_same_in_every_layout(saved, text):
    assert read_counts(saved(text)) == Counts(DELFT)


def test_labelled_counts_go_to_their_labels_and_an_unknown_one_is_named(saved):
    labels = ("1", "10"), ("1",), ("left", "right"), ("left", "right")
    text = "input_a,input_b,action_a,action_b,count\n10.0,1,Left,right,7\n10,1,left,right,2\n"
    table = read_trials(saved(text)).table(labels)
    assert table[1, 0, 0, 1] == table.sum() == 9
    with pytest.raises(InputError, match="line 4: '' is not one of B's actions"):
        read_trials(saved(text + "1,1,left,,1")).table(labels)
    flipped_a = read_trials(saved('{"first": {"01": 5}}'), {"first": ("10", "1")})
    assert flipped_a.counts == {("10", "1", "1", "0"): 5}


def test_trials_may_have_a_number_a_time_and_a_measured_value(saved):
    trials = [cell for cell, n in CELLS for _ in range(n)]
    lines = (f"{at},{at % 7},{at % 5}.25,{x},{y},{a},{b}" for at, (x, y, a, b) in enumerate(trials))
    assert read_counts(saved("\n".join([f"n,delay_ns,kelvin,{HEADER}", *lines]))) == Counts(DELFT)


@pytest.mark.parametrize(("between", "mark"), [",.", ";.", ";,", "\t.", "\t,", " ."])
@pytest.mark.parametrize("bare", [False, True])
def test_corrected_counts_are_never_taken_for_thousands(saved, between, mark, bare):
    text = listing(f"{HEADER},count", "{},{},{},{},{n}.125").replace(
        ",3.125", ",3" if bare else ",3.5"
    )
    text = text.replace(",3.5", ",3.125").replace(",", between).replace(".", mark)
    with pytest.raises(InputError, match=r"line 2: .*(not a whole number|could be 23125 or)"):
        read_counts(saved(text))


@pytest.mark.parametrize(
    ("header", "tick"),
    [("time_ns", 2e6), ("Time (ps)", 2e9), ("t [µs]", 2e3), ("timeMs", 2), ("time_s", 0.002)],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_pair_logs_times_are_in_the_unit_of_their_name(saved, header, tick, encoding):
    text = f",{header},fidelity\n0,{tick},0.9\n1,{2 * tick},1.0000000000000002\n"
    log = read_pair_log(saved(text, encoding))
    assert log.rate_hz == pytest.approx(500) and log.fidelities.tolist() == [0.9, 1]


def test_laboratory_files_are_read_or_refused_as_expected():
    folder, seen = Path(__file__).with_name("laboratory"), 0
    refusals = {
        "state_pickle.qu": "pickle",
        "counts_three_settings.csv": "1, 2, 3",
        "counts_fractional.csv": "line 2: .* not a whole number",
        "pairs_dash.csv": "line 84: '-'",
    }
    readers = {"state": read_state, "counts": read_counts, "pairs": read_pair_log}
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        read, seen = readers[name.split("_")[0]], seen + 1
        if name in refusals:
            assert {"or", "refuses"} & expected.keys()
            with pytest.raises(InputError, match=refusals[name]):
                read(folder / name)
        elif isinstance(found := read(folder / name), Counts):
            assert found.chsh == pytest.approx(expected["S"]), name
            assert found.trials.sum() == expected["trials"], name
        else:
            link = Link(state=found) if read is read_state else Link(pair_log=found)
            assert link.fidelity == pytest.approx(expected["fidelity"], abs=1e-3), name
            assert (link.rate_hz or 0) == pytest.approx(expected.get("pair_rate_hz", 0), 1e-3), name
    assert seen == 17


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
    assert "assuming white noise" in solution.notes[1]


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


def test_counts_say_what_is_inferred_and_a_long_test_keeps_its_p_value():
    standard = np.array([[42, 8, 8, 42]] * 3 + [[8, 42, 42, 8]]) * 1000
    link, crossed = Link(counts=standard), Link(counts=standard[::-1])
    infers, labels, _ = count_notes(link)
    assert "infers a state from a CHSH test" in infers and "bellroute certify" in infers
    assert "were not relabelled" in labels and "were relabelled" in count_notes(crossed)[1]
    terms = stats.binom.logpmf(np.arange(336_000, 400_001), 400_000, 0.75)
    test = bell_test(link.counts, link)
    assert test.log10_p == pytest.approx(np.logaddexp.reduce(terms) / np.log(10), abs=1e-3)


def test_unequal_settings_void_the_p_value():
    link = Link(counts=np.array(DELFT) * [[9], [9], [9], [1]])
    assert "the p-value does not hold" in count_notes(link)[-1]


def test_a_pair_log_may_be_unsorted_with_unix_times_and_other_columns(saved):
    log = read_pair_log(saved("id;Fidelity;time_s\n1;0,9;1700000000,25\n2;0,99;1700000000,125\n"))
    assert log.fidelities.tolist() == [0.99, 0.9] and log.rate_hz == 8


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_state, "", "no numbers"),
        (read_state, "1 0\n0 0", "not 2 × 2"),
        (read_state, "Phi+ Phi- Psi+ Psi-\n" + rows(str, " "), "not the Bell states"),
        (read_state, "HH VV HV VH\n" + rows(str, " "), "in the order 00, 01, 10, 11, not 'HH, VV"),
        (read_state, "1 0 0 0\n0 #N/A 0 0\n0 0 0 0\n0 0 0 0", "row 2 has '#N/A'"),
        (read_state, "1 0 0 0\n0 - 0 0\n0 0 0 0\n0 0 0 0", "row 2 has '-'"),
        (read_state, "1,0,0,0\n0,,0,0\n0,0,0,0\n0,0,0,0", "rows have 4, 3, 4, 4"),
        (read_state, f"{RHO.real}\n{RHO.imag}", "not 8 × 4"),
        (read_state, '{"re": [[1]]}', 'keys "real" and "imag"'),
        (read_counts, "a,b,x,y\n0,0,1,1", "one column named input_a or setting_a"),
        (read_counts, f"{HEADER}\n0,0,1,1\n1,1,1,1", "no trial has the settings 0, 1"),
        (read_counts, f"{TABLE}0,0,0,-1,5", "line 18: '0' in column 'outcome_a' is no outcome"),
        (read_counts, f"{TABLE}0,0,1,-,5", "line 18: '-' in column 'outcome_b' is no outcome"),
        (read_counts, f"{TABLE}0,0,1,1,-", "line 18: '-' in column 'count' is not a finite"),
        (read_counts, f"{HEADER}\n1,1,1,1\n2,2,1,1\n3,1,1,1", "setting_a has '1, 2, 3'"),
        (read_counts, TABLE.replace("count", "n"), "'n' may hold counts"),
        (read_counts, TABLE.replace("count", "hits") + "0,0,1,1,7", "'hits' may hold counts"),
        (read_counts, TABLE.replace("count", "p").replace("3\n", ".25\n"), "equally often"),
        (read_counts, f"{HEADER},count" + "".join(f"\n0,0,1,1,{n}" for n in range(20)), "the rows"),
        (read_counts, f"{HEADER},count,coincidences\n0,0,1,1,9,3", "count or coincidences"),
        (read_counts, json.dumps([{"001": 5}] * 4), "counts of two bits"),
        (read_counts, '{"00": 5, "11": 7}', "list of four dictionaries"),
        (read_counts, json.dumps([{"00": 0.5, "11": 0.5}] * 4), "whole numbers"),
        (read_pair_log, "time_s,fidelity\n", "no rows"),
        (read_pair_log, "time_s,fidelity\n0,1\n1,1.01", "line 3: '1.01' .* not from 0 to 1"),
        (read_pair_log, "time_s,fidelity\n0,1\n#DIV/0!,1\n2,1", "line 3: '#DIV/0!' in column"),
        (read_pair_log, "time_s,fidelity\n0,1\n-,1\n2,1", "line 3: '-' in column 'time_s'"),
        (read_pair_log, "time_s,fidelity\n0,1\n3e12,1", "are its times in seconds"),
        (read_pair_log, "time,fidelity\n0,1\n3,1", "one column named time_s"),
        (read_pair_log, "time_s,F\n0,1", "one column named fidelity"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(saved, read, text, cause):
    with pytest.raises(InputError, match=f"file: .*{cause}"):
        read(saved(text))
