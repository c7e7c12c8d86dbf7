"""What a router knows when it decides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bellroute.arrays import Bytes, Floats, Ints, Words
from bellroute.model.fleet import FLEET, Fleet, link_seed
from bellroute.randomness import RandomStream

if TYPE_CHECKING:
    from bellroute.simulator.block import Block


class Coins:
    """What a link's two routers agree on before a run: their place, and coins by pair index."""

    def __init__(self, seed: int, fleet: Fleet = FLEET, link: int = 0) -> None:
        self.fleet, self.link, seed = fleet, link, link_seed(seed, link)
        self.pair = RandomStream(seed, "pair")
        self.own = tuple(RandomStream(seed, f"own/{side}") for side in FLEET.sides)
        self._seed = seed
        # Any number of further shared sequences, by number.
        self.shared = cache(lambda number: RandomStream(seed, f"shared/{number}"))


@dataclass(slots=True)
class Job:
    """One request, as its own router sees it.

    Attributes:
        side: 0 at the first router of a link (A, C, ...) and 1 at the second (B, D, ...).
        size: The request's service time (or its estimate) in model units, in which the mean is 1.
        pair_index: Two requests with the same index are a pair.
        time: Model time since the run began.
    """

    side: int
    size: float
    pair_index: int
    time: float
    _coins: Coins

    @property
    def fleet(self) -> Fleet:
        """The `routers`, `servers` and `slots`, and an array of each server's `speed`."""
        return self._coins.fleet

    def scheduled(self, turn: int) -> int:
        """The server at this place in the link's schedule, which gives each its share."""
        return int(self._coins.fleet.scheduled(self._coins.link, turn))

    def shared_coin(self, number: int = 0) -> float:
        """A number in [0, 1) that is the same at both routers and fresh for every pair index."""
        return self._coins.shared(number).uniform(self.pair_index)

    def own_coin(self) -> float:
        """A number in [0, 1) that is independent of the other router's."""
        return self._coins.own[self.side].uniform(self.pair_index)


@dataclass(eq=False)
class Jobs:
    """Many requests, each router's in order of arrival: `Job` with a NumPy array for each value."""

    side: Bytes
    size: Floats
    pair_index: Ints
    time: Floats
    _coins: Coins
    # All that the simulator knows, for the policies that no router can run.
    _block: "Block"

    @property
    def fleet(self) -> Fleet:
        """As `Job.fleet`."""
        return self._coins.fleet

    def scheduled(self, turns: Ints) -> Ints:
        """`Job.scheduled` for many places."""
        if self.fleet.alternates:
            return turns & 1
        return np.asarray(self.fleet.scheduled(self._coins.link, turns))

    def __len__(self) -> int:
        return len(self.side)

    def __iter__(self) -> Iterator[Job]:
        columns = (self.side, self.size, self.pair_index, self.time)
        return map(Job, *(column.tolist() for column in columns), repeat(self._coins))

    def shared_coin(self, number: int = 0) -> Floats:
        """`Job.shared_coin` of each request."""
        return self._drawn(self._coins.shared(number).uniforms)

    def own_coin(self) -> Floats:
        """`Job.own_coin` of each request."""
        a, b = (self._drawn(stream.uniforms) for stream in self._coins.own)
        return np.where(self.side, b, a)

    def _words(self) -> tuple[Words, Ints, int]:
        """The shared coin words of a range of pair indexes, each row's index, and the first."""
        first, count, known = self._block.indexes.start, len(self._block.indexes), self._block.words
        if self._coins._seed not in known:
            known[self._coins._seed] = self._coins.pair.words(first, count)
        return known[self._coins._seed], self.pair_index, first

    def _own_words(self) -> Ints:
        words, index, first = self._words()
        return words.view(np.int64)[index - first]

    def _drawn(self, draw: Callable[[int, int], NDArray[Any]]) -> NDArray[Any]:
        indexes = self._block.indexes
        return draw(indexes.start, len(indexes)).take(self.pair_index - indexes.start)

    def _select(self, rows: Ints | slice) -> "Jobs":
        columns = self.side[rows], self.size[rows], self.pair_index[rows], self.time[rows]
        return Jobs(*columns, self._coins, self._block)
