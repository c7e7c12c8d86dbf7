"""Exact waits and throughput of any periodic policy under paired Poisson arrivals.

A policy is given, for each pair index of its period, by what it does with a pair of sizes:
m(x) = E[a | x] and C(x, y) = E[ab | x, y], where +1 is server 0. A shared coin swaps the routers'
roles, so m serves both and C is symmetric. Nothing need be balanced.

Count a server's backlog as K, the pairs that will arrive while it lasts. From one index to the
next, K' = max(K + Poisson(ρZ) − 1, 0), with Z the work sent. That chain is solved by the roots of
z^N = A(z) inside the unit circle, where A generates the arrivals during a whole period's work.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bellroute.arrays import Floats

_CIRCLE = np.exp(2j * np.pi * (np.arange(256) + 0.5) / 256)
_NEWTON_STEPS = 3


@dataclass(frozen=True)
class System:
    """Two servers, and sizes that take a few values, each as often as it is listed."""

    values: tuple[float, ...]
    load: float
    warmup_rate: float = 0.5

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """The distinct sizes, scaled to mean 1, and their probabilities."""
        sizes, counts = np.unique(self.values, return_counts=True)
        return sizes / np.mean(self.values), counts / counts.sum()

    @cached_property
    def _work(self) -> Floats:
        """What a pair can send to one server: nothing, one job, or both."""
        sizes = self.atoms[0]
        return np.concatenate([[0.0], sizes, np.add.outer(sizes, sizes).ravel()])

    def _chances(self, marginal: Floats, joint: Floats) -> Floats:
        """The chance of each amount in `_work` at server 0."""
        share = np.outer(self.atoms[1], self.atoms[1]) / 4
        a, b = marginal[..., :, None], marginal[..., None, :]
        neither = (share * (1 - a - b + joint)).sum(axis=(-1, -2))
        one = 2 * (share * (1 + a - b - joint)).sum(axis=-1)
        both = (share * (1 + a + b + joint)).reshape(*neither.shape, -1)
        return np.concatenate([neither[..., None], one, both], axis=-1)

    def _roots(self, chances: Floats) -> np.ndarray:
        """The N − 1 roots: by a contour integral for the first policy, then by Newton for all."""
        period, rate = chances.shape[1], self.load * self._work
        whole = (chances[0] @ np.exp(np.outer(rate, _CIRCLE - 1))).prod(axis=0)
        rest = (_CIRCLE**period - whole) / (_CIRCLE - 1) / _CIRCLE ** (period - 1)
        logarithm = np.log(np.abs(rest)) + 1j * np.unwrap(np.angle(rest))
        powers = [-m * np.mean(logarithm * _CIRCLE**m) for m in range(1, period)]
        polynomial = [1.0 + 0j]
        for m in range(1, period):
            polynomial.append(-sum(polynomial[m - 1 - i] * powers[i] for i in range(m)) / m)
        z = np.tile(np.roots(polynomial).astype(complex), (len(chances), 1))
        for _ in range(_NEWTON_STEPS):
            terms = np.exp(rate[:, None] * (z[:, None, :] - 1))
            each, slope = chances @ terms, (chances * rate) @ terms
            whole = each.prod(axis=1)
            z = z - (z**period - whole) / (
                period * z ** (period - 1) - whole * (slope / each).sum(axis=1)
            )
        return z

    def _empty(self, chances: Floats, spare: Floats) -> Floats:
        """For each index, the chance that the next one finds the server idle."""
        count, period, _ = chances.shape
        rows = np.ones((count, period, period), dtype=complex)
        if period > 1:
            z = self._roots(chances)
            each = chances @ np.exp(self.load * self._work[:, None] * (z[:, None, :] - 1))
            later = np.ones_like(each)
            later[:, :-1] = np.cumprod(each[:, :0:-1], axis=1)[:, ::-1]
            rows[:, 1:] = (later * z[:, None, :] ** np.arange(period)[:, None]).swapaxes(1, 2)
        totals = np.zeros((count, period, 1), dtype=complex)
        totals[:, 0, 0] = spare
        return np.linalg.solve(rows, totals)[..., 0].real

    def _server(self, marginal: Floats, joint: Floats) -> Floats:
        """Server 0's share of (wait, size × wait) for each pair, its idle time, and its output."""
        (sizes, weights), load = self.atoms, self.load
        chances = self._chances(marginal, joint)
        period = chances.shape[1]
        mean, square = load * chances @ self._work, load**2 * chances @ self._work**2
        # An overloaded server has no steady state; the floor makes its wait merely huge.
        spare = np.maximum((1 - mean).sum(axis=1), 1e-6)
        empty = self._empty(chances, spare)
        steps = mean + empty - 1
        above_first = np.cumsum(steps, axis=1) - steps
        first = (square / 2 - above_first * (1 - mean)).sum(axis=1) / spare
        backlog = (first[:, None] + above_first) / load

        both = chances[..., 1 + len(sizes) :]
        behind = both @ np.add.outer(sizes, sizes).ravel() / 2
        wait = backlog * ((1 + marginal) @ weights) + behind
        weighted = backlog * mean / load + both @ np.outer(sizes, sizes).ravel()

        # cold[j] = E[exp(−α · time idle); idle just before index j + 1].
        decay, nothing = load / (load + self.warmup_rate), chances[..., 0]
        fresh = empty - np.roll(empty, 1, axis=1) * nothing
        carry = np.roll(np.eye(period), 1, axis=0) * nothing[..., None]
        cold = np.linalg.solve(np.eye(period) - decay * carry, decay * fresh[..., None])[..., 0]
        return np.stack([wait, weighted, empty, empty - cold]).mean(axis=2)

    def figures(self, marginal: Floats, joint: Floats, mirrored: bool) -> Floats:
        """The mean wait, the size-weighted wait and the throughput, each with one entry a policy.

        The arguments' axes are policy, index, size (and size). All policies must lie close to the
        first, as for a gradient. If `mirrored`, the indexes run again with the servers exchanged.
        """
        if mirrored:
            both_halves = np.concatenate([marginal, -marginal], 1), np.concatenate([joint] * 2, 1)
            total = 2 * self._server(*both_halves)
        else:
            total = self._server(marginal, joint) + self._server(-marginal, joint)
        return np.stack([total[0] / 2, total[1] / 2, total[3] / total[2]])
