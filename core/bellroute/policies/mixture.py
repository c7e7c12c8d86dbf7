"""Mixtures of options, balanced by a fresh fair coin for every pair: the paper's class.

A pair's coin word serves three ends. Bit 0 flips both servers, which balances them. Bit 1 swaps
the routers' roles, so that it cannot matter whose job tends to land first. The top 53 bits choose
among the options of a mixture.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Protocol, TypeVar

import numpy as np
from pydantic import Field

from bellroute.arrays import Floats, Ints, Words
from bellroute.errors import InputError

# In an array of outcomes, where 0 is no pair: there was one, and this router detected nothing.
NOT_DETECTED = 2
# The loads to solve for that a study tries, where no formula says which is best.
LOADS = (0.01, 0.2, 0.5, 0.8, 0.95)

_Value = TypeVar("_Value")
# Router A's values and router B's. A file leaves out the field if there are none.
ByRouter = Annotated[
    tuple[tuple[_Value, ...], tuple[_Value, ...]] | None, Field(exclude_if=lambda both: not both)
]
# The sizes, in rising order, at which a router's choice changes. The routers' sizes or detectors
# may differ, so the roles of an option that has steps are never swapped.
Steps = ByRouter[float]


class _Weighted(Protocol):
    @property
    def weight(self) -> float: ...
    @property
    def steps(self) -> Steps: ...


_Option = TypeVar("_Option", bound=_Weighted)


def check_mixture(options: Sequence[_Weighted]) -> None:
    """Refuse weights that are not probabilities."""
    weights = [option.weight for option in options]
    if not weights or min(weights) < 0 or abs(sum(weights) - 1) > 1e-9:
        raise InputError(f"a mixture's weights must be at least 0 and add up to 1, not {weights}")
    if any(list(cuts) != sorted(cuts) for option in options for cuts in option.steps or ()):
        raise InputError("a router's steps must be in rising order")


def pick(options: Sequence[_Option], word: int) -> _Option:
    """The option that a pair's coin word selects."""
    if len(options) > 1:
        coin = (word >> 11) * 2.0**-53
        for option in options:
            coin -= option.weight
            if coin < 0:
                return option
    return options[-1]


class Draws(NamedTuple):
    """`pick` for kernels. Row i has the word at `pair_index[i] - first`."""

    weights: Floats
    words: Ints
    pair_index: Ints
    first: int

    def draw(self, row: int) -> tuple[int, np.uint64]:
        """A row's word, and the place of the option that it selects."""
        word, place = self.words[np.uint64(self.pair_index[row] - self.first)], 0
        coin = (word >> 11 & (1 << 53) - 1) * 2.0**-53
        for each in range(len(self.weights) - 1):
            coin -= self.weights[each]
            place += coin >= 0
        return word, np.uint64(place)


def draws(options: Sequence[_Weighted], words: Words, index: Ints, first: int = 0) -> Draws:
    """The draws of a mixture of these options."""
    return Draws(
        np.array([each.weight for each in options], float), words.view(np.int64), index, first
    )


def padded(options: Sequence[Sequence[Sequence[float]]], fill: float, least: int = 1) -> Floats:
    """Each option's numbers for each role, as one array with at least this many columns."""
    width = max(least, *(len(role) for roles in options for role in roles))
    rows = [[[*role, *[fill] * (width - len(role))] for role in roles] for roles in options]
    return np.array(rows, float)
