"""The paper's entangled strategy: angles that are polynomials in the size, fitted by SLSQP."""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from bellroute.arrays import Floats
from bellroute.model.formulas import Model, product_weight
from bellroute.model.sizes import Atoms, Gamma
from bellroute.policies.entangled import Angles
from bellroute.randomness import generator

MAX_DEGREE = 6
QUADRATURE_POINTS = 60
RESTARTS = 20
SEED = 1

_RARE = 2e-3


class Fit:
    """Split and saving as functions of both sides' coefficients, on one set of sizes.

    Coefficient k multiplies (x / scale)^k / k!, which keeps all of them of like magnitude.
    """

    def __init__(self, model: Model, atoms: Atoms, degree: int) -> None:
        orders = np.arange(degree + 1)
        scale = max(float(model.sizes.upper_quantile(0.1, 0)), 1.0)
        self.units: Floats = 1 / (scale**orders * special.factorial(orders))
        self._most = np.array([1, product_weight(model.load) + 0.5])
        self._powers = 2 * self.units[:, None] * atoms.sizes ** orders[:, None]
        self._features = np.stack([atoms.weights, atoms.weights * atoms.sizes])
        self._kernel = np.array([[0, 0.25], [0.25, product_weight(model.load)]])
        self._last: tuple[bytes, tuple[Floats, Floats]] | None = None

    def _turns(self, coefficients: Floats) -> NDArray[np.complex128]:
        return np.asarray(np.exp(1j * (coefficients.reshape(2, -1) @ self._powers)))

    def at(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """(split, saving), and the gradient of each."""
        # SLSQP asks for the objective, the constraint and both gradients in separate calls.
        key = coefficients.tobytes()
        if self._last is None or self._last[0] != key:
            turns = self._turns(coefficients)
            other = (turns @ self._features.T)[::-1].conj()
            pulls = other[:, :1] * self._features[0], other @ self._kernel @ self._features
            slopes = [((turns * pull).imag @ self._powers.T).ravel() / 2 for pull in pulls]
            agreed = np.array([(turns[0] @ pull[0]).real for pull in pulls])
            self._last = key, ((self._most - agreed) / 2, np.array(slopes))
        return self._last[1]

    def climb(self, start: Floats, split: float) -> Floats:
        """Where SLSQP ends when it seeks the most saving at this split."""
        whole = self._most[1]

        def loss(coefficients: Floats) -> tuple[float, Floats]:
            values, slopes = self.at(coefficients)
            return -values[1] / whole, -slopes[1] / whole

        held: Any = {
            "type": "eq",
            "fun": lambda c: self.at(c)[0][0] - split,
            "jac": lambda c: self.at(c)[1][0],
        }
        found = optimize.minimize(
            loss, start, jac=True, method="SLSQP", constraints=held, tol=1e-10
        )
        return np.asarray(found.x)

    def hold(self, coefficients: Floats, split: float) -> list[Floats]:
        """The ways, if any, to turn all of A's angles alike so that the split is exactly met."""
        a, b = (self._turns(coefficients) @ self._features[0]).tolist()
        if not abs(a * b) > abs(1 - 2 * split):
            return []
        needed, now = math.acos((1 - 2 * split) / abs(a * b)), cmath.phase(a * b.conjugate())
        first = np.eye(len(coefficients))[0]
        return [coefficients + first * (sign * needed - now) / 2 for sign in (1, -1)]


def quadrature(model: Model) -> Atoms:
    """The paper's Gauss-Laguerre points for exponential sizes, and the solver's for any other."""
    if model.sizes == Gamma(1.0):
        return Atoms(*special.roots_laguerre(QUADRATURE_POINTS))
    # Far out in a long tail a polynomial spins so fast that those sizes add nothing but noise.
    atoms = model.sizes.cells().inner
    common = atoms.sizes <= model.sizes.upper_quantile(_RARE, 0)
    return Atoms(atoms.sizes[common], atoms.weights[common])


def restarts(fit: Fit, split: float) -> list[Floats]:
    """Where SLSQP ends from each random start."""
    starts = generator(SEED, "restarts").normal(0, 0.5, (RESTARTS, 2 * len(fit.units)))
    return [fit.climb(start, split) for start in starts]


def polynomial_angles(model: Model, split: float, degree: int) -> tuple[Angles, float]:
    """The best polynomial angles found for perfect pairs at this split, and their saving.

    Angles that turn fast can score on 60 points what they would not on real sizes. So the
    restarts are ranked, and the best finished, on a far finer set of sizes.
    """
    fine = Fit(model, model.sizes.fine(), degree)

    def saving(coefficients: Floats) -> float:
        return float(fine.at(coefficients)[0][1])

    best = np.zeros((2, degree + 1))
    best[0, 0] = math.asin(math.sqrt(split))
    # The fit is local, and a high degree from a random start often ends below a lower one.
    for lower in range(min(degree, 2), degree + 1) if degree and 0 < split < 1 else ():
        ends = restarts(Fit(model, quadrature(model), lower), split)
        padded = (np.pad(end.reshape(2, -1), ((0, 0), (0, degree - lower))) for end in ends)
        held = (each for end in padded for each in fine.hold(end.ravel(), split))
        best = max((best.ravel(), *held), key=saving)
        best = max((best, *fine.hold(fine.climb(best, split), split)), key=saving)
    a, b = (best.reshape(2, -1) * fine.units).tolist()
    return Angles("polynomial", (tuple(a), tuple(b))), saving(best.ravel())
