"""Routing by the general solver, for any joint sizes and any order of service.

It answers as `optimal.Solver` does, which is the fast path for independent sizes in random order.
"""

from collections.abc import Callable

import numpy as np

from bellroute.arrays import Floats
from bellroute.games.game import Game
from bellroute.games.routing import SPLIT, JointSizes, random_order, routing_game
from bellroute.games.strategy import GameStrategy
from bellroute.quantum.link import Link, Quality
from bellroute.solver.entangled import GameSolver
from bellroute.solver.hull import Hull, Mixture, Point

# As a share of E[w].
_TOLERANCE = 1e-9
_NO_PAIRS = Quality(np.ones(1), np.zeros(1))


class TableSolver:
    """Solves the routing game of these sizes at any split.

    A strategy is balanced once a fair shared coin flips both servers, which changes no split.
    """

    def __init__(
        self,
        load: float,
        sizes: JointSizes,
        behind: Callable[[Floats, Floats], Floats] = random_order,
    ) -> None:
        self._free = routing_game(load, 0.0, sizes, behind)
        self._mean_benefit = float(self._free.weights[:, :, 0, 1].sum())
        self._classical = self._hull(Link(), _NO_PAIRS)

    def _priced(self, price: float) -> Game:
        free = self._free
        return Game(free.payoffs - price * SPLIT, free.chances, free.inputs)

    def _hull(self, link: Link, quality: Quality) -> Hull[GameStrategy | None]:
        def best_at(price: float) -> Point[GameStrategy | None]:
            strategy, _ = GameSolver(self._priced(price)).entangled(link, quality)
            played = strategy.mean_behaviour()
            split = float((self._free.chances * (played * SPLIT).sum(axis=(2, 3))).sum())
            return Point(split, self._free.value(played), strategy, price)

        never, always = (
            Point[GameStrategy | None](p, p * self._mean_benefit, None) for p in (0, 1)
        )
        return Hull(best_at, (never, always), _TOLERANCE * self._mean_benefit)

    def classical(self, split: float) -> Mixture[GameStrategy | None]:
        """The best classical mixture. A strategy of None never splits, or always does."""
        return self._classical.at(split)

    def entangled(self, split: float, link: Link, quality: Quality) -> Mixture[GameStrategy | None]:
        """The best mixture found on this link."""
        return self._hull(link, quality).at(split)

    def classical_price(self, split: float) -> float:
        """The slope of the classical hull at this split."""
        return self.classical(split).price

    def game(self, split: float) -> Game:
        """The routing game at this split's price."""
        return self._priced(self.classical_price(split))

    def gain(self, split: float, link: Link, quality: Quality) -> float:
        """The classical wait less the entangled wait."""
        gain = self.entangled(split, link, quality).saving - self.classical(split).saving
        return gain if gain > 10 * _TOLERANCE * self._mean_benefit else 0.0
