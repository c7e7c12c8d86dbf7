"""Best responses in turn, sped up by Anderson's extrapolation.

SciPy's fixed-point solvers can end on a saddle point. Here a jump must lose no value.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bellroute.arrays import Floats

_Point = TypeVar("_Point", complex, Floats)
_MAX_ROUNDS = 300


def _dot(a: _Point, b: _Point) -> float:
    return (a * b.conjugate()).real if isinstance(a, complex) else float(np.vdot(a, b))


def _extrapolate(history: list[tuple[_Point, _Point]]) -> _Point:
    """The affine mix of three images whose residuals, mixed alike, are least."""
    (image0, r0), (image1, r1), (image, r) = history
    u, v = r1 - r, r0 - r
    length = _dot(u, u) + 1e-300
    along, first = _dot(u, v) / length, _dot(u, r) / length
    across = v - along * u
    width = _dot(across, across)
    second = _dot(across, r) / width if width > 1e-18 * _dot(v, v) else 0.0
    return image - (first - along * second) * (image1 - image) - second * (image0 - image)


def ascend(
    respond: Callable[[_Point], tuple[_Point, float]],
    point: _Point,
    limit: Callable[[_Point, _Point], _Point] = lambda guess, _: guess,
) -> _Point:
    """A fixed point of `respond`, which gives the next point and this one's value.

    `limit` shortens a jump if need be, given where it would end and where it starts.
    """
    following, value = respond(point)
    history: list[tuple[_Point, _Point]] = []
    for _ in range(_MAX_ROUNDS):
        step = following - point
        if not 1e-22 * _dot(point, point) < _dot(step, step) < 1e200:
            break
        history = history[-2:]
        history.append((following, step))
        if len(history) == 3:
            guess = limit(_extrapolate(history), following)
            after, guess_value = respond(guess)
            if guess_value >= value - 1e-14 * abs(value):
                point, following, value = guess, after, guess_value
                continue
            history = history[-1:]
        point = following
        following, value = respond(point)
    return point
