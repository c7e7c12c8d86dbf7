"""The routing game at a price ν as a table, for any sizes, order of service and loss.

It answers as `RankTwoGame` does, which is the fast path for independent sizes in random order.
"""

import math
from dataclasses import replace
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

_STARTS, _FIRST_ROUNDS = 24, 12
# Angles are solved at prices and pairs rounded to this many steps, so that maps can share them.
# That costs the square of a step, and the figures are those of the angles on the true pair.
_STEPS = 1024


class Outputs(NamedTuple):
    """Each router's mean output: a row for I and each axis, and a column for each input.

    Attributes:
        tilt: If the state was free, the φ of cos φ |00⟩ + sin φ |11⟩.
    """

    a: Floats
    b: Floats
    tilt: float | None = None


def _rounded(value: float) -> float:
    return round(value * _STEPS) / _STEPS


def _respond(pull: Floats, efficiency: float, forced: Bools) -> Floats:
    """The best outputs, where each part earns its `pull`. The `forced` starts always measure."""
    length = np.sqrt(pull[:, 1] ** 2 + pull[:, 2] ** 2) + 1e-300
    detected = efficiency * (forced[:, None] | (length > np.abs(pull[:, 0])))
    outputs = pull * (detected / length)[:, None]
    outputs[:, 0] = np.copysign(1 - detected, pull[:, 0])
    # Where nothing is at stake, any axis will do.
    outputs[:, 1] += detected * (length < 1e-200)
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
        first, second = (
            tuple(cuts[np.diff(ways)].tolist())
            for ways, cuts in zip(maps, self._sizes.cuts, strict=True)
        )
        steps = (first, second) if first or second else None
        option = Thresholds((None, None), bool(a[0] != b[0]), steps=steps)
        return self._point(np.where(a[:, None] == b, 1.0, -1.0), option, price)

    def _seesaw(self, price: float, pair: Pair) -> Outputs:
        """The best outputs found by best responses in turn, from several starts."""
        matrix, form, (eta_a, eta_b) = self.matrix(price), pair.form, pair.efficiencies
        inputs = len(matrix)

        def respond(pulls: Floats, forced: Bools) -> tuple[Floats, Floats, Floats]:
            """Both routers' next pulls, with each start's value and 2φ."""
            b = _respond(pulls[..., inputs:], eta_b, forced) @ matrix.T
            state, twice = form, np.zeros(len(pulls))
            if pair.free:
                terms = form * (_respond(pulls[..., :inputs], eta_a, forced) @ b.swapaxes(1, 2))
                twice = np.arctan2(terms[:, 2, 2], terms[:, 0, 1] + terms[:, 1, 0])
                state = _tilted(form, twice)
            a = _respond(pull_a := state @ b, eta_a, forced)
            pull_b = state.swapaxes(-1, -2) @ a @ matrix
            values = (pull_b * _respond(pull_b, eta_b, forced)).sum(axis=(1, 2))
            return np.concatenate([pull_a, pull_b], axis=2), values, twice

        count = _STARTS if pair.lossy else _STARTS // 3
        pulls = generator(0, "seesaw").normal(size=(count, 3, sum(matrix.shape)))
        # Not measuring is a trap that no response leaves, so at first every start must measure.
        for round_ in range(_FIRST_ROUNDS * (1 + pair.lossy)):
            forced = (np.arange(count) % 2 == 0) | (round_ < _FIRST_ROUNDS // 2) | (not pair.lossy)
            pulls, values, _ = respond(pulls, forced)
        one = np.array([not pair.lossy])

        def step(point: Floats) -> tuple[Floats, float]:
            following, value, _ = respond(point, one)
            return following, float(value[0])

        groups = (np.flatnonzero(forced == each) for each in set(forced.tolist()))
        ends = (ascend(step, pulls[each[[values[each].argmax()]]]) for each in groups)
        pulls, _, twice = respond(max(ends, key=lambda end: step(end)[1]), one)
        a, b = _respond(pulls[..., :inputs], eta_a, one), _respond(pulls[..., inputs:], eta_b, one)
        return Outputs(a[0], b[0], float(twice[0]) / 2 if pair.free else None)

    def entangled(self, price: float, pair: Pair) -> Point[Outputs]:
        """The best angles found, with what a router does when it detects nothing."""
        mantissa, exponent = math.frexp(price)
        # Without loss the best angles do not depend on the visibility.
        near = pair._replace(
            visibility=_rounded(pair.visibility) if pair.lossy else 1.0,
            ratio=_rounded(pair.ratio),
            biases=tuple(map(_rounded, pair.biases)),
        )
        a, b, tilt = found = self._solved(math.ldexp(_rounded(mantissa), exponent), near)
        form = pair.form if tilt is None else _tilted(pair.form, np.array([2 * tilt]))[0]
        return self._point(a.T @ form @ b, found, price)

    def operator(self, outputs: Outputs, price: float, pair: Pair) -> Floats:
        """What each entry of a pair's form adds to G."""
        return np.asarray(outputs.a @ self.matrix(price) @ outputs.b.T)

    def constant(self, split: float) -> Outputs:
        """The angles that never split, or always do."""
        (rows, columns), axis = self._chances.shape, np.eye(3)[:, [1]]
        return Outputs(np.tile((1 - 2 * split) * axis, rows), np.tile(axis, columns))

    def angles(self, outputs: Outputs, weight: float, pair: Pair) -> Angles:
        def both(values: list[Floats] | list[Bools]) -> Any:
            return tuple(tuple(each.tolist()) for each in values)

        sides = outputs.a, outputs.b
        turns = both([np.arctan2(each[2], each[1]) / 2 for each in sides])
        angles = Angles("steps", turns, weight, both([*self._sizes.cuts]))
        if not pair.lossy:
            return angles
        defaults = both([np.where(each[0] < 0, -1, 1) for each in sides])
        return replace(angles, defaults=defaults, fixed=both([~s[1:].any(axis=0) for s in sides]))
