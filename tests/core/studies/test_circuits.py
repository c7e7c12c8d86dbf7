import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector

from bellroute import Experiment, Game, InputError, Link, Manifest, certify, circuits, solve
from bellroute.reports.certificate import circuit_notes
from tests.stacks import bellroute

EXAMPLES = Path(__file__).parents[3] / "examples"
ROUTING = {"sizes": "values:1,10", "split": 0.334}
TILTED = np.array([0.1, 0.75, 0.6j, -0.2]) / np.linalg.norm([0.1, 0.75, 0.6, 0.2])


def game(name):
    return {"game": EXAMPLES / "games" / f"{name}.csv"}


def scored(folder, counts):
    (folder / "counts.json").write_text(json.dumps(counts))
    return certify(folder / "counts.json", manifest=folder)


def without_noise(folder):
    """What Qiskit makes of the circuits, with so many shots that they are exact."""
    counts = {}
    for each in Manifest.read(folder / "manifest.json").circuits:
        circuit = qasm3.load(folder / each.file).remove_final_measurements(inplace=False)
        chances = Statevector(circuit).probabilities_dict()
        counts[each.file] = {bits: round(1e10 * chance) for bits, chance in chances.items()}
    return scored(folder, counts)


@pytest.mark.parametrize("options", [ROUTING, game("chsh")], ids=["routing", "chsh"])
def test_the_gain_on_aer_is_the_solvers_for_that_noise(options, tmp_path):
    example = runpy.run_path(EXAMPLES / "run_circuits.py")
    noise = {"fidelity": 0.96, "readout_error": 0.01}
    circuits(out=tmp_path, **options, **noise)
    found = scored(tmp_path, example["run"](tmp_path, 20_000, example["noise_model"](**noise), 1))
    expected = solve(**options, **noise).gain
    # The lower bound is over two standard errors away, and the noise costs far more than this.
    margin = 2 * (found.gain.mean - found.gain.low)
    assert found.gain.mean == pytest.approx(expected, abs=margin)
    assert solve(**options).gain - expected > 3 * margin
    assert found.certified and found.inputs == ("fixed",) and not found.signals


@pytest.mark.parametrize(
    "options",
    [
        ROUTING,
        ROUTING | {"order": "short-first"},
        ROUTING | {"state": TILTED},
        game("hedging") | {"state": TILTED},
        game("rendezvous-3"),
        game("gardiner") | {"state": "best"},
    ],
    ids=range(6),
)
def test_the_circuits_earn_what_was_solved(options, tmp_path):
    manifest, solution = circuits(out=tmp_path, **options), solve(**options)
    assert without_noise(tmp_path).gain.mean == pytest.approx(manifest.gain, abs=1e-7)
    assert manifest.gain == pytest.approx(solution.gain, abs=1e-4)


def test_a_strategy_for_lost_photons_brings_its_state_and_defaults(tmp_path):
    options = ROUTING | {"efficiency": 0.85, "state": "best"}
    strategy = circuits(out=tmp_path, **options).strategy
    seen = np.array(without_noise(tmp_path).counts) / 1e10
    counts, names = {}, ("0", "1", "none")
    detection = np.array([[0.85, 0, 0.15], [0, 0.85, 0.15]])
    lossy = np.einsum("xyab,ac,bd->xycd", seen, detection, detection)
    for (x, y, a, b), chance in np.ndenumerate(lossy):
        inputs = strategy.game.inputs[0][x], strategy.game.inputs[1][y]
        counts[*inputs, names[a], names[b]] = round(1e10 * chance)
    # A Bell pair gains nothing here. The best option gains a little more than the mixture.
    assert 1 <= certify(counts, manifest=tmp_path).gain.mean / solve(**options).gain < 1.2


def test_binning_costs_what_it_says(tmp_path):
    whole, costs = solve().gain, []
    for bins in (4, None):
        manifest = circuits(out=tmp_path, bins=bins)
        assert len(manifest.circuits) == len([*tmp_path.glob("*.qasm")]) == (bins or 8) ** 2
        assert manifest.gain + manifest.binning_cost == pytest.approx(whole, rel=0.01)
        costs.append(manifest.binning_cost)
    assert costs[0] > 2 * costs[1] > 0


def test_bins_that_cost_the_whole_gain_are_called_out(tmp_path):
    said = " ".join(circuit_notes(circuits(out=tmp_path, bins=2, sizes="pareto:3")))
    assert "in 2 bins, which costs" in said and "no number of shots" in said


def test_a_mixture_is_played_by_its_option_that_measures(tmp_path):
    forced = Experiment(link=Link(0.5), force_entangled=True, **ROUTING | {"split": 0.2})
    manifest = circuits(forced, out=tmp_path)
    assert (manifest.options, len(manifest.circuits)) == (2, 4)


def test_qiskits_bit_strings_run_from_right_to_left(tmp_path):
    strategy = circuits(out=tmp_path, **ROUTING).strategy
    assert {each.actions for side in strategy.measurements for each in side} == {("0", "1")}
    flips_a = QuantumCircuit(2)
    flips_a.x(0)
    flips_a.measure_all()
    counts = StatevectorSampler().run([flips_a], shots=9).result()[0].data.meas.get_counts()
    assert certify([counts] * 4, manifest=tmp_path).counts == [[[[0, 0], [9, 0]]] * 2] * 2


def test_labels_stay_text_and_an_earlier_set_is_kept_apart(tmp_path):
    label = '../up\nx half[0]; */ "é'
    chsh = Game.read(game("chsh")["game"])
    solve(Game(chsh.payoffs, inputs=[[label, "b"]] * 2)).strategy.save(tmp_path / "s.json")
    circuits(out=tmp_path / "lab", **game("rendezvous-3"))
    done = bellroute("circuits", "--strategy", "s.json", "--out", "lab", cwd=tmp_path)
    assert "4 circuits" in done.stdout
    assert without_noise(tmp_path / "lab").gain.mean == pytest.approx(0.1035534)
    assert [len([*tmp_path.glob(f"lab/{at}*.qasm")]) for at in ("", "previous-1/")] == [4, 9]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (game("chsh") | {"dimension": 3}, "one qubit a side"),
        (game("fortnow-feige-lovasz"), "no strategy on these qubits"),
        (game("chsh") | {"bins": 4}, "--bins cannot apply"),
        (ROUTING | {"fidelity": 0.6}, "--force-entangled"),
        ({"bins": 21}, "from 2 to 20"),
        ({"dimension": 3}, "is for a game"),
    ],
    ids=range(6),
)
def test_what_has_no_circuits_is_refused_and_nothing_is_written(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        circuits(out=tmp_path / "lab", **options)
    assert not [*tmp_path.iterdir()]


def test_a_saved_strategy_brings_its_sizes_or_they_are_asked_for(tmp_path):
    saved = solve(**ROUTING).strategy
    assert circuits(strategy=saved, out=tmp_path).strategy.game.inputs == (("1", "10"),) * 2
    with pytest.raises(InputError, match="give --sizes or --trace"):
        circuits(strategy=replace(saved, sizes=None), out=tmp_path)
