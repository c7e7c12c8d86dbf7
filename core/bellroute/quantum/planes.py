"""The plane of the Bloch sphere in which each router measures."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError, whole
from bellroute.quantum.bell import OUTCOME_SIGN, PAULI_SIGNS
from bellroute.quantum.state import State
from bellroute.versioned import Stored

Axis = tuple[float, float, float]

_Z_X = ((0.0, 0.0, 1.0), (1.0, 0.0, 0.0))
# Among equally good axes this prefers Z and then X, which every device can measure.
_PREFERENCE = 1 + 1e-9 * np.array([1, 0, 2])


@dataclass(frozen=True)
class Planes(Stored):
    """Two Bloch vectors (x, y, z) for each router. Angle θ means cos 2θ · first + sin 2θ · second.

    Attributes:
        bell_state: The herald that these are for. Router B corrects for any other.
        state: The state that the source must make for them, if it is not the link's own.
    """

    a: tuple[Axis, Axis] = _Z_X
    b: tuple[Axis, Axis] = _Z_X
    bell_state: int = 0
    state: State | None = None

    def __post_init__(self) -> None:
        whole(self.bell_state, "bell_state", 0, 3)
        for plane in np.array([self.a, self.b]):
            if not np.allclose(plane @ plane.T, np.eye(2), rtol=0, atol=1e-6):
                raise InputError("a router's plane needs two unit vectors at right angles")

    @classmethod
    def best(cls, correlation: Floats, bell_state: int) -> Self:
        """The planes of a correlation matrix's two largest singular values, t₁ ≥ t₂.

        In them, E[ab] = t₁ cos 2θ_A cos 2θ_B + t₂ sin 2θ_A sin 2θ_B.
        """
        left, _, right = np.linalg.svd(correlation * _PREFERENCE)
        both = np.stack([left.T[:2], right[:2]])
        both *= np.sign(both[0, (0, 1), np.abs(both[0]).argmax(axis=1)])[:, None]
        a, b = (tuple(map(tuple, plane)) for plane in (both.round(12) + 0.0).tolist())
        return cls(a, b, bell_state)  # type: ignore[arg-type]

    @property
    def in_z_x(self) -> bool:
        """Whether no axis has a Y part, so that one angle from Z towards X describes each."""
        return all(abs(y) < 1e-6 for _, y, _ in (*self.a, *self.b))

    def axis(self, side: int, angle: float) -> Axis:
        """The Bloch vector that this angle stands for."""
        cos, sin = math.cos(2 * angle), math.sin(2 * angle)
        (x1, y1, z1), (x2, y2, z2) = self.b if side else self.a
        return cos * x1 + sin * x2, cos * y1 + sin * y2, cos * z1 + sin * z2

    def correction(self, side: int, bell_state: int) -> int:
        """The sign by which a router multiplies its outcome, after this herald."""
        return OUTCOME_SIGN[bell_state ^ self.bell_state] if side else 1

    def setting(self, side: int, angle: float) -> dict[str, Any]:
        """A `Half`'s `angles` and `axes` for each herald. Plain Z and X need no axes."""
        changes = [state ^ self.bell_state if side else 0 for state in range(4)]
        signs = [(PAULI_SIGNS[change], OUTCOME_SIGN[change]) for change in changes]
        if self.a == self.b == _Z_X:
            return {"angles": [angle * pauli[1] * sign for pauli, sign in signs]}
        x, y, z = self.axis(side, angle)
        axes = [{"x": x * p[1] * sign, "y": y * p[2] * sign, "z": z} for p, sign in signs]
        return {"angles": [math.atan2(axis["x"], z) / 2 for axis in axes], "axes": axes}


Z_X = Planes()
