"""OpenQASM 3 that prepares a pair and measures its halves. Side A has qubit 0 and bit 0."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.spatial.transform import Rotation

from bellroute.arrays import Complexes, Floats
from bellroute.quantum.planes import Axis
from bellroute.quantum.state import SIGMA


def frame(first: Axis, second: Axis) -> Floats:
    """The rotation that takes these two Bloch vectors to Z and X."""
    return np.array([second, np.cross(first, second), first])


def turn(rotation: Floats) -> list[str]:
    """The gate that turns a qubit's Bloch sphere by this matrix, if it turns it at all."""
    if np.allclose(rotation, np.eye(3), rtol=0, atol=1e-7):
        return []
    x, y, z, w = Rotation.from_matrix(rotation).as_quat().tolist()
    theta = 2 * math.atan2(math.hypot(x, y), math.hypot(z, w))
    mean, half = math.atan2(z, w), math.atan2(-x, y)
    return [f"u3({theta:.12g}, {mean + half:.12g}, {mean - half:.12g})"]


def along(axis: Axis) -> list[str]:
    """The gates after which outcome 0 is along this Bloch vector."""
    x, y, z = axis
    if not y:
        return [f"ry({-math.atan2(x, z):z.12g})"]
    return [f"rz({-math.atan2(y, x):z.12g})", f"ry({-math.atan2(math.hypot(x, y), z):z.12g})"]


def nearest_ket(state: Complexes) -> Complexes:
    """The pure state that has most overlap with a density matrix."""
    return np.asarray(np.linalg.eigh(state)[1][:, -1])


def _preparation(state: Complexes) -> list[str]:
    """Make cos t |00⟩ + sin t |11⟩ with one CNOT, and turn each qubit to its Schmidt basis."""
    left, (large, small), right = np.linalg.svd(nearest_ket(state).reshape(2, 2))
    first = f"ry({2 * math.atan2(small, large):.12g})"
    if large - small < 1e-7:
        # Any basis will do for A, and a Bell pair then needs no further gate.
        first, left, right = "h", np.eye(2), left @ right
    lines = [f"{first} half[0];", "cx half[0], half[1];"]
    for qubit, basis in enumerate((left, right.T)):
        rotation = np.einsum("iab,jba->ij", SIGMA[1:], basis @ SIGMA[1:] @ basis.conj().T).real / 2
        lines += [f"{gate} half[{qubit}];" for gate in turn(rotation)]
    return lines


def circuit(
    comments: Iterable[str], state: Complexes, *gates: Iterable[str], inputs: Iterable[str] = ()
) -> str:
    """A program that prepares `state` without its noise, and applies A's gates and then B's."""
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";', "", *(f"// {each}" for each in comments)]
    lines += [*(f"input float[64] {name};" for name in inputs), "qubit[2] half;", "bit[2] outcome;"]
    # The barrier keeps a compiler from moving one side's setting into the shared state.
    lines += ["", "// The link's part.", *_preparation(state), "barrier half;"]
    for qubit, own in enumerate(gates):
        lines += ["", f"// Side {'AB'[qubit]}.", *(f"{gate} half[{qubit}];" for gate in own)]
        lines.append(f"outcome[{qubit}] = measure half[{qubit}];")
    return "\n".join(lines) + "\n"
