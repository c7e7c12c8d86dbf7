"""The routing game at a price ν as a table, for any joint sizes and any order of service.

It answers as `RankTwoGame` does, which is the fast path for independent sizes in random order.
"""

from collections.abc import Callable

import numpy as np

from bellroute.arrays import Floats
from bellroute.games.game import Game
from bellroute.model.formulas import SERVERS, product_weight
from bellroute.model.joint_sizes import JointSizes
from bellroute.policies.classical import Thresholds
from bellroute.policies.entangled import Angles
from bellroute.randomness import generator
from bellroute.solver.anderson import ascend
from bellroute.solver.classical import best_classical
from bellroute.solver.hull import AnyStrategy, Point
from bellroute.solver.rank_two import Cuts, PricedGame

_STARTS, _FIRST_ROUNDS = 24, 25
_Behind = Callable[[Floats, Floats], Floats]


class TableGame(PricedGame):
    """A classical strategy is a bit for each input, and an entangled one A's 2θ and then B's.

    A split saves w = c·xy + behind(x, y), in mean sizes. A bin pays the mean of w over its pairs,
    so a strategy's value is its true one: binning only limits what a router can tell apart.
    """

    def __init__(self, load: float, sizes: JointSizes, behind: _Behind = SERVERS.behind) -> None:
        x, y = (each / sizes.mean for each in sizes.sizes)
        worth = product_weight(load) * x * y + behind(x, y)
        self._sizes, self._chances, self._worth = sizes, sizes.table(1.0), sizes.table(worth)
        self.mean_benefit, self._inputs_a = float(self._worth.sum()), len(self._chances)
        falling = np.argsort(-worth)
        self._falling = -worth[falling]
        shares = np.array([sizes.chances, sizes.chances * worth])[:, falling]
        self._above = np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0)))

    def game(self, price: float) -> Game:
        """The table that pays w − `price` for a split and 0 for a bunch, with sizes as inputs."""
        chances, labels = self._chances, (self._sizes.labels(0), self._sizes.labels(1))
        worth = self._worth / np.where(chances > 0, chances, 1)
        return Game((worth - price)[:, :, None, None] * (1 - np.eye(2)) + 0.0, chances, labels)

    def _point(self, agreement: Floats, strategy: AnyStrategy, price: float) -> Point[AnyStrategy]:
        split, saving = (np.vdot(each, 1 - agreement) / 2 for each in (self._chances, self._worth))
        return Point(float(split), float(saving), strategy, price)

    def oracle(self, price: float) -> Point[None]:
        """Split exactly the pairs with w > ν."""
        split, saving = self._above[:, np.searchsorted(self._falling, -price)].tolist()
        return Point(split, saving, None, price)

    def classical(self, price: float) -> Point[Cuts]:
        """The best two maps from input to server."""
        matrix = price * self._chances - self._worth
        _, a, b = best_classical(matrix[:, :, None, None] * (2 * np.eye(2) - 1))
        first, second = (int(each @ 2 ** np.arange(len(each))) for each in (a, b))
        return self._point(np.where(a[:, None] == b, 1.0, -1.0), (first, second, False), price)

    def play(self, turns: Floats, price: float, ratio: float = 1.0) -> Point[Floats]:
        """What a strategy achieves at this ratio, whichever it was solved for."""
        a, b = np.split(np.column_stack([np.cos(turns), np.sin(turns)]), [self._inputs_a])
        return self._point(a * [1, ratio] @ b.T, turns, price)

    def entangled(self, price: float, ratio: float = 1.0) -> Point[Floats]:
        """The best angles found by alternating best responses, from several starts."""
        matrix = price * self._chances - self._worth

        def pull(table: Floats, other: Floats) -> Floats:
            """Each input's best direction, with a length that is what it earns."""
            lengths = np.linalg.norm(other, axis=-1, keepdims=True) + 1e-300
            return np.asarray(table @ (other / lengths) * [1, ratio])

        def respond(b: Floats) -> tuple[Floats, float]:
            b = pull(matrix.T, pull(matrix, b))
            return b, float(np.linalg.norm(b, axis=-1).sum())

        starts = generator(0, "seesaw").normal(size=(_STARTS, matrix.shape[1], 2))
        for _ in range(_FIRST_ROUNDS):
            starts = respond(starts)[0]
        b = ascend(respond, starts[np.linalg.norm(starts, axis=-1).sum(axis=1).argmax()])
        along, across = np.concatenate([pull(matrix, b), b]).T
        return self.play(np.arctan2(across, along), price, ratio)

    def constant(self, split: float) -> Floats:
        """The angles that never split, or always do."""
        return np.repeat([np.pi * split, 0.0], self._chances.shape)

    def angles(self, turns: Floats, weight: float) -> Angles:
        a, b = (tuple(each.tolist()) for each in np.split(turns / 2, [self._inputs_a]))
        first, second = (tuple(each.tolist()) for each in self._sizes.cuts)
        return Angles("steps", (a, b), weight, (first, second))

    def thresholds(self, strategy: Cuts, weight: float) -> Thresholds:
        a, b, opposite = strategy
        first, second = (
            tuple(cut for i, cut in enumerate(cuts.tolist()) if (bits >> i ^ bits >> i + 1) & 1)
            for bits, cuts in zip((a, b), self._sizes.cuts, strict=True)
        )
        steps = (first, second) if first or second else None
        return Thresholds((None, None), opposite ^ bool((a ^ b) & 1), weight, steps)
