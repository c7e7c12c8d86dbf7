"""The routing game at a price ν as a table, for any sizes, order of service and loss.

It answers as `RankTwoGame` does, which is the fast path for independent sizes in random order.
"""

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from bellroute.arrays import Bools, Floats
from bellroute.games.game import Game
from bellroute.model.fleet import Turns
from bellroute.model.formulas import benefit
from bellroute.model.joint_sizes import BINS, JointSizes
from bellroute.policies.classical import Thresholds
from bellroute.policies.entangled import Angles
from bellroute.randomness import generator
from bellroute.solver.anderson import ascend
from bellroute.solver.classical import best_classical
from bellroute.solver.hull import AnyStrategy, Point
from bellroute.solver.pair import Pair
from bellroute.solver.rank_two import PricedGame

# Starts, and the rounds after which only the best go on.
_SEARCH, _LOSSY_SEARCH = (8, 12), (32, 24)
# Angles are solved at prices and ratios rounded to this many steps, so that maps can share them.
# That costs the square of a step, and the figures are those of the angles on the true pair.
_STEPS = 1024


class Outputs(NamedTuple):
    """Each router's mean output: a row for I and each axis, and a column for each input.

    Attributes:
        tilt: If the state was free, the φ of cos φ |00⟩ + sin φ |11⟩.
    """

    a: Floats
    b: Floats
    tilt: float


def _stored(sides: Iterable[Floats]) -> Any:
    return tuple(tuple(each.tolist()) for each in sides)


def _rounded(value: float) -> float:
    return round(value * _STEPS) / _STEPS


def _respond(pull: Floats, efficiency: float) -> Floats:
    """The best outputs where each part earns its `pull`: a default, and a direction to measure."""
    # Where nothing is at stake, the first axis will do.
    outputs = pull + np.array([[0], [1e-150], [0]])
    outputs *= efficiency / np.hypot(outputs[:, 1:2], outputs[:, 2:])
    outputs[:, 0] = np.copysign(1 - efficiency, pull[:, 0])
    return np.asarray(outputs)


def _tilted(form: Floats, twice: Floats) -> Floats:
    """A free pair's form at each of these values of 2φ."""
    tilted = np.repeat(form[None], len(twice), axis=0)
    tilted[:, (0, 1), (1, 0)] *= np.cos(twice)[:, None]
    tilted[:, 2, 2] *= np.sin(twice)
    return tilted


class TableGame(PricedGame):
    """A split saves w = c·xy + behind(x, y), in mean sizes.

    A bin pays the mean of w over its pairs, so a strategy's value is its true one: binning only
    limits what a router can tell apart.
    """

    def __init__(self, load: float, sizes: JointSizes, turns: Turns = "random") -> None:
        x, y = (each / sizes.mean for each in sizes.sizes)
        self._sizes, self._unbinned = sizes, benefit(load, x, y, turns)
        self._chances, self._worth = sizes.table(1.0), sizes.table(self._unbinned)
        self.mean_benefit = float(self._worth.sum())
        self._solved = lru_cache(maxsize=4096)(self._seesaw)

    def game(self, price: float) -> Game:
        """The table that pays w − `price` for a split and 0 for a bunch, with sizes as inputs."""
        chances, labels = self._chances, (self._sizes.labels(0), self._sizes.labels(1))
        worth = self._worth / np.where(chances > 0, chances, 1)
        return Game((worth - price)[:, :, None, None] * (1 - np.eye(2)) + 0.0, chances, labels)

    def matrix(self, price: float) -> Floats:
        """The M for which G = Σ M[x, y] E[ab | x, y]."""
        return price * self._chances - self._worth

    def _point(self, agreement: Floats, strategy: AnyStrategy, price: float) -> Point[AnyStrategy]:
        split, saving = (np.vdot(each, 1 - agreement) / 2 for each in (self._chances, self._worth))
        return Point(float(split), float(saving), strategy, price)

    @cached_property
    def _ranked(self) -> Floats:
        """For the pairs by falling w: −w, and the split and saving down to each."""
        falling = np.argsort(-self._unbinned)
        worth, chances = self._unbinned[falling], self._sizes.chances[falling]
        return np.array([-worth, chances.cumsum(), (chances * worth).cumsum()])

    def oracle(self, price: float) -> Point[None]:
        """Split exactly the pairs with w > ν."""
        count = np.searchsorted(self._ranked[0], -price)
        split, saving = self._ranked[1:, count - 1].tolist() if count else (0.0, 0.0)
        return Point(split, saving, None, price)

    def _maps(self, matrix: Floats) -> list[Bools]:
        """Exact up to `BINS` inputs, and else the best responses in turn from every threshold."""
        if min(matrix.shape) <= BINS:
            _, *maps = best_classical(matrix[:, :, None, None] * (2 * np.eye(2) - 1))
            return [each == 1 for each in maps]
        b, last = 2 * np.tri(matrix.shape[1]) - 1, 0.0
        while True:
            a = np.copysign(1, b @ matrix.T)
            b, values = np.copysign(1, pull := a @ matrix), np.abs(pull).sum(axis=1)
            if values.sum() <= last:
                return [side[values.argmax()] < 0 for side in (a, b)]
            last = values.sum()

    def classical(self, price: float) -> Point[Thresholds]:
        """The best two maps from input to server."""
        a, b = maps = self._maps(self.matrix(price))
        steps = _stored(c[np.diff(ways)] for ways, c in zip(maps, self._sizes.cuts, strict=True))
        if self._sizes.cuts[0] is self._sizes.cuts[1]:
            # The routers are alike, and in one fixed order nearby prices decide most pairs alike.
            steps = tuple(sorted(steps, key=lambda cuts: (*cuts, math.inf)))
        option = Thresholds((None, None), bool(a[0] != b[0]), steps=steps if any(steps) else None)
        return self._point(np.where(a[:, None] == b, 1.0, -1.0), option, price)

    def _seesaw(self, price: float, pair: Pair) -> Outputs:
        """The best outputs found by best responses in turn, from several starts."""
        matrix, form, (eta_a, eta_b) = self.matrix(price), pair.form, pair.efficiencies
        inputs = len(matrix)

        def respond(pulls: Floats, twice: Floats | None = None) -> tuple[Floats, Floats, Floats]:
            """Both routers' next pulls, and each start's value and 2φ: the best unless given."""
            b = _respond(pulls[..., inputs:], eta_b) @ matrix.T
            if twice is None and pair.free:
                terms = form * (_respond(pulls[..., :inputs], eta_a) @ b.swapaxes(1, 2))
                twice = np.arctan2(terms[:, 2, 2], terms[:, 0, 1] + terms[:, 1, 0])
            twice = np.zeros(len(pulls)) if twice is None else twice
            state = _tilted(form, twice) if pair.free else form
            pull_b = state.swapaxes(-1, -2) @ _respond(pull_a := state @ b, eta_a) @ matrix
            values = (pull_b * _respond(pull_b, eta_b)).sum(axis=(1, 2))
            return np.concatenate([pull_a, pull_b], axis=2), values, twice

        def step(pulls: Floats) -> tuple[Floats, float]:
            following, values, _ = respond(pulls)
            return following, float(values[0])

        # Each choice of defaults has its own best angles, so loss needs the longer search.
        starts, rounds = _LOSSY_SEARCH if pair.lossy else _SEARCH
        held = np.geomspace(0.05, 1.5, starts)
        pulls = generator(0, "seesaw").normal(size=(starts, 3, sum(matrix.shape)))
        # A product state is a trap that no response leaves, so at first each start keeps its own.
        for round_ in range(rounds):
            pulls, values, twice = respond(pulls, held if round_ < rounds * 3 // 4 else None)
        kept = {values.argmax(), (values - 1e100 * (np.abs(np.sin(twice)) < 0.01)).argmax()}
        ends = (respond(ascend(step, pulls[[start]])) for start in sorted(kept))
        pulls, _, twice = max(ends, key=lambda end: float(end[1][0]))
        a, b = _respond(pulls[..., :inputs], eta_a)[0], _respond(pulls[..., inputs:], eta_b)[0]
        return Outputs(a, b, float(twice[0]) / 2)

    def entangled(self, price: float, pair: Pair) -> Point[Outputs]:
        """The best angles found, with what a router does when it detects nothing."""
        mantissa, exponent = math.frexp(price)
        # Without loss the best angles change smoothly, and do not depend on the visibility.
        near = math.ldexp(_rounded(mantissa), exponent), Pair(ratio=_rounded(pair.ratio))
        a, b, tilt = found = self._solved(price, pair) if pair.lossy else self._solved(*near)
        form = _tilted(pair.form, np.array([2 * tilt]))[0] if pair.free else pair.form
        return self._point(a.T @ form @ b, found, price)

    def operator(self, outputs: Outputs, price: float, pair: Pair) -> Floats:
        """What each entry of a pair's form adds to G."""
        return np.asarray(outputs.a @ self.matrix(price) @ outputs.b.T)

    def angles(self, outputs: Outputs, pair: Pair) -> Angles:
        sides = outputs.a, outputs.b
        turns = _stored(np.arctan2(each[2], each[1]) / 2 for each in sides)
        defaults = _stored(np.where(each[0] < 0, -1, 1) for each in sides) if pair.lossy else None
        return Angles("steps", turns, steps=_stored(self._sizes.cuts), defaults=defaults)
