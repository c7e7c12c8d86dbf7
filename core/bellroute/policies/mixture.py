"""Mixtures of options, balanced by a fresh fair coin for every pair: the paper's class.

A pair's coin word serves three ends. Bit 0 flips both servers, which balances them. Bit 1 swaps
the routers' roles, so that it cannot matter whose job tends to land first. The top 53 bits choose
among the options of a mixture.
"""

from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple, Protocol, TypeVar

import numpy as np
from pydantic import Field

from bellroute.arrays import Bytes, Floats, Ints, Words
from bellroute.compiled import lazy_kernel
from bellroute.errors import InputError

# The sizes, in rising order, at which router A's choice changes, and B's. An option that has them
# is for joint sizes, so its roles are never swapped.
Steps = Annotated[
    tuple[tuple[float, ...], tuple[float, ...]] | None, Field(exclude_if=lambda steps: not steps)
]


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


@lazy_kernel
def _drawn(drawn: Draws) -> Ints:
    found = np.empty((2, len(drawn.pair_index)), np.int64)
    for row in range(len(drawn.pair_index)):
        found[0, row], found[1, row] = drawn.draw(row)
    return found


def stepped(
    options: Sequence[_Option], drawn: Draws, sides: Bytes, sizes: Floats
) -> Iterator[tuple[_Option, int, Ints, Ints, Ints]]:
    """For each option with steps and each router: its rows, their steps and their coin words."""
    for place, option in enumerate(options):
        for side, cuts in enumerate(option.steps or ()):
            words, chosen = _drawn(drawn)
            rows = np.flatnonzero((chosen == place) & (sides == side))
            yield option, side, rows, np.searchsorted(cuts, sizes[rows], "right"), words[rows]


def draws(options: Sequence[_Weighted], words: Words, index: Ints, first: int = 0) -> Draws:
    """The draws of a mixture of these options."""
    return Draws(
        np.array([each.weight for each in options], float), words.view(np.int64), index, first
    )
