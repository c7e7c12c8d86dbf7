"""Two-qubit states, and the noise that acts on them.

Calculations use a state's Pauli form, the real 4 × 4 matrix Rᵢⱼ = tr ρ σᵢ⊗σⱼ over I, X, Y and Z,
with router A's qubit first. Its first column and row are the local Bloch vectors, and the rest is
the correlation matrix T: measuring along unit vectors a and b gives E[ab] = aᵀTb.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from bellroute.arrays import Complexes, Floats
from bellroute.errors import InputError
from bellroute.quantum.bell import PAULI_SIGNS
from bellroute.versioned import Stored

Noise = Literal["werner", "dephasing", "damping"]
# The fidelity at which each kind of noise has left nothing of the entanglement to lose.
MIN_FIDELITY: dict[Noise, float] = {"werner": 0.25, "dephasing": 0.5, "damping": 0.5}
NOISE_NAMES: dict[Noise, str] = {
    "werner": "white noise",
    "dephasing": "dephasing",
    "damping": "amplitude damping",
}

# How far from Hermitian, from trace 1 and from positive a matrix may be and still be projected.
MAX_DEFECT = 0.05
_ROUNDING = 1e-9

PHI_PLUS: Floats = np.diag([1.0, 1.0, -1.0, 1.0])
_WHITE: Floats = np.diag([1.0, 0.0, 0.0, 0.0])
SIGMA = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PRODUCTS = np.einsum("iab,jcd->ijacbd", SIGMA, SIGMA).reshape(4, 4, 4, 4)

_Row = tuple[float, float, float, float]
_Matrix = tuple[_Row, _Row, _Row, _Row]


@dataclass(frozen=True)
class State(Stored):
    """A density matrix in the basis 00, 01, 10, 11, with router A's qubit on the left.

    Attributes:
        moved: The trace distance from the matrix that was given, if that was not quite a state.
    """

    real: _Matrix
    imag: _Matrix
    moved: float = field(default=0.0, compare=False)

    def __post_init__(self) -> None:
        _check(self.matrix, 100 * _ROUNDING)

    @classmethod
    def of(cls, given: Any) -> Self:
        """The state nearest to a density matrix or ket from NumPy, QuTiP or Qiskit."""
        if hasattr(given, "reverse_qargs"):
            # Qiskit writes qubit 0, which is router A's, on the right.
            given = given.reverse_qargs().data
        try:
            matrix = np.asarray(given.full() if hasattr(given, "full") else given, complex)
        except (TypeError, ValueError):
            raise InputError(
                "state must be a 4 × 4 matrix of numbers, or read_state(path)", "state"
            ) from None
        if matrix.shape in ((4,), (4, 1), (1, 4)):
            matrix = np.outer(matrix, matrix.conj())
        _check(matrix, MAX_DEFECT)
        nearest = _project(matrix)
        moved = float(np.linalg.norm(nearest - matrix, "nuc")) / 2
        parts: Any = (tuple(map(tuple, part.tolist())) for part in (nearest.real, nearest.imag))
        return cls(next(parts), next(parts), moved if moved > _ROUNDING else 0.0)

    @property
    def matrix(self) -> Complexes:
        return np.asarray(np.array(self.real) + 1j * np.array(self.imag))

    @cached_property
    def pauli(self) -> Floats:
        return np.asarray(np.einsum("ijab,ba->ij", _PRODUCTS, self.matrix).real)

    @cached_property
    def ideal(self) -> Floats:
        """The Pauli form of the nearest maximally entangled state."""
        left, _, right = np.linalg.svd(self.pauli[1:, 1:])
        left[:, 2] *= -np.sign(np.linalg.det(left @ right))
        ideal = _WHITE.copy()
        ideal[1:, 1:] = left @ right
        return ideal

    @property
    def fidelity(self) -> float:
        """The overlap with the nearest maximally entangled state, the same in any local basis."""
        return min(max(round(float(overlap(self.pauli, self.ideal)), 12), 0.25), 1.0)

    @property
    def bell_state(self) -> int:
        """The nearest of the four Bell states, and the first of them in a tie."""
        overlaps = np.array(PAULI_SIGNS) @ np.diag(self.pauli * PHI_PLUS)
        return int(np.argmax(overlaps.round(9)))

    def at(self, fidelity: Floats) -> Floats:
        """Pauli forms at other fidelities: the same errors scaled down, or white noise added."""
        own, wanted = self.fidelity, fidelity[..., None, None]
        better = np.maximum(wanted - own, 0) / max(1 - own, _ROUNDING)
        worse = np.maximum(own - wanted, 0) / max(own - 0.25, _ROUNDING)
        return self.pauli + better * (self.ideal - self.pauli) + worse * (_WHITE - self.pauli)


def _check(matrix: Complexes, tolerance: float) -> None:
    """Refuse a matrix that is further than this from a state, and name the cause."""
    if matrix.shape != (4, 4):
        shape = " × ".join(map(str, matrix.shape)) or "one number"
        cause = f"must be a 4 × 4 density matrix or a ket of 4 amplitudes, not {shape}"
    elif not (np.abs(matrix) < 1e100).all():
        cause = "has an entry that is missing or not finite"
    elif abs((trace := complex(np.trace(matrix))) - 1) > tolerance:
        shown = trace if abs(trace.imag) > tolerance else trace.real
        cause = f"has trace {shown:.4g}, not 1: normalise it"
    elif (skew := np.abs(matrix - matrix.conj().T)).max() > tolerance:
        row, column = (int(each) + 1 for each in np.unravel_index(skew.argmax(), skew.shape))
        cause = (
            f"is not Hermitian: row {row}, column {column} differs from the conjugate of "
            f"row {column}, column {row} by {skew.max():.3g}"
        )
    elif (least := np.linalg.eigvalsh(matrix + matrix.conj().T)[0] / 2) < -tolerance:
        cause = f"is not positive: it has the eigenvalue {least:.3g}, below −{tolerance:g}"
    else:
        return
    raise InputError(f"the state {cause}", "state")


def _project(matrix: Complexes) -> Complexes:
    """The nearest state in the Frobenius norm, once the trace is scaled to 1."""
    hermitian: Complexes = (matrix + matrix.conj().T) / (2 * np.trace(matrix).real)
    values, vectors = np.linalg.eigh(hermitian)
    if values[0] > -_ROUNDING:
        return hermitian
    shift = ((np.cumsum(values[::-1]) - 1) / np.arange(1, 5)).max()
    return np.asarray((vectors * np.maximum(values - shift, 0)) @ vectors.conj().T)


def density(pauli: Floats) -> Complexes:
    return np.asarray(np.einsum("...ij,ijab->...ab", pauli, _PRODUCTS) / 4)


def overlap(pauli: Floats, pure: Floats) -> Floats:
    """The fidelity of each state to a pure one."""
    return np.asarray(np.einsum("...ij,ij->...", pauli, pure) / 4)


def relax(pauli: Floats, transverse: Floats, vertical: Floats, raised: Floats) -> Floats:
    """States after the same channel on both qubits: (x, y, z) → (tx, ty, vz + raised)."""
    channel = np.zeros((*np.shape(transverse), 4, 4))
    channel[..., 0, 0], channel[..., 3, 0], channel[..., 3, 3] = 1, raised, vertical
    channel[..., 1, 1] = channel[..., 2, 2] = transverse
    return channel @ pauli @ channel.swapaxes(-1, -2)


def noisy(noise: Noise, fidelity: Floats) -> Floats:
    """The Pauli form of Φ+ once this noise, alike on both qubits, has left it each fidelity."""
    left = 2 * fidelity - 1
    if noise == "werner":
        return _WHITE + ((4 * fidelity - 1) / 3)[..., None, None] * (PHI_PLUS - _WHITE)
    if noise == "dephasing":
        return relax(PHI_PLUS, np.sqrt(left), np.ones_like(left), np.zeros_like(left))
    # Each qubit decays to 0 with probability γ, which leaves F = 1 − γ + γ²/2.
    return relax(PHI_PLUS, left**0.25, np.sqrt(left), 1 - np.sqrt(left))
