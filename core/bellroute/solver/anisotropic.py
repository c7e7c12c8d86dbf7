"""The routing game on a pair whose two best correlations differ, in the `ratio` t₂/t₁.

Turning both sides alike now changes the value. docs/mathematics.md has the argument.
"""

import itertools

import numpy as np
from scipy import spatial

from bellroute.arrays import Floats
from bellroute.solver.anderson import ascend
from bellroute.solver.hull import Point
from bellroute.solver.rank_two import RankTwoGame

_MAX_CUT_ROUNDS = 40
_CUTS_A_ROUND = 40


def best(
    game: RankTwoGame, price: float, ratio: float, isotropic: Floats, cut: int
) -> Point[Floats]:
    """The best angles found from two starts: the optimum at ratio 1, and B's classical `cut`."""
    kernel = game.kernel(price, ratio)

    def respond(line: Floats) -> tuple[Floats, float]:
        own = game.moments(response := kernel * game.moments(line))
        following = kernel * own
        return following / (np.abs(following).sum() + 1e-300), float(np.vdot(response, own))

    a, b = game.moments(isotropic)
    # The direction that earns most is turned onto the stronger axis.
    (xx, xy), (yx, yy) = game.kernel(price) * a @ b.T
    turn = np.arctan2(xy + yx, xx - yy) / 2
    aligned = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]) @ isotropic[1]
    edge = (game.u[min(cut, len(game.u) - 1)] + game.u[max(cut - 1, 0)]) / 2
    starts = aligned, np.array([[-edge, 1], [-0.3 * edge, 0]])
    line = max((ascend(respond, start) for start in starts), key=lambda end: respond(end)[1])
    return game.play(np.array([kernel * game.moments(line), line]), price, ratio)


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
    corners = [each for each in itertools.product((-1, 0, 1), repeat=4) if any(each)]
    lines, kernel = (
        np.reshape(corners, (-1, 2, 2)) @ np.linalg.inv(basis).T,
        game.kernel(price, ratio),
    )
    # Mirroring either axis changes nothing, so a little over a quarter of the set will do.
    faces = np.array([[-1, 0, 0, 0, -0.01], [0, 0, -1, 0, -0.01]])
    lowest, reached = np.inf, 0.0
    for _ in range(_MAX_CUT_ROUNDS):
        lengths = (lines * game.moments(lines)).sum(axis=(1, 2))
        normals = (lines @ basis.T).reshape(-1, 4)
        scale = np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
        faces = np.concatenate([faces, np.column_stack([normals, -lengths]) / scale])
        try:
            polytope = spatial.HalfspaceIntersection(faces, np.zeros(4))
        except spatial.QhullError:
            break
        responses = kernel * (polytope.intersections.reshape(-1, 2, 2) @ basis)
        own = game.moments(responses)
        values = (responses * own).sum(axis=(1, 2))
        lowest = min(lowest, float(values.max()))
        lines = kernel * own[np.argsort(-values)[:_CUTS_A_ROUND]]
        reached = max(reached, float((lines * game.moments(lines)).sum(axis=(1, 2)).max()))
        if lowest <= reached + tolerance:
            break
    return lowest
