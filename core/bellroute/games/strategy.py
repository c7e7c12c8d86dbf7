"""A solved game: all that the two sides and a source of pairs need to play it."""

import math
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from bellroute.arrays import ComplexArray, Complexes, Floats, StoredArrays
from bellroute.errors import InputError, require
from bellroute.games.game import Game, Labels
from bellroute.quantum.bell import PAULI_SIGNS
from bellroute.quantum.link import Demand, Link
from bellroute.quantum.planes import Axis
from bellroute.quantum.state import SIGMA
from bellroute.versioned import StoredFile

# For each side, the chances of reading outcome 0 as 1, and 1 as 0.
Readout = tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False)
class Measurement(StoredArrays):
    """What one side does on one input: measure in a basis, and act on the outcome.

    Attributes:
        actions: The action for each outcome. If they are all the same, no measurement is needed.
        axis: For a qubit, the Bloch vector (x, y, z) of outcome 0. Its opposite is outcome 1.
        basis: In a larger dimension, a unitary matrix with a column for each outcome.
        undetected: The action if nothing is detected; None plays the classical one.
    """

    actions: tuple[str, ...]
    axis: Axis | None = None
    basis: ComplexArray | None = None
    undetected: str | None = None

    def __post_init__(self) -> None:
        size = len(self.actions)
        if (self.axis is None) == (self.basis is None) or (self.axis is None) == (size == 2):
            raise InputError("a measurement has an axis and two actions, or a basis and more")
        if self.basis is not None and self.basis.shape != (size, size):
            raise InputError(f"a measurement with {size} outcomes needs a {size} × {size} basis")
        if not np.allclose(self.projectors() @ self.projectors(), self.projectors(), atol=1e-6):
            raise InputError("a measurement's axis, and each column of a basis, must have length 1")
        if not np.allclose(self.projectors().sum(axis=0), np.eye(size), atol=1e-6):
            raise InputError("a measurement's basis must be unitary")

    @classmethod
    def in_basis(cls, basis: Complexes, actions: tuple[str, ...], undetected: str | None) -> Self:
        """The measurement whose outcomes are the columns of this unitary matrix."""
        if len(basis) > 2:
            return cls(actions, None, basis.astype(complex), undetected)
        x, y, z = ((basis[:, 0].conj() @ SIGMA[1:] @ basis[:, 0]).real.round(12) + 0.0).tolist()
        return cls(
            actions, (x, y, z) if actions[0] != actions[1] else (0.0, 0.0, 1.0), None, undetected
        )

    def projectors(self) -> Complexes:
        if self.basis is not None:
            return np.asarray(np.einsum("io,jo->oij", self.basis, self.basis.conj()))
        along = np.tensordot(np.array(self.axis), SIGMA[1:], 1)
        return np.array([(SIGMA[0] + along) / 2, (SIGMA[0] - along) / 2])


def misreading(errors: tuple[float, float], size: int) -> Floats:
    """The chance of reading each outcome (row) as each (column). Only a qubit is misread."""
    zero, one = errors
    return np.array([[1 - zero, zero], [one, 1 - one]]) if size == 2 else np.eye(size)


def outcome_chances(
    state: Complexes, a: Measurement, b: Measurement, readout: Readout = ((0, 0), (0, 0))
) -> Floats:
    """The chance of each outcome of A's (row) with each of B's (column), on a density matrix.

    The sum of a row is A's marginal, which does not depend on `b`, and likewise for columns.
    """
    size = len(a.actions)
    true = np.einsum("ikjl,oji,plk->op", state.reshape((size,) * 4), a.projectors(), b.projectors())
    first, second = (misreading(errors, size) for errors in readout)
    return np.asarray(first.T @ np.maximum(true.real, 0) @ second)


@dataclass(frozen=True, eq=False, kw_only=True)
class GameStrategy(StoredArrays, StoredFile):
    """The contents of a game's strategy file. Whatever is given for each side has A's first.

    Attributes:
        classical: For each side, the action on each input when the round has no usable pair.
        measurements: For each side, the measurement on each input; None if pairs gain nothing.
        state: The density matrix that they were chosen for, with A's system on the left. It is
            the mean of the link's usable pairs, unless `own_state`.
        own_state: Whether the source must make `state`, in place of the link's pairs.
        min_fidelity: Both sides treat a pair of lower fidelity as missing.
        usable: The share of rounds that have a usable pair, on `link`.
        link: The link that the strategy was solved for.
        demand: How often rounds come, if the link has a rate.
    """

    format: Literal["bellroute-game-strategy"] = "bellroute-game-strategy"
    format_version: Literal[1] = 1
    classical: Labels
    measurements: tuple[tuple[Measurement, ...], tuple[Measurement, ...]] | None
    state: ComplexArray
    own_state: bool = False
    min_fidelity: float = 0.0
    usable: float = 1.0
    link: Link = field(default_factory=Link)
    demand: Demand | None = None
    game: Game

    _max_mib = 64

    def __post_init__(self) -> None:
        state, size = self.state, self.dimension
        sound = state.shape == (size**2, size**2) and np.allclose(state, state.conj().T, atol=1e-6)
        if not sound or abs(np.trace(state) - 1) > 1e-6 or np.linalg.eigvalsh(state)[0] < -1e-6:
            raise InputError("the state must be a density matrix of two systems of equal dimension")
        require(self.own_state or size == 2, "own_state", "true above dimension 2", False)
        for name in ("min_fidelity", "usable"):
            require(0 <= getattr(self, name) <= 1, name, "from 0 to 1", getattr(self, name))
        for side, name in enumerate("AB"):
            measured = [each.actions for each in (self.measurements or ((), ()))[side]]
            inputs, fixed = len(self.game.inputs[side]), self.classical[side]
            outcomes = [size] * inputs if self.measurements else []
            if len(fixed) != inputs or [*map(len, measured)] != outcomes:
                raise InputError(f"side {name} needs an action for each input and outcome")
            defaults = [self.undetected(side, place) for place in range(inputs)]
            for action in set(fixed).union(defaults, *measured) - {*self.game.actions[side]}:
                raise InputError(f"{action!r} is not one of side {name}'s actions")

    @property
    def dimension(self) -> int:
        return math.isqrt(math.isqrt(self.state.size))

    def undetected(self, side: int, place: int) -> str:
        """A side's action on its input number `place`, if there is a pair and it detects none."""
        own = self.measurements[side][place].undetected if self.measurements else None
        return self.classical[side][place] if own is None else own

    def axis(self, side: int, place: int, bell_state: int) -> Axis:
        """The Bloch vector for a side's input number `place`, on a pair of this herald.

        The measurements are for `link.bell_state`. Side B turns its axis to correct for another.
        """
        axis = self.measurements and self.measurements[side][place].axis
        if not axis:
            raise InputError("this strategy measures no qubits")
        _, x, y, z = PAULI_SIGNS[bell_state ^ self.link.bell_state if side else 0]
        return x * axis[0], y * axis[1], z * axis[2]

    def behaviour(self, state: Complexes | None) -> Floats:
        """The chance of each (a, b) on each (x, y): on pairs in this state, or with no pair."""
        actions = self.game.actions
        if state is None or self.measurements is None:
            a, b = (np.equal.outer(self.classical[side], actions[side]) for side in (0, 1))
            return np.asarray(np.einsum("xa,yb->xyab", a, b), float)
        effects = []
        for side, measurements in enumerate(self.measurements):
            acts = np.equal.outer([each.actions for each in measurements], actions[side])
            chances = misreading(self.link.readout[side], self.dimension) @ acts
            seen = np.einsum("xoa,xoij->xaij", chances, [m.projectors() for m in measurements])
            defaults = [self.undetected(side, place) for place in range(len(measurements))]
            lost = np.multiply.outer(
                np.equal.outer(defaults, actions[side]), np.eye(self.dimension)
            )
            effects.append(lost + self.link.efficiencies[side] * (seen - lost))
        pair = state.reshape((self.dimension,) * 4)
        return np.asarray(np.einsum("ikjl,xaji,yblk->xyab", pair, *effects, optimize=True).real)

    def mean_behaviour(self) -> Floats:
        """The same over all rounds on its link, with a usable pair or without."""
        return self.usable * self.behaviour(self.state) + (1 - self.usable) * self.behaviour(None)
