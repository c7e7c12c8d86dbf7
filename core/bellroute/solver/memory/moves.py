"""Where the search starts, and the changes that it tries."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from bellroute.arrays import Bytes
from bellroute.model.formulas import Model
from bellroute.policies.memory import MEASURED, Table, rows_of

_ROUTER, _SIZE, _LEAD, _GAP, _LAST = range(5)
# Each kind of move changes all the cells that agree on these axes. Broad moves come first, since
# a small sample can judge them, and those without `_ROUTER` change both routers at once.
_MOVES = (
    (_GAP,),
    (_SIZE, _GAP),
    (_SIZE, _LEAD),
    (_ROUTER, _SIZE, _GAP),
    (_ROUTER, _SIZE, _LEAD),
    (_SIZE, _LEAD, _GAP, _LAST),
    (_ROUTER, _SIZE, _LEAD, _GAP, _LAST),
)
# Sizes are cut where these shares of the work lie above, unless they are few enough for a bin each.
_WORK_ABOVE = (0.8, 0.5, 0.25)
_MAX_SIZES = 6
_GAP_CUTS = (0.4, 1.2, 3.0, 7.0)
# A lead nearer 0 than this is none.
_LEVEL = 1e-9


def size_cuts(model: Model) -> tuple[float, ...]:
    """The first cuts of size. None lies on a size, which rounding could then put either side."""
    cells = model.sizes.cells()
    cuts = cells.cuts
    if len(cuts) >= _MAX_SIZES:
        places = np.searchsorted(cuts, model.sizes.upper_quantile(_WORK_ABOVE, 1))
        cuts = cuts[np.unique(np.minimum(places, len(cuts) - 1))]
    return tuple(float(f"{cut:.6g}") for cut in cuts)


def starts(model: Model) -> Iterator[Table]:
    """Simple rules as tables: a size threshold at each router, and least own work."""
    sizes, lead = size_cuts(model), round(model.sizes.second_moment / 2, 2)
    cuts = sizes, (-lead, -_LEVEL, _LEVEL, lead), _GAP_CUTS
    router, size, ahead, _, _ = np.indices((2, *(len(each) + 1 for each in cuts), 2))
    rules = [_least_work(ahead, tie) for tie in (0, router)]
    for first, second in itertools.combinations_with_replacement(range(1, len(sizes) + 2), 2):
        large = size >= np.where(router, second, first)
        rules += [large, large ^ router, _least_work(ahead, large)]
    for rule in rules:
        # The other router takes about half of a server's load.
        yield Table(*cuts, rows_of(rule.astype(np.int8)), round(1 - model.load / 2, 3))


def _least_work(lead: np.ndarray, tie: np.ndarray | int) -> np.ndarray:
    return np.where(lead == 2, tie, lead > 2)


@functools.lru_cache(maxsize=8)
def moves(shape: tuple[int, ...], measured: bool) -> Bytes:
    """Flat tables, each with −1 in the cells that it leaves alone."""
    axes = np.indices(shape).reshape(len(shape), -1)
    router, last = axes[_ROUTER], axes[_LAST]
    rules = [0 * last, 0 * last + 1, last, 1 - last, router, 1 - router]
    rules += [0 * last + MEASURED, router + MEASURED] * measured
    found: dict[bytes, Bytes] = {}
    for kept in _MOVES:
        group = np.ravel_multi_index(tuple(axes[list(kept)]), [shape[axis] for axis in kept])
        for each, rule in itertools.product(range(group.max() + 1), rules):
            move = np.where(group == each, rule, -1).astype(np.int8)
            found[move.tobytes()] = move
    return np.array(list(found.values()))
