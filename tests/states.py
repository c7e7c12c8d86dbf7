"""Seeded two-qubit states, and what QuTiP says that measuring them gives."""

import numpy as np
import qutip

PHI_PLUS = qutip.ket2dm(qutip.bell_state("00"))
DELFT = [[23, 3, 4, 23], [33, 11, 5, 30], [22, 10, 6, 24], [4, 20, 21, 6]]


def dephased(fidelity):
    return fidelity * PHI_PLUS + (1 - fidelity) * qutip.ket2dm(qutip.bell_state("01"))


def turned(state, seed):
    """The state in a random basis for each qubit."""
    turn = qutip.tensor(*(qutip.rand_unitary(2, seed=2 * seed + side) for side in (0, 1)))
    return turn * state * turn.dag()


def random_state(seed, noise):
    """A Bell pair with this much of a random state mixed in, which biases both outcomes."""
    other = qutip.rand_dm([2, 2], distribution="ginibre", rank=1 + seed % 2, seed=seed)
    return turned((1 - noise) * PHI_PLUS + noise * other, seed)


def chances(state, axes, readout=((0, 0), (0, 0))):
    """P(++), P(+−), P(−+) and P(−−) along these Bloch vectors, with A's outcome first."""
    effects = []
    for (x, y, z), (zero, one) in zip(axes, readout, strict=True):
        up = (qutip.qeye(2) + x * qutip.sigmax() + y * qutip.sigmay() + z * qutip.sigmaz()) / 2
        plus = (1 - zero) * up + one * (qutip.qeye(2) - up)
        effects.append((plus, qutip.qeye(2) - plus))
    return np.real(
        [qutip.expect(qutip.tensor(a, b), state) for a in effects[0] for b in effects[1]]
    )


def assert_drawn_from(expected, a, b):
    """Each of the four shares is within four and a half standard errors."""
    seen = np.bincount(2 * (np.array(a) < 0) + (np.array(b) < 0), minlength=4) / len(a)
    assert (abs(seen - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / len(a))).all()
