"""An upper bound on every quantum strategy, of any dimension. docs/mathematics.md has the proof.

The hierarchy is that of Navascués, Pironio and Acín (New Journal of Physics 10, 073013).
"""

import itertools
import math
from collections.abc import Iterator

import clarabel
import numpy as np
from scipy import sparse

from bellroute.arrays import Floats
from bellroute.randomness import generator

# For each level: the longest word of one side, the longest of both together, and the most rows
# that are worth the time, which grows as their sixth power.
_LEVELS = {
    "NPA level 1": (1, 1, 64),
    "NPA level 1+AB": (1, 2, 64),
    "NPA level 2": (2, 2, 45),
    "NPA level 3": (3, 3, 45),
}
_TSIRELSON = "Tsirelson's program"
_MAX_TSIRELSON_ROWS = 32

# A product of one side's projectors, each named by its input and its action.
_Word = tuple[tuple[int, int], ...]


def _product(left: _Word, right: _Word) -> _Word | None:
    """left† · right, or None if that is zero."""
    if left and right and left[0][0] == right[0][0]:
        return left[::-1] + right[1:] if left[0] == right[0] else None
    return left[::-1] + right


def _words(side: tuple[int, ...], length: int) -> Iterator[_Word]:
    """The words of a side with these inputs and actions. The last action needs no projector."""
    inputs, actions = side
    letters = list(itertools.product(range(inputs), range(actions - 1)))
    for word in itertools.product(letters, repeat=length):
        if all(one[0] != two[0] for one, two in itertools.pairwise(word)):
            yield word


def _rows(shape: tuple[int, ...], each: int, both: int) -> Iterator[tuple[_Word, _Word]]:
    for first, second in itertools.product(range(each + 1), repeat=2):
        if first + second <= both:
            for word in _words(shape[::2], first):
                yield from ((word, other) for other in _words(shape[1::2], second))


def _expansion(inputs: int, actions: int) -> Floats:
    """Each input's and action's projector, as a sum of the identity and the words of length 1."""
    own = np.vstack([np.eye(actions - 1), -np.ones(actions - 1)])
    identity = np.tile(np.eye(actions)[-1], inputs)
    return np.column_stack([identity, np.kron(np.eye(inputs), own)]).reshape(inputs, actions, -1)


def _program(weights: Floats, rows: list[tuple[_Word, _Word]]) -> float:
    """The bound from the moment matrix Γ of these words, which holds however roughly it is solved.

    For any symmetric Z, the value is tr(Z Γ) short of a sum over the moments, each within ±1.
    """
    size, moments = len(rows), {((), ()): 0}
    lower = np.tril_indices(size)
    entries = []
    for place, (i, j) in enumerate(zip(*lower, strict=True)):
        a, b = _product(rows[i][0], rows[j][0]), _product(rows[i][1], rows[j][1])
        if a is not None and b is not None:
            # A moment and its adjoint have the same real part, and the real part is enough.
            key = min((a, b), (a[::-1], b[::-1]))
            entries.append((place, moments.setdefault(key, len(moments))))  # type: ignore[arg-type]
    places, numbers = np.transpose(entries)
    # Clarabel lists a triangle, with the entries off the diagonal times √2.
    scale = np.where(lower[0] == lower[1], 1, math.sqrt(2))
    gamma = sparse.csc_array((scale[places], (places, numbers)), (len(scale), len(moments)))
    sides = weights.shape[::2], weights.shape[1::2]
    terms = np.einsum("xyab,xai,ybj->ij", weights, *(_expansion(*s) for s in sides), optimize=True)
    gains = np.zeros(len(moments))
    singles = itertools.product(*([(), *_words(side, 1)] for side in sides))
    gains[[moments[key] for key in singles]] = terms.ravel()  # type: ignore[index]

    settings, free = clarabel.DefaultSettings(), len(moments) - 1
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    cones = [clarabel.PSDTriangleConeT(size)]
    constant = gamma[:, [0]].toarray().ravel()
    problem = sparse.csc_array((free, free)), -gains[1:], -gamma[:, 1:], constant, cones
    dual = np.nan_to_num(clarabel.DefaultSolver(*problem, settings).solve().z)

    matrix = np.zeros((size, size))
    matrix[lower] = dual / scale
    rest = gains + gamma.T @ dual
    return float(rest[0] + np.abs(rest[1:]).sum() - size * min(np.linalg.eigvalsh(matrix)[0], 0))


def correlator(weights: Floats) -> Floats | None:
    """The matrix M for which the mean payoff is Σ M[x, y] E[ab | x, y] plus a constant, if any.

    There is one where each side has two actions, a and b = ±1, and only their agreement matters.
    """
    if weights.shape[2:] != (2, 2):
        return None
    sign = np.array([1, -1])
    biases = np.einsum("xyab,a->x", weights, sign), np.einsum("xyab,b->y", weights, sign)
    unbiased = sum(np.abs(each).sum() for each in biases) <= 1e-13 * np.abs(weights).sum()
    return weights @ sign @ sign / 4 if unbiased else None


def tsirelson_bound(matrix: Floats) -> float:
    """Tsirelson's bound on Σ M[x, y] E[ab], with no need of an interior-point method.

    For any positive s and t it is at most σ √(Σs Σt), where σ is the norm of M/√(s t). That is
    tight when s and t are the lengths of the best responses between unit vectors.
    """
    vectors = generator(0, "tsirelson").normal(size=(matrix.shape[1], 12))
    floor = 1e-12 * np.abs(matrix).sum() / sum(matrix.shape) + 1e-100
    lengths = [np.ones(1)] * 2
    for _, side in itertools.product(range(300), (0, 1)):
        vectors = (matrix.T if side else matrix) @ vectors
        lengths[side] = np.linalg.norm(vectors, axis=1) + floor
        vectors /= lengths[side][:, None]
    norm = np.linalg.norm(matrix / np.sqrt(np.outer(*lengths)), 2)
    return float(norm * math.sqrt(lengths[0].sum() * lengths[1].sum()))


def quantum_bound(weights: Floats, enough: float = -math.inf) -> tuple[float, str]:
    """A value that no quantum strategy exceeds, and the name of the method that gave it.

    Levels are tried in turn while their size allows, until the bound is down to `enough`.
    """
    best = float(weights.max(axis=(2, 3)).sum()), "the oracle's value"
    matrix = correlator(weights)
    if matrix is not None and sum(matrix.shape) > _MAX_TSIRELSON_ROWS:
        return min(best, (float(weights.sum()) / 4 + tsirelson_bound(matrix), _TSIRELSON))
    for name, (each, both, most) in _LEVELS.items():
        rows = list(itertools.islice(_rows(weights.shape, each, both), most + 1))
        if best[0] <= enough or not 1 < len(rows) <= most:
            break
        if matrix is not None:
            return min(best, (_program(weights, rows), _TSIRELSON))
        if (bound := _program(weights, rows)) < best[0] - 1e-9:
            best = bound, name
    return best
