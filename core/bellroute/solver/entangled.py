"""A game's best strategy on a link, and the fidelity and efficiency at which its gain is lost."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize

from bellroute.arrays import Complexes, Floats
from bellroute.games.game import Game
from bellroute.games.strategy import GameStrategy, Measurement
from bellroute.quantum.link import Link, Quality
from bellroute.quantum.state import MIN_FIDELITY, density
from bellroute.solver.classical import best_classical
from bellroute.solver.npa import quantum_bound
from bellroute.solver.seesaw import Detector, Detectors, Found, pure, seesaw

# Both are shares of the gap between the oracle and the classical value. A smaller gain counts as
# none, and a value this near the bound as meeting it.
_MIN_GAIN = 1e-9
_PROOF_TOLERANCE = 1e-6
_MAX_ROUNDS = 25

# The state and detectors at a fidelity or an efficiency, given the last strategy found.
_Setting = Callable[[float, Found | None], tuple[Complexes, Detectors]]


def _schmidt_form(found: Found) -> Found:
    """The same strategy on a pure state, in the bases where that state is Σ sᵢ |ii⟩."""
    a, b = found.sides
    ket = found.state[:, np.abs(found.state.diagonal()).argmax()]
    left, amplitudes, right = np.linalg.svd(ket.reshape(a.bases.shape[-2:]))
    if len(amplitudes) == 2:
        # Opposite turns about Z leave that state as it is, and can put an axis in the Z-X plane.
        up, down = (left.conj().T @ a.bases[0, :, :, :1])[..., 0].T
        turn = np.exp(1j * np.angle(max(down * up.conj(), key=abs)) * np.arange(2))
        left, right = left * turn, right / turn[:, None]
    sides = replace(a, bases=left.conj().T @ a.bases), replace(b, bases=right.conj() @ b.bases)
    return Found(found.value, sides, pure(amplitudes))


def _detectors(link: Link) -> Detectors:
    return tuple(map(Detector, link.readout, link.efficiencies))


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

    def _gains(self, found: Found, states: Complexes, detectors: Detectors) -> Floats:
        """What these measurements add to the classical value, on each of these states."""
        a, b = (found.sides[s].effects(self._weights.shape[2 + s], detectors[s])[0] for s in (0, 1))
        size = found.sides[0].bases.shape[-1]
        operator = np.einsum("xyab,xai,ybj->ij", self._weights, a, b, optimize=True)
        operator = operator.reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
        return np.asarray(np.einsum("ij,...ji->...", operator, states).real - self._classical)

    def _best_state(self, dimension: int, detectors: Detectors, free: bool) -> Found:
        found = seesaw(self._weights, pure(np.ones(dimension)), detectors)
        if free:
            better = seesaw(self._weights, found.state, detectors, free, near=found)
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
        found = seesaw(self._weights, pairs[0], _detectors(link))
        for _ in range(_MAX_ROUNDS):
            gains = np.cumsum(shares * self._gains(found, pairs, _detectors(link)))
            last, used = used, int(ends[gains[ends - 1].argmax()])
            if used == last:
                break
            state = np.average(pairs[:used], axis=0, weights=shares[:used])
            found = seesaw(self._weights, state, _detectors(link), near=found)
        least = fidelities[used - 1 : used + 1].mean() if used < len(order) else 0.0
        return found, float(shares[:used].sum()), float(least)

    def entangled(
        self, link: Link, quality: Quality, dimension: int = 2
    ) -> tuple[GameStrategy, float]:
        """The best strategy found, and what it adds to the classical value.

        With the best state or a larger dimension, the link sets only which rounds have a pair, and
        how its halves are lost or misread.
        """
        if own_state := link.best_state or dimension > 2:
            found = self._best_state(dimension, _detectors(link), link.best_state)
            usable, least = float(quality.shares.sum()), 0.0
        else:
            found, usable, least = self._best_use(link, quality)
        gain = usable * (found.value - self._classical)
        helps, names = self._classical + gain > self._to_beat, self.game.actions
        a, b = (
            tuple(
                Measurement.in_basis(
                    basis, tuple(labels[i] for i in chosen), labels[default] if link.lossy else None
                )
                for basis, chosen, default in zip(
                    side.bases[0], side.actions[0], side.defaults[0], strict=True
                )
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
        for perfect readout at the link's efficiency.
        """
        link, own = strategy.link, strategy.state
        lowest = 1 / len(own) if strategy.own_state else MIN_FIDELITY[link.noise]
        pairs, white = Link(noise=link.noise, state=link.state), np.eye(len(own)) / len(own)
        detectors = tuple(Detector(efficiency=each) for each in link.efficiencies)

        def setting(fidelity: float, _: Found | None) -> tuple[Complexes, Detectors]:
            if strategy.own_state:
                return white + (fidelity - lowest) / (1 - lowest) * (own - white), detectors
            return density(pairs.states(np.array(fidelity), np.array(0.0))), detectors

        return self._critical(setting, lowest, 1.0) or self._critical(
            setting, lowest, link.fidelity
        )

    def critical_efficiency(self, strategy: GameStrategy) -> float | None:
        """The efficiency at both sides below which no gain was found; None if none was at any.

        It is for the link's state and readout, or for the best state at each efficiency.
        """
        link = strategy.link

        def setting(efficiency: float, found: Found | None) -> tuple[Complexes, Detectors]:
            state = found.state if found and link.best_state else strategy.state
            return state, tuple(Detector(errors, efficiency) for errors in link.readout)

        return self._critical(setting, 0.0, 1.0, link.best_state)

    def _critical(
        self, setting: _Setting, lowest: float, value: float, free: bool = False
    ) -> float | None:
        """The least value from which a setting gains, if it does at this one.

        Where one strategy breaks even, another may still gain, and so on downwards.
        """

        def gain(value: float) -> float:
            return float(self._gains(found, *setting(value, found))) - _MIN_GAIN * self._gap / 2

        found = seesaw(self._weights, *setting(value, None), free)
        if found.value <= self._to_beat:
            return None
        for _ in range(_MAX_ROUNDS):
            if gain(lowest) >= 0:
                return lowest
            value = optimize.brentq(gain, lowest, value)
            # A free state takes many small steps, so the full search waits until they end.
            state, detectors = setting(value, found)
            found = seesaw(self._weights, state, detectors, free, found, rough=free)
            if free and found.value <= self._to_beat:
                found = seesaw(self._weights, state, detectors, free, found)
            if found.value <= self._to_beat:
                break
        return value
