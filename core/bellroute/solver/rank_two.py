"""The routing game at a price ν: maximise G = E[−ab (w − ν)] over a class of strategies.

With u = x + d and v = y + d, the kernel is w − ν = c·uv − κ, where c = c₁, d = 1/(4c) and
κ = ν + c·d². It has rank 2, so a side's strategy matters only through E[a] and E[a·u].
"""

from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Floats
from bellroute.model.formulas import benefit, product_weight
from bellroute.model.sizes import Atoms
from bellroute.policies.classical import Thresholds
from bellroute.policies.entangled import Angles
from bellroute.solver.hull import AnyStrategy, Point

_MAX_ROUNDS = 300


@dataclass(frozen=True)
class Directions:
    """An entangled strategy. As complex numbers of length 1, router B's direction is that of
    `turn` · (v − `b`), and router A's that of `offset` − `slope` · u. B's direction turns about
    the point `b`, called its pole."""

    b: complex
    offset: complex
    slope: complex
    turn: complex = 1 + 0j


class RankTwoGame:
    """The routing game for one load and independent sizes, solved through their two moments."""

    def __init__(self, load: float, atoms: Atoms) -> None:
        self.c = product_weight(load)
        self.d = 1 / (4 * self.c)
        self.mean_benefit = benefit(load, 1.0, 1.0)
        self.u = atoms.sizes + self.d
        self.features = np.stack([atoms.weights, atoms.weights * self.u])
        # Column j sums the features of atoms j and above.
        self._tails = np.pad(np.cumsum(self.features[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        # Column j is (E[a], E[a·u]) when a = +1 below atom j and −1 from it on.
        self._steps = self._tails[:, :1] - 2 * self._tails
        self._last_pole = complex(1 + self.d, 1)

    def kappa(self, price: float) -> float:
        """The kernel's constant term at this price."""
        return price + self.c * self.d**2

    def point(
        self, both: float, scaled: float, strategy: AnyStrategy, price: float
    ) -> Point[AnyStrategy]:
        """The point of a strategy with E[ab] = `both` and E[ab·uv] = `scaled`."""
        weighted = self.c * (scaled - self.d**2 * both)
        return Point(
            float((1 - both) / 2), float((self.mean_benefit - weighted) / 2), strategy, price
        )

    def value(self, point: Point[AnyStrategy], price: float) -> float:
        """G of a strategy at this price."""
        return 2 * (point.saving - price * point.split) - (self.mean_benefit - price)

    def oracle(self, price: float) -> Point[None]:
        """Split exactly the pairs with w > ν."""
        first = np.searchsorted(self.u, self.kappa(price) / (self.c * self.u), side="right")
        split, scaled = (self.features * self._tails[:, first]).sum(axis=1)
        return Point(float(split), float(self.c * (scaled - self.d**2 * split)), None, price)

    def classical(self, price: float) -> Point[tuple[int, int, bool]]:
        """The best pair of thresholds: (A's first large atom, B's, whether they are opposite).

        Every threshold of B's is tried. A's best response is where an affine function of its
        size changes sign.
        """
        kappa = self.kappa(price)
        plain, scaled = self._steps
        with np.errstate(divide="ignore", invalid="ignore"):
            response = np.searchsorted(self.u, kappa * plain / (self.c * scaled))
        values = kappa * plain * plain[response] - self.c * scaled * scaled[response]
        b = int(np.argmax(np.abs(values)))
        a, sign = int(response[b]), -1 if values[b] < 0 else 1
        strategy = (a, b, sign < 0)
        return self.point(sign * plain[a] * plain[b], sign * scaled[a] * scaled[b], strategy, price)

    def _moments(self, pole: complex) -> tuple[complex, complex]:
        """(E[b], E[b·v]) for the direction of v − pole."""
        along = self.u - pole.real
        inverse = 1 / np.sqrt(along * along + (pole.imag**2 + 1e-300))
        real, imaginary = self.features @ (along * inverse), self.features @ inverse
        return (
            complex(real[0], -pole.imag * imaginary[0]),
            complex(real[1], -pole.imag * imaginary[1]),
        )

    def _round(self, pole: complex, kappa: float) -> tuple[complex, float]:
        """B's pole after both sides have responded once, and the value after A has."""
        plain, scaled = self._moments(pole)
        if scaled == 0:
            return pole + 1j, -np.inf
        response = kappa * plain / (self.c * scaled)
        response_plain, response_scaled = self._moments(response)
        value = (
            self.c * abs(scaled) * (response_scaled - response.conjugate() * response_plain).real
        )
        if response_scaled == 0:
            return pole + 1j, -np.inf
        return kappa * response_plain / (self.c * response_scaled), value

    def entangled(self, price: float, near: complex | None = None) -> Point[Directions]:
        """The best angles, by alternating best responses with Anderson's extrapolation."""
        kappa = self.kappa(price)
        # Real poles are classical strategies, which best responses never leave.
        last = self._last_pole if near is None or abs(near) > 10 * self.u[-1] else near
        pole = complex(last.real, max(abs(last.imag), 0.02 * abs(last)))
        following, value = self._round(pole, kappa)
        history: list[tuple[complex, complex]] = []
        for _ in range(_MAX_ROUNDS):
            if abs(following - pole) <= 1e-11 * abs(pole) or abs(following) > 1e100:
                break
            history = [*history[-2:], (following, following - pole)]
            guess = _extrapolate(history)
            if guess is not None:
                after, guess_value = self._round(guess, kappa)
                if guess_value >= value - 1e-14 * abs(value):
                    pole, following, value = guess, after, guess_value
                    continue
                history = history[-1:]
            pole = following
            following, value = self._round(pole, kappa)
        if abs(pole) < 10 * self.u[-1]:
            self._last_pole = pole
        return self._play(pole, price)

    def _play(self, pole: complex, price: float) -> Point[Directions]:
        plain, scaled = self._moments(pole)
        strategy = Directions(pole, self.kappa(price) * plain, self.c * scaled)
        vector = strategy.offset - strategy.slope * self.u
        own_plain, own_scaled = self.features @ (vector / np.maximum(np.abs(vector), 1e-300))
        both, product = own_plain * plain.conjugate(), own_scaled * scaled.conjugate()
        return self.point(both.real, product.real, strategy, price)

    def entangled_bound(self, strategy: Directions, price: float) -> float:
        """A value of G that no quantum strategy exceeds, tight when `strategy` is the best.

        For any positive s and t, G ≤ σ √(E s · E t), with σ the operator norm of
        (w − ν)/√(s t). Here s and t are the lengths of the two best-response vectors.
        """
        kernel = np.diag([-self.kappa(price), self.c])
        basis = np.stack([np.ones_like(self.u), self.u])
        product, means = np.eye(2), 1.0
        for vector in (strategy.offset - strategy.slope * self.u, self.u - strategy.b):
            length = np.abs(vector)
            length = np.maximum(length, 1e-12 * (self.features[0] @ length) + 1e-100)
            product = product @ kernel @ (self.features / length) @ basis.T
            means *= float(self.features[0] @ length)
        return float(np.sqrt(np.abs(np.linalg.eigvals(product)).max() * means))

    def angles(self, strategy: Directions, weight: float) -> Angles:
        """The strategy as a router runs it."""
        roles = []
        for constant, slope in (
            (strategy.offset - strategy.slope * self.d, -strategy.slope),
            ((self.d - strategy.b) * strategy.turn, strategy.turn),
        ):
            scale = max(abs(constant), abs(slope), 1e-300)
            parts = (constant.real, slope.real, constant.imag, slope.imag)
            roles.append(tuple(float(part / scale) for part in parts))
        return Angles("affine", (roles[0], roles[1]), weight)


def _extrapolate(history: list[tuple[complex, complex]]) -> complex | None:
    """The fixed point of the affine map through three (image, residual) pairs in the plane."""
    if len(history) < 3:
        return None
    (image0, r0), (image1, r1), (image2, r2) = history
    weights = [(p.conjugate() * q).imag for p, q in ((r1, r2), (r2, r0), (r0, r1))]
    total = sum(weights)
    if abs(total) > 1e-9 * abs(r2 - r1) * abs(r1 - r0):
        guess = (weights[0] * image0 + weights[1] * image1 + weights[2] * image2) / total
    elif r2 != r1:
        guess = image2 - (r2 / (r2 - r1)).real * (image2 - image1)
    else:
        return None
    # A guess must not jump onto or across the classical strategies.
    if guess.imag * image2.imag < 0.1 * image2.imag**2:
        guess = complex(guess.real, 0.1 * image2.imag)
    return guess


def thresholds(strategy: tuple[int, int, bool], cuts: Floats, weight: float) -> Thresholds:
    """A classical strategy as a router runs it."""
    a, b, opposite = strategy
    first, second = (float(cuts[i - 1]) if 0 < i <= len(cuts) else None for i in (a, b))
    # "Every size is large" is stored as "every size is small", with the servers exchanged.
    return Thresholds((first, second), opposite ^ (a == 0) ^ (b == 0), weight)
