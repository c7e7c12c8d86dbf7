"""Sampled outcomes and exported circuits, held to Qiskit's density matrices."""

import itertools
import math

import numpy as np
import pytest
from qiskit import qasm3
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Pauli, Statevector, state_fidelity

from bellroute import solve
from bellroute.errors import InputError
from bellroute.experiment.experiment import Experiment
from bellroute.quantum.bell import ANGLE_SIGN, OUTCOME_SIGN, STATES
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.planes import Z_X
from bellroute.quantum.source import Source, collapse, observable, read_phase
from bellroute.solver import export
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import make_strategy

VECTORS = {
    name: Statevector(np.array(amplitudes) / math.sqrt(2))
    for name, amplitudes in {
        "phi+": [1, 0, 0, 1],
        "phi-": [1, 0, 0, -1],
        "psi+": [0, 1, 1, 0],
        "psi-": [0, 1, -1, 0],
    }.items()
}
LINKS = [
    Link(),
    Link(0.7),
    Link(0.9, readout_error=0.08),
    Link(0.97, fibre_km=100, coherence_ms=2),
    Link(0.95, readout_error=0.03, pair_rate_hz=150, memory_slots=4, coherence_ms=15),
]
ANGLES = [(0.2, 0.5), (1.0, -0.45)]
PAIRS = 40_000


def channel(weights):
    return Kraus(
        [math.sqrt(w) * Pauli(p).to_matrix() for p, w in zip("IXYZ", weights, strict=True)]
    )


def stored_pair(link, state, age_s):
    """A Werner state, each of whose qubits has depolarised at half the pair's rate."""
    rest = (1 - link.fidelity) / 3
    parts = (
        v.to_operator().data * (link.fidelity if n == state else rest) for n, v in VECTORS.items()
    )
    pair = DensityMatrix(sum(parts))
    lost = -math.expm1(-age_s * 1e3 / (2 * link.coherence_ms)) if link.coherence_ms else 0.0
    memory = channel([1 - 3 * lost / 4, lost / 4, lost / 4, lost / 4])
    return pair.evolve(memory, [0]).evolve(memory, [1])


def chances(pair, angles, readout_error):
    """P(++), P(−+), P(+−) and P(−−), with A's outcome first, when measured at these angles."""
    for qubit, angle in enumerate(angles):
        observable = math.cos(2 * angle) * Pauli("Z").to_matrix()
        observable += math.sin(2 * angle) * Pauli("X").to_matrix()
        basis = np.linalg.eigh(observable).eigenvectors[:, ::-1]
        pair = pair.evolve(Operator(basis.conj().T), [qubit])
        pair = pair.evolve(channel([1 - readout_error, readout_error, 0, 0]), [qubit])
    return pair.probabilities()


def sampled(source, mode, angles):
    """Each pair's outcomes, corrected for its Bell state as the routers would."""
    supply, outcomes = source.supply(0, PAIRS), []
    phases = source.phases(0, np.full(PAIRS, angles[0]), supply)
    states = source.delivered(supply)
    for index, state in enumerate(supply.bell_state.tolist()):
        if mode == "stream":
            both = [read_phase(phases[s][index], angles[s], s, state) for s in (0, 1)]
        else:
            a, b = Z_X.axis(0, angles[0]), Z_X.axis(1, angles[1] * ANGLE_SIGN[state])
            a, b = map(observable, (a, b), source.link.readout)
            first, left = collapse(states[index].T.tolist(), a, source.outcome.uniform(index))
            both = [
                first,
                collapse([left], b, source.noise.uniform(index))[0] * OUTCOME_SIGN[state],
            ]
        outcomes.append(both)
    return supply, np.array(outcomes)


@pytest.mark.parametrize("mode", ["stream", "live"])
@pytest.mark.parametrize(("link", "angles"), list(zip(LINKS, itertools.cycle(ANGLES))))
@pytest.mark.slow
def test_outcomes_match_the_density_matrix_for_every_bell_state(link, angles, mode):
    supply, outcomes = sampled(Source(link, Demand(0.01), seed=4), mode, angles)
    young = supply.age_s <= np.median(supply.age_s[supply.available])
    for (state, name), ages in itertools.product(enumerate(STATES), (young, ~young)):
        rows = supply.available & (supply.bell_state == state) & ages
        if ages is not young and link.pair_rate_hz is None:
            continue
        assert rows.sum() > 4000
        grid = np.quantile(supply.age_s[rows], (np.arange(12) + 0.5) / 12)
        pair = DensityMatrix(np.mean([stored_pair(link, name, age).data for age in grid], axis=0))
        expected = chances(pair, (angles[0], angles[1] * ANGLE_SIGN[state]), link.readout_error)
        a, b = outcomes[rows, 0], outcomes[rows, 1] * OUTCOME_SIGN[state]
        seen = np.bincount((a < 0) + 2 * (b < 0), minlength=4) / rows.sum()
        # Four and a half standard errors.
        assert (abs(seen - expected) < 4.5 * np.sqrt(expected * (1 - expected) / rows.sum())).all()


@pytest.mark.parametrize("state", range(4))
@pytest.mark.parametrize("age_s", [0.0, 0.003, 0.04])
@pytest.mark.parametrize("link", LINKS)
def test_fidelity_and_corrected_correlation_are_exact(link, age_s, state):
    pair, fidelity = stored_pair(link, STATES[state], age_s), link.fidelity_at(np.array(age_s))
    assert fidelity == pytest.approx(state_fidelity(pair, VECTORS[STATES[state]]))
    raw = chances(pair, (0.3, -0.2 * ANGLE_SIGN[state]), link.readout_error) @ [1, -1, -1, 1]
    assert raw * OUTCOME_SIGN[state] == pytest.approx(link.visibility(fidelity) * math.cos(1.0))


def solved(experiment):
    solver = Solver(experiment.model)
    best = solver.entangled(experiment.split, experiment.link, force=experiment.force_entangled)
    return make_strategy(experiment, {"entangled": best.rule}, "entangled"), best.figures


def table(experiment, strategy):
    rows = export.angle_rows(strategy, experiment.model.sizes)
    return [{key: "" if cell is None else str(cell) for key, cell in row.items()} for row in rows]


@pytest.mark.parametrize(("split", "fidelity"), [(0.2, 1.0), (0.4, 0.96)])
def test_the_exported_circuit_gives_the_split_with_the_exported_angles(split, fidelity):
    experiment = Experiment(split=split, link=Link(fidelity))
    strategy, _ = solved(experiment)
    circuit = qasm3.loads(export.to_qasm(strategy))
    wires = [
        (circuit.find_bit(step.qubits[0]).index, circuit.find_bit(step.clbits[0]).index)
        for step in circuit.data
        if step.name == "measure"
    ]
    assert wires == [(0, 0), (1, 1)]
    circuit.remove_final_measurements()
    rows = [row for row in table(experiment, strategy) if row["option"] == "0"]
    assert sum(float(row["size_share"]) for row in rows) == pytest.approx(1)
    assert float(rows[9]["service_time_ms"]) == pytest.approx(5 * float(rows[9]["size"]))
    sizes = -np.log((np.arange(32) + 0.5) / 32)
    angles = [
        np.interp(sizes, [float(r["size"]) for r in rows], [float(r[name]) for r in rows])
        for name in ("angle_0_rad", "angle_1_rad")
    ]
    splits = []
    for a, b in itertools.product(*angles):
        bound = circuit.assign_parameters({"theta_a": a, "theta_b": b})
        splits.append(Statevector(bound).probabilities()[1:3].sum())
    # White noise in place of the pair splits half the time. The grid of sizes costs about 0.002.
    noise = 4 * (1 - fidelity) / 3
    assert (1 - noise) * np.mean(splits) + noise / 2 == pytest.approx(split, abs=0.004)


def test_the_circuits_corrections_turn_each_bell_state_into_phi_plus():
    text = export.to_qasm(solved(Experiment())[0])
    assert "z (phi-), x (psi+), or both (psi-)" in text
    for name, gate in {"phi-": "Z", "psi+": "X", "psi-": "Y"}.items():
        assert VECTORS[name].evolve(Pauli(gate), [1]).equiv(VECTORS["phi+"])


def test_a_classical_strategy_has_no_angles_unless_forced():
    with pytest.raises(InputError, match="--force-entangled"):
        export.to_qasm(solved(Experiment(link=Link(0.5)))[0])
    forced = Experiment(link=Link(0.5), force_entangled=True)
    strategy, _ = solved(forced)
    assert {(row["option"], bool(row["angle_0_rad"])) for row in table(forced, strategy)} == {
        ("0", True),
        ("1", False),
    }


def test_the_table_gives_the_fidelity_below_which_a_pair_is_not_measured():
    experiment = Experiment(link=Link(0.98, pair_rate_hz=1600, coherence_ms=10))
    (least,) = {row["min_fidelity"] for row in table(experiment, solve(experiment).strategy)}
    assert float(least) == pytest.approx(0.9455, abs=1e-3)
