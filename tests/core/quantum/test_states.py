"""Any two-qubit state: its forms, its noise, and the strategy solved for it."""

import itertools
import pickle
import re

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter
from qiskit import qasm3
from qiskit.quantum_info import DensityMatrix, Statevector

from bellroute import Experiment, InputError, Link, Policy, Strategy, simulate
from bellroute.experiment.workload import make_workload
from bellroute.quantum.planes import Z_X
from bellroute.quantum.state import State
from bellroute.simulator.block import whole_block
from bellroute.simulator.system import System
from bellroute.solver import export
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import make_strategy
from bellroute.versioned import to_data, to_json
from tests.reference import decide
from tests.states import PHI_PLUS, assert_drawn_from, chances, dephased, random_state, turned

DEMAND = Experiment().demand
READOUT = {"readout_error_a": (0.001, 0.008), "readout_error_b": (0.006, 0.0)}
AGEING = Link(0.99, noise="damping", pair_rate_hz=300, memory_slots=3, t1_ms=200, t2_ms=30)


@pytest.fixture(scope="module")
def solver():
    return Solver(Experiment().model)


def gain(solver, link, split=0.2):
    return solver.gain(split, link, link.quality(DEMAND))


@pytest.mark.parametrize(
    ("fidelity", "expected"), [(0.98, 0.0820), (0.92, 0.0476), (0.85, 0.0138), (0.75, 0.0003)]
)
def test_dephased_gains_in_any_basis(solver, fidelity, expected):
    named = gain(solver, Link(fidelity, noise="dephasing"))
    assert named == pytest.approx(expected, abs=1e-4)
    for seed in range(2):
        link = Link(state=turned(dephased(fidelity), seed))
        assert link.fidelity == pytest.approx(fidelity)
        assert gain(solver, link) == pytest.approx(named, abs=1e-8)


def test_a_werner_matrix_gains_what_its_fidelity_does(solver):
    matrix = turned(0.96 * PHI_PLUS + 0.01 * qutip.qeye([2, 2]), 3)
    assert gain(solver, Link(state=matrix)) == pytest.approx(gain(solver, Link(0.97)), abs=1e-8)


@pytest.mark.parametrize("sizes", ["exp", "values:1,10", "values:1,2,30"])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_shows_that_the_axes_are_the_best(sizes, seed):
    split = 0.2 + 0.15 * seed
    solver = Solver(Experiment(sizes=sizes).model, certify=split)
    state = turned(dephased(0.9), seed) * 0.97 + 0.03 * random_state(seed, 1.0)
    figures = solver.entangled(split, Link(state=state)).figures
    assert 0 <= figures.wait - figures.wait_bound < 1e-4


def test_no_axes_on_the_whole_sphere_beat_the_bound():
    """Best responses over all three dimensions, from random starts, with no use of planes."""
    model, link = Experiment(sizes="values:1,3,10").model, Link(state=random_state(5, 0.06))
    best, atoms = Solver(model, certify=0.4).entangled(0.4, link), model.sizes.cells().inner
    x, c = atoms.sizes, model.mean_benefit - 0.5
    worth = c * np.outer(x, x) + np.add.outer(x, x) / 4 - best.price
    kernel, t = -np.outer(atoms.weights, atoms.weights) * worth, link.state.pauli[1:, 1:]
    b = np.random.default_rng(0).normal(size=(20, len(x), 3))
    for _ in range(500):
        a = kernel @ b @ t.T
        a /= np.linalg.norm(a, axis=2, keepdims=True)
        b = kernel @ a @ t
        values = np.linalg.norm(b, axis=2).sum(axis=1)
        b /= np.linalg.norm(b, axis=2, keepdims=True)
    least = model.wait((values.max() + model.mean_benefit - best.price) / 2 + best.price * 0.4)
    assert best.reason is None
    assert best.figures.wait_bound - 1e-9 <= least == pytest.approx(best.figures.wait, abs=1e-6)


def test_numpy_qutip_and_qiskit_name_one_state_with_router_a_first():
    state = random_state(1, 0.5)
    for same in (state.full(), state.full().tolist(), DensityMatrix(state.full()).reverse_qargs()):
        assert Link(state=same).state.matrix == pytest.approx(state.full())
    a_is_one = [Statevector.from_label("01"), qutip.ket("10"), [0, 0, 1, 0]]
    for ket in a_is_one:
        assert (Link(state=ket).state.pauli[3, 0], Link(state=ket).state.pauli[0, 3]) == (-1, 1)


def test_a_nearly_valid_matrix_is_projected_and_says_how_far():
    state = State.of(np.diag([0.52, 0.0, -0.02, 0.5]))
    assert state.matrix == pytest.approx(np.diag([0.51, 0, 0, 0.49]))
    assert state.moved == pytest.approx(0.02)
    assert State.of(PHI_PLUS).moved == 0


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"state": np.eye(3) / 3}, "not 3 × 3"),
        ({"state": np.eye(4)}, "trace 4"),
        ({"state": np.diag([0.8, 0.4, -0.2, 0])}, "eigenvalue -0.2"),
        ({"state": np.triu(PHI_PLUS.full())}, "not Hermitian: row 1, column 4"),
        ({"state": np.full((4, 4), np.nan)}, "not finite"),
        ({"state": "rho.npy"}, "read_state"),
        ({"state": PHI_PLUS, "fidelity": 0.9}, "either --state or --fidelity"),
        ({"state": PHI_PLUS, "noise": "damping"}, "either --state or --noise"),
        ({"noise": "pink"}, "werner, dephasing or damping"),
        ({"noise": "dephasing", "fidelity": 0.4}, "from 0.5 to 1 under dephasing"),
        ({"t1_ms": 1, "t2_ms": 3}, "at most twice"),
        ({"readout_error_b": (0.1, 0.7)}, "readout-error-b must be two chances"),
    ],
)
def test_the_rest_is_refused_with_the_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        Link(**fields)


def test_a_link_survives_json():
    link = Link(state=random_state(2, 0.1), t1_ms=50, **READOUT)
    assert TypeAdapter(Link).validate_json(to_json(link), strict=True) == link
    assert Link(**to_data(link)) == link
    assert hash(pickle.loads(pickle.dumps(link))) == hash(link)


def on_both(*operators):
    return [
        qutip.tensor(*pair[::k])
        for each in operators
        for pair in [(each, qutip.qeye(2))]
        for k in (1, -1)
    ]


def test_memories_follow_the_master_equation():
    state, t1, t2, white = random_state(3, 0.2), 0.05, 0.02, 0.1
    rates = qutip.destroy(2) / t1**0.5, qutip.sigmaz() * ((1 / t2 - 0.5 / t1) / 2) ** 0.5
    link = Link(state=state, t1_ms=1e3 * t1, t2_ms=1e3 * t2)
    later = (qutip.liouvillian(None, on_both(*rates)) * 0.01).expm()(state)
    assert link.states(np.array(link.fidelity), np.array(0.01)) == pytest.approx(
        State.of(later).pauli
    )
    werner, matrix = (Link(coherence_ms=1e3 * white, state=s) for s in (None, PHI_PLUS))
    assert matrix.fidelity_at(np.array([0.03])) == pytest.approx(
        werner.fidelity_at(np.array([0.03]))
    )


def test_damping_is_the_decay_of_both_qubits():
    later = (qutip.liouvillian(None, on_both(qutip.destroy(2))) * 0.1).expm()(PHI_PLUS)
    link = Link(qutip.expect(PHI_PLUS, later), noise="damping")
    assert link.states(np.array(link.fidelity), np.array(0.0)) == pytest.approx(
        State.of(later).pauli
    )
    assert not link.planes.in_z_x and Link(0.9, noise="dephasing").planes == Z_X


class Fixed(Policy):
    def angle(self, job):
        return (0.3, -0.9)[job.side]

    def server(self, job, outcome):
        return outcome < 0


@pytest.mark.parametrize("seed", range(4))
def test_the_simulators_outcomes_match_qutip(seed):
    state, readout = random_state(seed, 0.6), ((0.02, 0.15), (0.1, 0.0))
    link = Link(state=state, readout_error_a=readout[0], readout_error_b=readout[1])
    experiment = Experiment(link=link, pairs=30_000, seed=seed)
    block = whole_block(make_workload(experiment, 0), None, 1.0)
    outcomes = 1 - 2 * System(experiment, Fixed(), 0).decide(block)
    axes = link.planes.axis(0, 0.3), link.planes.axis(1, -0.9)
    assert_drawn_from(chances(state, axes, readout), *(outcomes[block.side == s] for s in (0, 1)))


@pytest.mark.parametrize("source", ["stream", "blind"])
def test_the_simulator_decides_as_the_routers_would(solver, source):
    link = Link(state=random_state(1, 0.03), pair_rate_hz=400, t2_ms=100, **READOUT)
    experiment = Experiment(link=link, pairs=2000, source=source, pairing="clock:1.5")
    rule, workload = solver.entangled(0.2, link, DEMAND).rule, make_workload(experiment, 0)
    system = System(experiment, rule, 0)
    server = system.decide(whole_block(workload, experiment.tick, 1.0))
    assert system.decided_by[source] > 1000
    assert (server == decide(experiment, rule, workload).server).all()


@pytest.mark.parametrize(
    ("link", "policy"),
    [
        (Link(0.92, noise="dephasing"), "entangled"),
        (Link(state=random_state(4, 0.02), **READOUT), "entangled"),
        (AGEING, "entangled"),
        (Link(state=random_state(2, 0.3), readout_error_a=(0, 0.2)), "entangled-poly:1"),
    ],
)
@pytest.mark.slow
def test_a_simulation_finds_the_solved_split_and_wait(link, policy):
    result = simulate(Experiment(link=link, pairs=400_000, policies=(policy, "classical")))
    found, theory = result.policies[policy], result.config.theory
    for name in ("split", "wait"):
        interval, solved = getattr(found, name), getattr(theory[policy], name)
        assert abs(interval.mean - solved) < interval.high - interval.low
    if policy == "entangled":
        solved = theory["classical"].wait - theory[policy].wait
        assert abs(result.gain.mean - solved) < result.gain.high - result.gain.low < solved


def test_stale_pairs_are_left_alone_whatever_the_noise(solver):
    best, forced = (solver.entangled(0.2, AGEING, DEMAND, force) for force in (False, True))
    assert 0.8 < best.rule.min_fidelity < 0.96
    assert best.figures.wait < forced.figures.wait - 1e-3


@pytest.mark.parametrize("noise", ["dephasing", "damping"])
def test_the_gain_starts_at_the_critical_fidelity_of_that_noise(solver, noise):
    needed = solver.fidelity_needed(0.2, Link(noise=noise))
    assert needed < 0.94
    assert gain(solver, Link(needed - 0.005, noise=noise)) == 0
    assert gain(solver, Link(needed + 0.005, noise=noise)) > 0


@pytest.mark.parametrize(
    "state", [dephased(0.92), turned(dephased(0.92), 1), random_state(1, 0.04)]
)
def test_the_exported_circuit_and_axes_give_the_solved_split(solver, state, tmp_path):
    experiment = Experiment(link=Link(state=state))
    rule = solver.entangled(0.2, experiment.link).rule
    make_strategy(experiment, {"entangled": rule}, "entangled").save(tmp_path / "s.json")
    strategy = Strategy.read(tmp_path / "s.json")
    circuit = qasm3.loads(export.to_qasm(strategy)).remove_final_measurements(inplace=False)
    ideal = Statevector(circuit.assign_parameters({"theta_a": 0.2, "theta_b": 0.2}))
    assert ideal.probabilities()[1:3].sum() == pytest.approx(0, abs=1e-9)
    # The link's own pair takes the place of the circuit's.
    text = re.sub(r"(?s)h half.*?\n\n", "", export.to_qasm(strategy), count=1)
    circuit = qasm3.loads(text).remove_final_measurements(inplace=False)
    pair = DensityMatrix(state.full()).reverse_qargs()
    rows = [row for row in export.angle_rows(strategy, experiment.model.sizes) if not row["option"]]
    for a, b in itertools.product(rows[::150], repeat=2):
        angles = {"theta_a": float(a["angle_0_rad"]), "theta_b": float(b["angle_1_rad"])}
        seen = pair.evolve(circuit.assign_parameters(angles)).reverse_qargs().probabilities()
        axes = [
            [float(row[f"axis_{who}_{k}"]) for k in "xyz"] for row, who in ((a, "a0"), (b, "b1"))
        ]
        assert seen == pytest.approx(chances(state, axes), abs=1e-7)
    shares = np.array([float(row["size_share"]) for row in rows])
    means = [
        shares @ [[float(row[f"axis_{who}_{k}"]) for k in "xyz"] for row in rows]
        for who in ("a0", "b1")
    ]
    assert chances(state, means)[1:3].sum() == pytest.approx(0.2, abs=1e-4)


@settings(max_examples=20)
@given(
    st.sampled_from(["exp", "values:1,10", "values:1"]),
    st.sampled_from([0.0, 0.5, 1.0]) | st.floats(0.01, 0.99),
    st.sampled_from([np.eye(4) / 4, [1, 0, 0, 0], dephased(0.5), PHI_PLUS, random_state(1, 0.05)]),
    st.sampled_from([{}, {"availability": 0}, {"pair_rate_hz": 90, "t1_ms": 60}, READOUT]),
)
def test_any_state_is_between_useless_and_perfect(sizes, split, state, hardware):
    solver, link = Solver(Experiment(sizes=sizes).model), Link(state=state, **hardware)
    best, forced = (solver.entangled(split, link, DEMAND, f).figures for f in (False, True))
    assert solver.entangled(split).figures.wait - 1e-5 <= best.wait <= forced.wait + 1e-5
    assert best.wait_bound <= best.wait <= solver.classical(split).figures.wait
