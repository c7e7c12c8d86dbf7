"""A link's pair as the routing game sees it, once each router has chosen its plane.

A router's mean output on one size is a weight for each of I and its plane's two axes. The pair's
`form` is the 3 × 3 matrix R that then gives E[ab] = aᵀRb.
"""

from typing import NamedTuple, Self

import numpy as np

from bellroute.arrays import Floats
from bellroute.quantum.bell import PAULI_SIGNS
from bellroute.quantum.link import Link
from bellroute.quantum.planes import Z_X, Planes


def forms(link: Link, states: Floats, planes: Planes) -> Floats:
    """Each state's form in these planes, after readout errors that a coin has evened out."""
    a, b = sides = np.zeros((2, 3, 4))
    for side, plane, errors in zip(sides, (planes.a, planes.b), link.readout, strict=True):
        side[0, 0], side[1:, 1:] = 1, (1 - sum(errors)) * np.array(plane)
    made = planes.state.pauli + 0 * states if planes.state else states
    return np.asarray(a @ (made * PAULI_SIGNS[link.bell_state ^ planes.bell_state]) @ b.T)


def best_planes(link: Link, state: Floats) -> Planes:
    """The planes of this state's two best correlations."""
    return Z_X if link.werner else Planes.best(state[1:, 1:], link.bell_state)


class Pair(NamedTuple):
    """A pair and the two detectors, in few enough numbers to look a solution up by.

    Attributes:
        visibility: The best correlation, t₁.
        ratio: The second best over the best, t₂/t₁.
        biases: A's mean outcome along each axis, and then B's. Only a default can make use of
            them, so without loss they are left at 0.
        free: Whether the solver chooses the state. The numbers are then those of |00⟩, but for a
            ratio of 1: all that noise and readout would leave of each term.
    """

    visibility: float = 1.0
    ratio: float = 1.0
    biases: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    efficiencies: tuple[float, float] = (1.0, 1.0)
    free: bool = False

    @classmethod
    def of(cls, link: Link, state: Floats, planes: Planes | None = None) -> Self:
        """A pair in this state, measured in these planes or else its best."""
        form = forms(link, state, planes or best_planes(link, state))
        first, second = np.abs(form.diagonal()[1:]).tolist()
        ratio = round(min((second + 1e-300) / (first + 1e-300), 1.0), 12)
        if not link.lossy:
            return cls(first, ratio)
        biases = [*form[1:, 0].tolist(), *form[0, 1:].tolist()]
        if free := link.best_state and planes is None:
            biases[::2] = [state[3, 3] * (1 - sum(errors)) for errors in link.readout]
        return cls(first, ratio, tuple(biases), link.efficiencies, free)

    @property
    def lossy(self) -> bool:
        return min(self.efficiencies) < 1

    @property
    def form(self) -> Floats:
        form = np.diag([1, self.visibility, self.visibility * self.ratio])
        form[1:, 0], form[0, 1:] = self.biases[:2], self.biases[2:]
        return form
