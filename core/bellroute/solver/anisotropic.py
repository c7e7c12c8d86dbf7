"""The routing game on a pair whose two best correlations differ, in the `ratio` t₂/t₁.

Then E[ab] = a₁b₁ + ratio · a₂b₂, for unit vectors in the routers' planes. As in `rank_two`, a best
response is the direction of p + s · u for two complex numbers (p, s), here called a line, but
turning both sides alike now changes the value. docs/mathematics.md has the argument.
"""

import cmath
import itertools

import numpy as np
from numpy.typing import NDArray
from scipy import spatial

from bellroute.arrays import Floats
from bellroute.solver.hull import Point
from bellroute.solver.rank_two import Directions, RankTwoGame

_Lines = NDArray[np.complex128]

_MAX_ROUNDS = 150
_HISTORY = 4
_MAX_CUT_ROUNDS = 40
_CUTS_A_ROUND = 40


def _moments(game: RankTwoGame, lines: _Lines) -> tuple[_Lines, Floats]:
    """(E[b], E[b·u]) for the direction b of each line, and the line's mean length."""
    vectors = lines[..., :1] + lines[..., 1:] * game.u
    lengths = np.sqrt(vectors.real**2 + vectors.imag**2 + 1e-300)
    return (vectors * (1 / lengths)) @ game.features.T, lengths @ game.features[0]


def _best_response(game: RankTwoGame, price: float, ratio: float, moments: _Lines) -> _Lines:
    """The best response to a side with these moments. Its mean length is the game's value."""
    scaled = moments.real + 1j * ratio * moments.imag
    return np.asarray(scaled * np.array([game.kappa(price), -game.c]))


def _seesaw(game: RankTwoGame, price: float, ratio: float, line: _Lines) -> tuple[float, _Lines]:
    """B's line after alternating best responses, with Anderson's extrapolation, and its value."""

    def respond(line: _Lines) -> tuple[float, _Lines]:
        own, value = _moments(game, _best_response(game, price, ratio, _moments(game, line)[0]))
        following = _best_response(game, price, ratio, own)
        return float(value), following / (np.abs(following).sum() + 1e-300)

    value, following = respond(line)
    history: list[_Lines] = []
    for _ in range(_MAX_ROUNDS):
        if np.abs(following - line).sum() < 1e-9:
            break
        history = [*history[1 - _HISTORY :], np.concatenate([following, following - line])]
        if len(history) > 1:
            steps = (np.array(history[:-1]) - history[-1]).view(float)
            weights = np.linalg.lstsq(steps[:, 4:].T, history[-1][2:].view(float), rcond=1e-9)[0]
            guess = following - (weights @ steps[:, :4]).view(complex)
            guess_value, after = respond(guess)
            if guess_value >= value - 1e-14 * abs(value):
                line, value, following = guess, guess_value, after
                continue
            history = history[-1:]
        line = following
        value, following = respond(line)
    return value, line


def play(game: RankTwoGame, strategy: Directions, price: float, ratio: float) -> Point[Directions]:
    """What a strategy achieves at this ratio, whichever it was solved for."""
    lines = np.array(
        [[strategy.offset, -strategy.slope], [-strategy.b * strategy.turn, strategy.turn]]
    )
    a, b = _moments(game, lines)[0]
    both, scaled = (a.real * b.real + ratio * a.imag * b.imag).tolist()
    return game.point(both, scaled, strategy, price)


def best(
    game: RankTwoGame, price: float, ratio: float, isotropic: Directions, cut: int
) -> Point[Directions]:
    """The best angles found from two starts: the optimum at ratio 1, and B's classical `cut`."""
    line = np.array([-isotropic.b, 1])
    a, b = _moments(game, np.array([[isotropic.offset, -isotropic.slope], line]))[0]
    # The direction that earns most is turned onto the stronger axis.
    aligned = line * cmath.exp(
        -0.5j * cmath.phase(complex(_best_response(game, price, 1.0, a) @ b))
    )
    edge = game.u[min(cut, len(game.u) - 1)] + game.u[max(cut - 1, 0)]
    starts = aligned, np.array([-edge / 2 * (1 + 0.3j), 1])
    _, line = max((_seesaw(game, price, ratio, each) for each in starts), key=lambda end: end[0])
    offset, slope = _best_response(game, price, ratio, _moments(game, line)[0]).tolist()
    constant, turn = line.tolist()
    turn = turn or 1e-100
    return play(game, Directions(-constant / turn, offset, -slope, turn), price, ratio)


def bound(game: RankTwoGame, price: float, ratio: float, tolerance: float) -> float:
    """A value of G that no choice of axes exceeds, within about `tolerance` of the best.

    The moments that B can reach are a convex set in four dimensions, and the value of A's best
    response is convex in them. So over any polytope around that set it is greatest at a vertex.
    Each line gives one face. The best responses to the highest vertices cut those vertices off.
    """
    mean = float(game.features[0] @ game.u)
    spread = float(game.features[0] @ np.abs(game.u - mean)) or 1.0
    # In these coordinates the set is about as wide one way as another.
    basis = np.array([[1, mean], [0, spread]])
    corners = np.array(
        [each for each in itertools.product((-1.0, 0.0, 1.0), repeat=4) if any(each)]
    )
    lines = corners.view(complex) @ np.linalg.inv(basis).T
    # Mirroring either axis changes nothing, so a little over a quarter of the set will do.
    faces = np.array([[-1, 0, 0, 0, -0.01], [0, -1, 0, 0, -0.01]])
    lowest, reached = np.inf, 0.0
    for _ in range(_MAX_CUT_ROUNDS):
        lengths = _moments(game, lines)[1]
        normals = np.ascontiguousarray(lines @ basis.T).view(float)
        scale = np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
        faces = np.concatenate([faces, np.column_stack([normals, -lengths]) / scale])
        try:
            polytope = spatial.HalfspaceIntersection(faces, np.zeros(4))
        except spatial.QhullError:
            break
        vertices = np.ascontiguousarray(polytope.intersections).view(complex) @ basis
        own, values = _moments(game, _best_response(game, price, ratio, vertices))
        lowest = min(lowest, float(values.max()))
        lines = _best_response(game, price, ratio, own[np.argsort(-values)[:_CUTS_A_ROUND]])
        reached = max(reached, float(_moments(game, lines)[1].max()))
        if lowest <= reached + tolerance:
            break
    return lowest
