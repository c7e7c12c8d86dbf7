"""Entangled strategies by see-saw: the two sides, and the state if it is free, respond in turn.

A side measures each input in an orthonormal basis, and gives each outcome an action. It also has a
default action, for when it detects nothing. Every array has a first axis of starts, which are
improved together.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bellroute.arrays import Complexes, Floats, Ints
from bellroute.games.strategy import misreading
from bellroute.randomness import generator

# Each stage keeps this share of the starts, and gives them at most this many rounds.
_STAGES = ((1.0, 12), (0.25, 40), (0.05, 1500))
_WARM_UP_ROUNDS = 6
_MIN_STARTS, _MAX_STARTS = 8, 64
# Roughly the numbers that one round may handle, over all its starts.
_ROUND_BUDGET = 400_000
_TOLERANCE = 1e-13
_Starts = Ints | slice


class Detector(NamedTuple):
    """A side's chances of reading 0 as 1 and 1 as 0, and of detecting its half at all."""

    errors: tuple[float, float] = (0.0, 0.0)
    efficiency: float = 1.0


Detectors = tuple[Detector, ...]
PERFECT: Detectors = (Detector(), Detector())


@dataclass(frozen=True, eq=False)
class Side:
    """One side's unitary basis, its outcomes' actions and its default, by start and input."""

    bases: Complexes
    actions: Ints
    defaults: Ints

    def __getitem__(self, starts: _Starts) -> "Side":
        return Side(self.bases[starts], self.actions[starts], self.defaults[starts])

    def effects(self, count: int, detector: Detector) -> Complexes:
        """The operator of each of `count` actions on each input, with this detector."""
        errors, efficiency = detector
        columns = self.bases.transpose(3, 0, 1, 2)
        projectors = (columns[..., None] * columns[..., None, :].conj()).reshape(
            *columns.shape[:3], 1, -1
        )
        if any(errors):
            projectors = np.tensordot(misreading(errors, 2).T, projectors, 1)
        chosen = self.actions.transpose(2, 0, 1)[..., None, None] == np.arange(count)[:, None]
        effects = (chosen * projectors).sum(axis=0)
        if efficiency < 1:
            lost = np.multiply.outer(np.eye(count)[self.defaults], np.eye(len(columns)).ravel())
            effects = lost + efficiency * (effects - lost)
        return np.asarray(effects)


@dataclass(frozen=True, eq=False)
class Found:
    """The best strategy found, as a single start, with its value and its density matrix."""

    value: float
    sides: tuple[Side, Side]
    state: Complexes


def pure(amplitudes: Floats) -> Complexes:
    """The density matrix of Σ sᵢ |ii⟩, normalised. For qubits with equal amplitudes it is Φ+."""
    ket = np.diag(amplitudes).ravel().astype(complex)
    return np.asarray(np.outer(ket, ket) / (amplitudes @ amplitudes))


def _respond(side: Side, scores: Complexes, detector: Detector, forced: _Starts) -> Side:
    """A side's response, where an action with the operator M earns tr(M · score).

    Each two vectors of a basis span a qubit, whose best axis and two actions have a closed form.
    For a qubit that is the best response. In `forced` starts the two actions must differ, and the
    default stays as it is. Otherwise the best default is the action whose score has most trace.
    """
    (zero, one), (starts, inputs, count, size, _) = detector.errors, scores.shape
    defaults = np.einsum("...ii->...", scores).real.argmax(axis=-1)
    defaults[forced] = side.defaults[forced]
    # A qubit's response does not depend on its last basis, and needs no change of basis.
    bases = side.bases.copy() if size > 2 else np.zeros_like(side.bases) + np.eye(2)
    actions, start, place = side.actions.copy(), np.arange(starts)[:, None], np.arange(inputs)
    for i, j in itertools.combinations(range(size), 2):
        u, v, block = bases[..., i], bases[..., j], scores
        if size > 2:
            plane = bases[:, :, None][..., [i, j]]
            block = plane.conj().swapaxes(3, 4) @ scores @ plane
        uu, vv, vu = block[..., 0, 0], block[..., 1, 1], block[..., 1, 0]
        # Each score is mean · I + z · Z + Re(vu) · X + Im(vu) · Y. Rows are outcome 0's action.
        mean, z = (uu + vv).real / 2, (uu - vv).real / 2
        dz, dvu = z[..., None] - z[..., None, :], vu[..., None] - vu[..., None, :]
        earned = (1 - zero + one) * mean[..., None] + (1 + zero - one) * mean[..., None, :]
        earned += (1 - zero - one) * np.sqrt(dz**2 + dvu.real**2 + dvu.imag**2)
        earned[forced] -= 1e9 * np.eye(count)
        first, second = np.divmod(earned.reshape(starts, inputs, -1).argmax(axis=-1), count)
        across = dvu[start, place, first, second][..., None]
        angle = np.arctan2(np.abs(across), dz[start, place, first, second][..., None]) / 2
        # An action that both outcomes share leaves the vectors as they are.
        cos, sin = np.cos(angle), np.sin(angle) * (np.sign(across) + (across == 0))
        bases[..., i], bases[..., j] = cos * u + sin * v, cos * v - sin.conj() * u
        actions[..., i], actions[..., j] = first, second
    return Side(bases, actions, defaults)


def _climb(
    weights: Floats,
    sides: tuple[Side, Side],
    states: Complexes,
    detectors: Detectors,
    rounds: int,
    free: bool = False,
    forced: _Starts = slice(0),
) -> tuple[Floats, tuple[Side, Side], Complexes]:
    """Each start's value, sides and state after at most this many rounds."""
    (a, b), (x, y, count_a, count_b) = sides, weights.shape
    starts, size = len(a.bases), a.bases.shape[-1]
    table = weights.transpose(0, 2, 1, 3).reshape(x * count_a, y * count_b)
    effects_b = b.effects(count_b, detectors[1]).reshape(starts, y * count_b, -1)
    values = np.full(starts, -np.inf)
    for _ in range(rounds):
        # Entry (ij, lk) is ρ's entry (ik, jl): it takes B's operator to A's score.
        pair = (
            states.reshape(-1, *(size,) * 4).transpose(0, 1, 3, 4, 2).reshape(-1, size**2, size**2)
        )
        scores = table @ effects_b @ pair.swapaxes(1, 2)
        a = _respond(a, scores.reshape(starts, x, count_a, size, size), detectors[0], forced)
        summed = table.T @ a.effects(count_a, detectors[0]).reshape(starts, x * count_a, -1)
        # Both operators are Hermitian, so conjugating one transposes it.
        scores = (summed.conj() @ pair).conj()
        b = _respond(b, scores.reshape(starts, y, count_b, size, size), detectors[1], forced)
        effects_b = b.effects(count_b, detectors[1]).reshape(starts, y * count_b, -1)
        last, values = values, (scores.conj() * effects_b).real.sum(axis=(1, 2))
        if free:
            operator = (summed.swapaxes(1, 2) @ effects_b).reshape(starts, *(size,) * 4)
            levels, kets = np.linalg.eigh(operator.swapaxes(2, 3).reshape(starts, size**2, -1))
            values, states = levels[:, -1], kets[:, :, -1:] * kets[:, None, :, -1].conj()
        if (values - last).max() < _TOLERANCE:
            break
    return values, (a, b), states


def _random_side(rng: np.random.Generator, starts: int, inputs: int, count: int, size: int) -> Side:
    real, imag = rng.normal(size=(2, starts, inputs, size, size))
    # Even starts are real, and stay so on a real state: their axes lie in the Z-X plane.
    imag[::2] = 0
    ranks = rng.random((starts, inputs, max(count, size))).argsort(axis=-1)
    defaults = rng.spawn(1)[0].integers(count, size=(starts, inputs))
    return Side(np.linalg.qr(real + 1j * imag)[0], ranks[..., :size] % count, defaults)


def seesaw(
    weights: Floats,
    state: Complexes,
    detectors: Detectors = PERFECT,
    free: bool = False,
    near: Found | None = None,
    rough: bool = False,
) -> Found:
    """The best strategy found on this density matrix or, if the state is `free`, starting from it.

    The weights should be of order 1 in all. The result is no worse than `near`'s measurements.
    A `rough` search has few starts and rounds, for a small step from `near`.
    """
    (x, y, count_a, count_b), size = weights.shape, round(len(state) ** 0.5)
    work = size**2 * (x * count_a**2 + y * count_b**2 + weights.size / 50) + free * size**5
    starts = int(np.clip(_ROUND_BUDGET / work, _MIN_STARTS, _MIN_STARTS if rough else _MAX_STARTS))
    rng = generator(0, "seesaw")
    sides = _random_side(rng, starts, x, count_a, size), _random_side(rng, starts, y, count_b, size)
    states = np.repeat(state[None].astype(complex), starts, axis=0)
    # Not measuring is a trap that no response leaves, so at first most starts must measure.
    forced = np.flatnonzero(np.arange(starts) % 8 < 6)
    rounds = _WARM_UP_ROUNDS
    if any(each.efficiency < 1 for each in detectors):
        # Each choice of defaults needs time to show its worth, perhaps on a less entangled state.
        rounds *= 4
        if free:
            amplitudes = np.geomspace(1, 0.1, starts)[:, None] ** np.linspace(0, 1, size)
            states[1:] = [pure(each) for each in amplitudes[1:]]
    values, sides, _ = _climb(weights, sides, states, detectors, rounds, forced=forced)
    if near is not None:
        for side, known in zip(sides, near.sides, strict=True):
            side.bases[0], side.actions[0] = known.bases[0], known.actions[0]
            side.defaults[0] = known.defaults[0]
    order = np.arange(starts)
    for share, rounds in _STAGES[: 2 if rough else None]:
        kept = order[: max(int(share * starts), 2)]
        sides, states = (sides[0][kept], sides[1][kept]), states[kept]
        values, sides, states = _climb(weights, sides, states, detectors, rounds, free)
        order = np.argsort(-values.round(12), kind="stable")
    complex_axes = np.abs(sides[0].bases.imag).max(axis=(1, 2, 3)) > 1e-9
    best = int(np.argmax(values - 1e-11 * complex_axes))
    one = slice(best, best + 1)
    return Found(float(values[best]), (sides[0][one], sides[1][one]), states[best])
