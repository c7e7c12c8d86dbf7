"""A game: each of two sides sees an input and picks an action, and they share a payoff."""

import importlib
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from bellroute.arrays import Floats, RealArray, StoredArrays, real_array
from bellroute.errors import InputError

LABEL_COLUMNS = ("input_a", "input_b", "action_a", "action_b")
MAX_CELLS = 1_000_000
MAX_INPUTS = 1_000
MAX_ACTIONS = 64
MAX_PAYOFF = 1e100
# Chances written to five decimals, such as nine of 0.11111, still count as summing to 1.
_CHANCE_TOLERANCE = 1e-4

# Side A's labels, and side B's.
Labels = tuple[tuple[str, ...], tuple[str, ...]]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Game(StoredArrays):
    """The chance of each pair of inputs (x, y), and a payoff for each pair of actions (a, b).

    Attributes:
        payoffs: An array indexed by x, y, a and b. More is better.
        chances: An array indexed by x and y. Unless given, all pairs are equally likely.
        inputs: Side A's labels and side B's. Unless given, they are "0", "1" and so on.
        actions: The same for actions.
    """

    payoffs: RealArray
    chances: RealArray
    inputs: Labels
    actions: Labels

    def __init__(
        self,
        payoffs: ArrayLike,
        chances: ArrayLike | None = None,
        inputs: Sequence[Sequence[object]] | None = None,
        actions: Sequence[Sequence[object]] | None = None,
    ) -> None:
        if isinstance(payoffs, str | os.PathLike):
            raise InputError("Game takes an array of payoffs: Game.read takes a file", "game")
        payoffs = real_array(payoffs)
        shape = payoffs.shape
        chances = np.ones(shape[:2]) / math.prod(shape[:2]) if chances is None else chances
        inputs, actions = inputs or [*map(range, shape[:2])], actions or [*map(range, shape[2:])]
        self.__dict__.update(payoffs=payoffs, chances=real_array(chances))
        for name, sides in (("inputs", inputs), ("actions", actions)):
            self.__dict__[name] = tuple(tuple(map(str, side)) for side in sides)
        self.__post_init__()

    def __post_init__(self) -> None:
        shape, chances = self.payoffs.shape, self.chances
        if len(shape) != 4 or 0 in shape or chances.shape != shape[:2]:
            raise InputError(
                "payoffs must be indexed by both inputs and both actions, and chances by both "
                f"inputs: their shapes are {shape} and {chances.shape}"
            )
        check_size(shape)
        for column, labels, count in zip(LABEL_COLUMNS, self.labels, shape, strict=True):
            if not len(labels) == len(set(labels)) == count:
                raise InputError(f"{column} needs {count} labels, all different")
        for cell in np.argwhere(~(np.abs(self.payoffs) <= MAX_PAYOFF)):
            name = cell_name(self.labels, cell)
            raise InputError(f"the payoff for {name} must be finite, and within ±{MAX_PAYOFF:g}")
        for pair in np.argwhere(~((chances >= 0) & (chances <= 1))):
            raise InputError(f"the chance of {cell_name(self.labels, pair)} must be from 0 to 1")
        if abs((total := chances.sum()) - 1) > _CHANCE_TOLERANCE:
            hint = ": if they are rounded, write them as 1/3" * bool(abs(total - 1) < 0.05)
            raise InputError(f"the chances of the pairs of inputs sum to {total:.6g}, not 1{hint}")
        if abs(total - 1) > 1e-12:
            self.__dict__["chances"] = real_array(chances / total)

    @staticmethod
    def read(path: str | os.PathLike[str]) -> "Game":
        """The game in a table with input_a, input_b, action_a, action_b, payoff and chance."""
        # On use, because services load this module and the reader loads Polars.
        return cast(Game, importlib.import_module("bellroute.games.table").read_game(path))

    @property
    def labels(self) -> tuple[tuple[str, ...], ...]:
        """The labels along each axis of `payoffs`."""
        return (*self.inputs, *self.actions)

    @property
    def weights(self) -> Floats:
        """Each payoff times the chance of its inputs."""
        return self.chances[:, :, None, None] * self.payoffs

    @property
    def oracle(self) -> float:
        """The mean payoff of two sides that see both inputs."""
        return float(self.weights.max(axis=(2, 3)).sum())

    def value(self, behaviour: Floats) -> float:
        """The mean payoff of a strategy that plays (a, b) on (x, y) with these chances."""
        return float((self.weights * behaviour).sum())

    def rows(self) -> Iterator[dict[str, Any]]:
        """The table that `read` takes."""
        for cell, labels in zip(
            np.ndindex(self.payoffs.shape), itertools.product(*self.labels), strict=True
        ):
            numbers = {"payoff": float(self.payoffs[cell]), "chance": float(self.chances[cell[:2]])}
            yield dict(zip(LABEL_COLUMNS, labels, strict=True)) | numbers

    def __repr__(self) -> str:
        return "Game({} × {} inputs, {} × {} actions)".format(*self.payoffs.shape)


def check_size(shape: Sequence[int]) -> None:
    """Refuse a game with this many inputs and actions if it is past the limits."""
    if max(shape[:2]) > MAX_INPUTS or max(shape[2:]) > MAX_ACTIONS or math.prod(shape) > MAX_CELLS:
        raise InputError(
            "the game has {:,} × {:,} inputs and {:,} × {:,} actions".format(*shape)
            + f": the limits are {MAX_INPUTS:,} inputs and {MAX_ACTIONS} actions a side, and "
            f"{MAX_CELLS:,} payoffs in all"
        )


def cell_name(labels: Sequence[Sequence[str]], cell: Any) -> str:
    """A pair of inputs, or a pair with both actions, as an error names it."""
    parts = zip(LABEL_COLUMNS, labels, cell, strict=False)
    return ", ".join(f"{column} {names[place][:40]!r}" for column, names, place in parts)
