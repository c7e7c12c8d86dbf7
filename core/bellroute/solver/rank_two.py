"""The routing game at a price ν: maximise G = E[−ab (w − ν)] over a class of strategies.

With u = x + d and v = y + d, the kernel is w − ν = c·uv − κ, where c = c₁, d = 1/(4c) and
κ = ν + c·d². It has rank 2, so a side's strategy matters only through E[a] and E[a·u].

On a pair whose two best correlations are in the `ratio` t₂/t₁, E[ab] = a₁b₁ + ratio · a₂b₂ for
unit vectors a and b. A best response is the direction of L · (1, u), for a 2 × 2 matrix L that is
here called a line. An entangled strategy is A's line and B's.
docs/mathematics.md has the proofs.
"""

import itertools
from functools import cache, lru_cache

import numpy as np
from scipy import spatial

from bellroute.arrays import Floats
from bellroute.model.formulas import benefit, product_weight
from bellroute.model.sizes import Atoms
from bellroute.policies.classical import Thresholds
from bellroute.policies.entangled import Angles
from bellroute.solver.anderson import ascend
from bellroute.solver.hull import AnyStrategy, Point
from bellroute.solver.pair import Pair

_MAX_CUT_ROUNDS = 40
_CUTS_A_ROUND = 40


class PricedGame:
    """A routing game that is solved at one price after another."""

    mean_benefit: float

    def value(self, point: Point[AnyStrategy], price: float) -> float:
        """G of a strategy at this price."""
        return 2 * (point.saving - price * point.split) - (self.mean_benefit - price)

    @property
    def ends(self) -> tuple[Point[Thresholds], Point[Thresholds]]:
        """Never splitting, and always splitting."""
        never, always = (Thresholds((None, None), opposite) for opposite in (False, True))
        return Point(0.0, 0.0, never), Point(1.0, self.mean_benefit, always)


class RankTwoGame(PricedGame):
    """The routing game for one load and independent sizes, solved through their two moments."""

    def __init__(self, load: float, atoms: Atoms, cuts: Floats) -> None:
        self._cuts = cuts
        self.c = product_weight(load)
        self.d = 1 / (4 * self.c)
        self.mean_benefit = benefit(load, 1.0, 1.0)
        self.u = atoms.sizes + self.d
        self._basis = np.stack([np.ones_like(self.u), self.u])
        self.features = atoms.weights * self._basis
        # Column j sums the features of atoms j and above.
        self._tails = np.pad(np.cumsum(self.features[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        # Column j is (E[a], E[a·u]) when a = +1 below atom j and −1 from it on.
        self._steps = self._tails[:, :1] - 2 * self._tails
        self._last_pole = complex(1 + self.d, 1)
        self._isotropic_at, self._split_at = cache(self._isotropic), cache(self._first_large)
        self._anisotropic_at = lru_cache(maxsize=4096)(self._anisotropic)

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

    def oracle(self, price: float) -> Point[None]:
        """Split exactly the pairs with w > ν."""
        first = np.searchsorted(self.u, self.kappa(price) / (self.c * self.u), side="right")
        split, scaled = (self.features * self._tails[:, first]).sum(axis=1)
        return Point(float(split), float(self.c * (scaled - self.d**2 * split)), None, price)

    def _first_large(self, price: float) -> tuple[int, int, int]:
        """A's first large atom, B's, and −1 if their servers are opposite or else 1.

        Every threshold of B's is tried. A's best response is where an affine function of its
        size changes sign.
        """
        kappa = self.kappa(price)
        plain, scaled = self._steps
        with np.errstate(divide="ignore", invalid="ignore"):
            response = np.searchsorted(self.u, kappa * plain / (self.c * scaled))
        values = kappa * plain * plain[response] - self.c * scaled * scaled[response]
        b = int(np.argmax(np.abs(values)))
        return int(response[b]), b, -1 if values[b] < 0 else 1

    def classical(self, price: float) -> Point[Thresholds]:
        """The best pair of thresholds."""
        (a, b, sign), cuts = self._split_at(price), self._cuts
        # Either order of the roles is as good. With one fixed order, rules at nearby prices decide
        # most pairs alike, which keeps the noise out of a comparison on common coins.
        first, second = (float(cuts[i - 1]) if 0 < i <= len(cuts) else None for i in sorted((a, b)))
        # "Every size is large" is stored as "every size is small", with the servers exchanged.
        option = Thresholds((first, second), (sign < 0) ^ (a == 0) ^ (b == 0))
        both, scaled = sign * self._steps[:, a] * self._steps[:, b]
        return self.point(both, scaled, option, price)

    def moments(self, lines: Floats) -> Floats:
        """The columns E[b] and E[b·u], for the direction b of each line."""
        vectors = lines @ self._basis
        lengths = np.sqrt(vectors[..., :1, :] ** 2 + vectors[..., 1:, :] ** 2 + 1e-300)
        return np.asarray(vectors / lengths @ self.features.T)

    def kernel(self, price: float, ratio: float = 1.0) -> Floats:
        """What to multiply a side's moments by, entry by entry, for the other's best response."""
        kappa = self.kappa(price)
        return np.array([[kappa, -self.c], [ratio * kappa, -ratio * self.c]])

    def play(self, lines: Floats, price: float, ratio: float = 1.0) -> Point[Floats]:
        """What a strategy achieves at this ratio, whichever it was solved for."""
        both, scaled = np.array([1, ratio]) @ self.moments(lines).prod(axis=0)
        return self.point(both, scaled, lines, price)

    def _pole_moments(self, pole: complex) -> tuple[complex, complex]:
        """`moments` as complex numbers, for the direction of u − pole. That is much faster."""
        along = self.u - pole.real
        inverse = 1 / np.sqrt(along * along + (pole.imag**2 + 1e-300))
        real, imaginary = self.features @ (along * inverse), self.features @ inverse
        return (
            complex(real[0], -pole.imag * imaginary[0]),
            complex(real[1], -pole.imag * imaginary[1]),
        )

    def _round(self, pole: complex, kappa: float) -> tuple[complex, float]:
        """B's pole after both sides have responded once, and the value after A has."""
        plain, scaled = self._pole_moments(pole)
        if scaled == 0:
            return pole + 1j, -np.inf
        response = kappa * plain / (self.c * scaled)
        response_plain, response_scaled = self._pole_moments(response)
        value = (
            self.c * abs(scaled) * (response_scaled - response.conjugate() * response_plain).real
        )
        if response_scaled == 0:
            return pole + 1j, -np.inf
        return kappa * response_plain / (self.c * response_scaled), value

    def entangled(self, price: float, pair: Pair) -> Point[Floats]:
        """The best angles for this pair, which depend only on its ratio."""
        ratio, visibility, half = pair.ratio, pair.visibility, self.mean_benefit / 2
        found = self._isotropic_at(price) if ratio == 1 else self._anisotropic_at(price, ratio)
        split = 0.5 + visibility * (found.split - 0.5)
        return Point(split, half + visibility * (found.saving - half), found.strategy, price)

    def operator(self, lines: Floats, price: float, pair: Pair) -> Floats:
        """What each entry of a pair's form adds to G."""
        first, both = (self.value(self.play(lines, price, ratio), price) for ratio in (0, 1))
        # At ratio 1 the two axes are alike, and it is chance how the lines lie between them.
        first = both / 2 if pair.ratio == 1 else first
        return np.diag([0, first, both - first])

    def _isotropic(self, price: float) -> Point[Floats]:
        """The best angles at ratio 1, by alternating best responses.

        Turning both sides alike then changes nothing, so a line is one complex number, its pole.
        """
        kappa, last = self.kappa(price), self._last_pole
        start = complex(last.real, max(abs(last.imag), 0.02 * abs(last)))
        pole = ascend(lambda pole: self._round(pole, kappa), start, _off_axis)
        if abs(pole) < 10 * self.u[-1]:
            self._last_pole = pole
        line = np.array([[-pole.real, 1], [-pole.imag, 0]])
        return self.play(np.array([self.kernel(price) * self.moments(line), line]), price)

    def entangled_bound(self, lines: Floats, price: float) -> float:
        """A value of G that no quantum strategy exceeds, tight when these lines are the best.

        For any positive s and t, G ≤ σ √(E s · E t), with σ the operator norm of
        (w − ν)/√(s t). Here s and t are the lengths of the two best-response vectors.
        """
        kernel = np.diag([-self.kappa(price), self.c])
        product, means = np.eye(2), 1.0
        for length in np.linalg.norm(lines @ self._basis, axis=1):
            length = np.maximum(length, 1e-12 * (self.features[0] @ length) + 1e-100)
            product = product @ kernel @ (self.features / length) @ self._basis.T
            means *= float(self.features[0] @ length)
        return float(np.sqrt(np.abs(np.linalg.eigvals(product)).max() * means))

    def _anisotropic(self, price: float, ratio: float) -> Point[Floats]:
        """The best angles below ratio 1, where turning both sides alike changes the value.

        The search starts from the optimum at ratio 1, and from B's classical cut.
        """
        isotropic, cut = self._isotropic_at(price).strategy, self._split_at(price)[1]
        kernel = self.kernel(price, ratio)

        def respond(line: Floats) -> tuple[Floats, float]:
            own = self.moments(response := kernel * self.moments(line))
            following = kernel * own
            return following / (np.abs(following).sum() + 1e-300), float(np.vdot(response, own))

        a, b = self.moments(isotropic)
        # The direction that earns most is turned onto the stronger axis.
        (xx, xy), (yx, yy) = self.kernel(price) * a @ b.T
        turn = np.arctan2(xy + yx, xx - yy) / 2
        rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        edge = (self.u[min(cut, len(self.u) - 1)] + self.u[max(cut - 1, 0)]) / 2
        starts = rotation @ isotropic[1], np.array([[-edge, 1], [-0.3 * edge, 0]])
        line = max((ascend(respond, start) for start in starts), key=lambda end: respond(end)[1])
        return self.play(np.array([kernel * self.moments(line), line]), price, ratio)

    def anisotropic_bound(self, price: float, ratio: float, tolerance: float) -> float:
        """A value of G that no choice of axes exceeds, within about `tolerance` of the best.

        The moments that B can reach are a convex set in four dimensions, and the value of A's best
        response is convex in them. So over any polytope around that set it is greatest at a vertex.
        Each line gives one face. The best responses to the highest vertices cut those vertices off.
        """
        mean = float(self.features[0] @ self.u)
        spread = float(self.features[0] @ np.abs(self.u - mean)) or 1.0
        # In these coordinates the set is about as wide one way as another.
        basis = np.array([[1, mean], [0, spread]])
        corners = [each for each in itertools.product((-1, 0, 1), repeat=4) if any(each)]
        lines = np.reshape(corners, (-1, 2, 2)) @ np.linalg.inv(basis).T
        kernel = self.kernel(price, ratio)
        # Mirroring either axis changes nothing, so a little over a quarter of the set will do.
        faces = np.array([[-1, 0, 0, 0, -0.01], [0, 0, -1, 0, -0.01]])
        lowest, reached = np.inf, 0.0
        for _ in range(_MAX_CUT_ROUNDS):
            lengths = (lines * self.moments(lines)).sum(axis=(1, 2))
            normals = (lines @ basis.T).reshape(-1, 4)
            scale = np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
            faces = np.concatenate([faces, np.column_stack([normals, -lengths]) / scale])
            try:
                polytope = spatial.HalfspaceIntersection(faces, np.zeros(4))
            except spatial.QhullError:
                break
            responses = kernel * (polytope.intersections.reshape(-1, 2, 2) @ basis)
            own = self.moments(responses)
            values = (responses * own).sum(axis=(1, 2))
            lowest = min(lowest, float(values.max()))
            lines = kernel * own[np.argsort(-values)[:_CUTS_A_ROUND]]
            reached = max(reached, float((lines * self.moments(lines)).sum(axis=(1, 2)).max()))
            if lowest <= reached + tolerance:
                break
        return lowest

    def angles(self, lines: Floats, pair: Pair) -> Angles:
        in_x = lines @ np.array([[1, 0], [self.d, 1]])
        scales = np.linalg.norm(in_x, axis=1).max(axis=1, keepdims=True) + 1e-300
        a, b = (in_x.reshape(2, 4) / scales).tolist()
        return Angles("affine", (tuple(a), tuple(b)))


def _off_axis(guess: complex, pole: complex) -> complex:
    """Real poles are classical strategies, which no response leaves, so a jump stops short."""
    near = guess.imag * pole.imag < 0.1 * pole.imag**2
    return complex(guess.real, 0.1 * pole.imag) if near else guess
