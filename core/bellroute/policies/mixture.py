"""Mixtures of options, balanced by a fresh fair coin for every pair: the paper's class.

A pair's coin word serves three ends. Bit 0 flips both servers, which balances them. Bit 1 swaps
the routers' roles, so that it cannot matter whose job tends to land first. The top 53 bits choose
among the options of a mixture.
"""

from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from bellroute.arrays import Ints, Words
from bellroute.errors import InputError


class _Weighted(Protocol):
    @property
    def weight(self) -> float: ...


_Option = TypeVar("_Option", bound=_Weighted)


def check_mixture(options: Sequence[_Weighted]) -> None:
    """Refuse weights that are not probabilities."""
    weights = [option.weight for option in options]
    if not weights or min(weights) < 0 or abs(sum(weights) - 1) > 1e-9:
        raise InputError(f"a mixture's weights must be at least 0 and add up to 1, not {weights}")


def pick(options: Sequence[_Option], word: int) -> _Option:
    """The option that a pair's coin word selects."""
    if len(options) > 1:
        coin = (word >> 11) * 2.0**-53
        for option in options:
            coin -= option.weight
            if coin < 0:
                return option
    return options[-1]


def pick_each(options: Sequence[_Weighted], words: Words) -> Ints:
    """The place of the option that each word selects."""
    places = np.zeros(len(words), np.int64)
    if len(options) > 1:
        coins = (words >> np.uint64(11)).view(np.int64) * 2.0**-53
        for option in options[:-1]:
            coins -= option.weight
            places += coins >= 0
    return places
