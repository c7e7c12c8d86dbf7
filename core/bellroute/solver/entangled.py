"""A game's best strategy on a link, and the fidelity at which its gain is lost."""

from functools import cached_property

import numpy as np
from scipy import optimize

from bellroute.arrays import Complexes, Floats
from bellroute.games.game import Game
from bellroute.games.strategy import PERFECT_READOUT, GameStrategy, Measurement, Readout
from bellroute.quantum.link import Link, Quality
from bellroute.quantum.state import MIN_FIDELITY, density
from bellroute.solver.classical import best_classical
from bellroute.solver.npa import quantum_bound
from bellroute.solver.seesaw import Found, Side, seesaw

# Both are shares of the gap between the oracle and the classical value. A smaller gain counts as
# none, and a value this near the bound as meeting it.
_MIN_GAIN = 1e-9
_PROOF_TOLERANCE = 1e-6
_MAX_ROUNDS = 25


def _pure(amplitudes: Floats) -> Complexes:
    """The density matrix of Σ sᵢ |ii⟩, normalised. For qubits with equal amplitudes it is Φ+."""
    ket = np.diag(amplitudes).ravel().astype(complex)
    return np.asarray(np.outer(ket, ket) / (amplitudes @ amplitudes))


def _schmidt_form(found: Found) -> Found:
    """The same strategy on a pure state, in the bases where that state is Σ sᵢ |ii⟩."""
    a, b = found.sides
    ket = found.state[:, np.abs(found.state.diagonal()).argmax()]
    left, amplitudes, right = np.linalg.svd(ket.reshape(a.bases.shape[-2:]))
    sides = Side(left.conj().T @ a.bases, a.actions), Side(right.conj() @ b.bases, b.actions)
    return Found(found.value, sides, _pure(amplitudes))


class GameSolver:
    """Solves one game on any number of links.

    It works on payoffs that are shifted and scaled so that random actions earn 0 and the oracle 1.
    Its answers and tolerances therefore do not depend on the payoffs' unit or origin.
    """

    def __init__(self, game: Game) -> None:
        self.game = game
        # Taking one cell off first is exact where a pair of inputs has equal payoffs.
        weights = game.chances[:, :, None, None] * (game.payoffs - game.payoffs[:, :, :1, :1])
        weights -= weights.mean(axis=(2, 3), keepdims=True)
        self._unit = float(weights.max(axis=(2, 3)).sum())
        self._weights = weights / self._unit if self._unit > 0 else np.zeros_like(weights)
        self._classical, *self._maps = best_classical(self._weights)
        # Rounding leaves the gap no meaning below this.
        self._gap = max(1 - self._classical, 1e-5)
        self._to_beat = self._classical + _MIN_GAIN * self._gap

    @cached_property
    def classical(self) -> float:
        a, b = self._maps
        x, y = np.ix_(np.arange(len(a)), np.arange(len(b)))
        return float(self.game.weights[x, y, a[x], b[y]].sum())

    def bound(self, gain: float) -> tuple[float, str, bool]:
        """The bound on all quantum strategies, its method, and whether this gain meets it."""
        enough = self._classical + gain / (self._unit or 1.0) + _PROOF_TOLERANCE * self._gap
        bound, method = quantum_bound(self._weights, enough)
        return self.classical + self._unit * (bound - self._classical), method, bound <= enough

    def _gains(self, found: Found, states: Complexes, readout: Readout) -> Floats:
        """What these measurements add to the classical value, on each of these states."""
        a, b = (found.sides[s].effects(self._weights.shape[2 + s], readout[s])[0] for s in (0, 1))
        size = found.sides[0].bases.shape[-1]
        operator = np.einsum("xyab,xai,ybj->ij", self._weights, a, b, optimize=True)
        operator = operator.reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
        return np.asarray(np.einsum("ij,...ji->...", operator, states).real - self._classical)

    def _best_state(self, dimension: int, readout: Readout, free: bool) -> Found:
        found = seesaw(self._weights, _pure(np.ones(dimension)), readout)
        if free:
            better = seesaw(self._weights, found.state, readout, free, near=found)
            if better.value > max(found.value + _MIN_GAIN * self._gap, self._to_beat):
                return _schmidt_form(better)
        return found

    def _best_use(self, link: Link, quality: Quality) -> tuple[Found, float, float]:
        """The measurements for the link's pairs, the share worth using, and its least fidelity.

        The pairs in use share one set of measurements, the best for their mean state. Those in turn
        set which pairs are worth using.
        """
        order = np.argsort(np.where(quality.shares > 0, -quality.fidelities, 1), kind="stable")
        order = order[: max(np.count_nonzero(quality.shares > 0), 1)]
        pairs, shares = density(quality.states[order]), quality.shares[order]
        fidelities, used = quality.fidelities[order], 1
        # Pairs of one fidelity cannot be told apart, so they are used or left together.
        ends = np.flatnonzero(np.diff(fidelities, append=-1) < -1e-12) + 1
        found = seesaw(self._weights, pairs[0], link.readout)
        for _ in range(_MAX_ROUNDS):
            gains = np.cumsum(shares * self._gains(found, pairs, link.readout))
            last, used = used, int(ends[gains[ends - 1].argmax()])
            if used == last:
                break
            state = np.average(pairs[:used], axis=0, weights=shares[:used])
            found = seesaw(self._weights, state, link.readout, near=found)
        least = fidelities[used - 1 : used + 1].mean() if used < len(order) else 0.0
        return found, float(shares[:used].sum()), float(least)

    def entangled(
        self, link: Link, quality: Quality, best_state: bool = False, dimension: int = 2
    ) -> tuple[GameStrategy, float]:
        """The best strategy found, and what it adds to the classical value.

        With `best_state` or a larger dimension, the link sets only which rounds have a pair and how
        outcomes are misread.
        """
        if own_state := best_state or dimension > 2:
            found = self._best_state(dimension, link.readout, best_state)
            usable, least = float(quality.shares.sum()), 0.0
        else:
            found, usable, least = self._best_use(link, quality)
        gain = usable * (found.value - self._classical)
        helps, names = self._classical + gain > self._to_beat, self.game.actions
        a, b = (
            tuple(
                Measurement.in_basis(basis, tuple(labels[i] for i in chosen), None)
                for basis, chosen in zip(side.bases[0], side.actions[0], strict=True)
            )
            for side, labels in zip(found.sides, names, strict=True)
        )
        first, second = (tuple(n[i] for i in m) for n, m in zip(names, self._maps, strict=True))
        strategy = GameStrategy(
            game=self.game,
            classical=(first, second),
            measurements=(a, b) if helps else None,
            state=found.state,
            own_state=own_state,
            min_fidelity=least if helps else 0.0,
            usable=min(usable, 1.0) if helps else 0.0,
            link=link,
        )
        return strategy, self._unit * gain if helps else 0.0

    def critical_fidelity(self, strategy: GameStrategy) -> float | None:
        """The fidelity at use below which no gain was found; None if none was at any fidelity.

        It is for the link's kind of noise, or for white noise on the strategy's own state, and
        for perfect readout.
        """
        link, own = strategy.link, strategy.state
        lowest = 1 / len(own) if strategy.own_state else MIN_FIDELITY[link.noise]
        pairs, white = Link(noise=link.noise, state=link.state), np.eye(len(own)) / len(own)

        def state_at(fidelity: float) -> Complexes:
            if strategy.own_state:
                return white + (fidelity - lowest) / (1 - lowest) * (own - white)
            return density(pairs.states(np.array(fidelity), np.array(0.0)))

        for fidelity in (1.0, link.fidelity):
            found = seesaw(self._weights, state_at(fidelity))
            if found.value > self._to_beat:
                break
        else:
            return None

        def gain(fidelity: float) -> float:
            return float(self._gains(found, state_at(fidelity), PERFECT_READOUT))

        # Where these measurements break even, others may still gain, and so on downwards.
        for _ in range(_MAX_ROUNDS):
            if gain(lowest) >= 0:
                return lowest
            fidelity = optimize.brentq(gain, lowest, fidelity)
            found = seesaw(self._weights, state_at(fidelity), near=found)
            if found.value <= self._to_beat:
                break
        return fidelity
