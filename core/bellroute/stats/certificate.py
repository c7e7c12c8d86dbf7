"""Bounds on the chance that a strategy of a given value scores as well as some counts did.

Counts are indexed like a game's payoffs. docs/laboratory.md has the mathematics.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bellroute.arrays import Floats
from bellroute.games.game import Game

# The most that an honest draw of inputs fails `could_be_drawn`, or honest outcomes `signals`.
_FALSE_ALARM = 1e-6


def log10_tail(wins: float, trials: float, chance: float) -> float:
    """log₁₀ P(Binomial(trials, chance) ≥ wins), interpolated between whole numbers of wins."""
    if (part := wins % 1) and wins < trials:
        below, above = (log10_tail(wins // 1 + step, trials, chance) for step in (0, 1))
        return (1 - part) * below + part * above
    if wins <= 0 or (tail := special.betainc(wins, trials - wins + 1, chance)) > 1e-250:
        return math.log10(tail) if wins > 0 else 0.0
    # Out here the terms fall so fast that a geometric series bounds their sum within 0.1%.
    losses = trials - wins
    ways = -special.betaln(wins + 1, losses + 1) - math.log(trials + 1)
    first = ways + wins * math.log(chance) + losses * math.log1p(-chance)
    return float(first - math.log1p(-losses * chance / (wins + 1) / (1 - chance))) / math.log(10)


def could_be_drawn(counts: Floats, chances: Floats) -> bool:
    """Whether inputs that are drawn at these chances could have come as often as these did."""
    shares = counts.sum(axis=(2, 3)) / counts.sum()
    surprise = special.rel_entr(shares, chances) + special.rel_entr(1 - shares, 1 - chances)
    return bool(counts.sum() * surprise.max() < math.log(2 * chances.size / _FALSE_ALARM))


def signals(counts: Floats) -> bool:
    """Whether one side's actions depend on the other's input, by a χ² test."""
    statistic, freedom = 0.0, 0
    for table in (*counts.sum(axis=3), *counts.sum(axis=2).swapaxes(0, 1)):
        # The test is not to be trusted on rare inputs and actions.
        table = table[table.sum(axis=1) >= 30][:, table.sum(axis=0) >= 10 * len(table)]
        if table.any() and (expected := np.outer(table.sum(1), table.sum(0)) / table.sum()).all():
            statistic += ((table - expected) ** 2 / expected).sum()
            freedom += (table.shape[0] - 1) * (table.shape[1] - 1)
    return bool(freedom and special.chdtrc(freedom, statistic) < _FALSE_ALARM)


def behaviour(game: Game, counts: Floats) -> Floats:
    """The share of each (a, b) on each (x, y). Inputs with no trial get the worst actions."""
    worst = game.payoffs == game.payoffs.min(axis=(2, 3), keepdims=True)
    counts = np.where(counts.any(axis=(2, 3), keepdims=True), counts, worst)
    return np.asarray(counts / counts.sum(axis=(2, 3), keepdims=True))


@dataclass(frozen=True, eq=False)
class Evidence:
    """Counts in a game, and each way in which their inputs may have been chosen.

    A way is the chances at which they were drawn afresh for each trial, or None for a fixed number
    of independent trials of each pair. Every answer is the weakest that any of the ways gives.
    """

    game: Game
    counts: Floats
    ways: Sequence[Floats | None]

    def _log10_p(self, value: float, drawn: Floats | None, scale: float) -> float:
        game, counts = self.game, self.counts * scale
        shots, trials = counts.sum(axis=(2, 3)), float(counts.sum())
        shares = shots / trials if drawn is None else drawn
        # A trial's regret is what it earns less than the oracle, weighed so that its mean is that
        # of the game. A strategy of this value has a mean regret of `least`, once the pairs with
        # no trial are given their worst.
        regret = game.weights.max(axis=(2, 3), keepdims=True) - game.weights
        least = game.oracle - value - regret[shots == 0].max(axis=(1, 2)).sum()
        regret, counts = regret[shares > 0] / shares[shares > 0, None, None], counts[shares > 0]
        most, total = float(regret.max()), float(np.vdot(counts, regret))
        if not most or total + most >= trials * least:
            return 0.0
        wins, chance = trials - total / most, max(1 - least / most, 1e-300)
        found = log10_tail(wins, trials, chance)
        if np.minimum(regret, most - regret).max() > 1e-12 * most:
            # Bentkus's inequality, for scores between a win and a loss.
            found += math.log10(math.e)
        if drawn is None:
            # Hoeffding's bounds the same tail, and is tighter if few pairs have a wide range.
            spread = float(np.vdot(shots[shares > 0], (regret.max(axis=(1, 2)) / most) ** 2))
            found = min(found, -2 * (wins - trials * chance) ** 2 / spread / math.log(10))
        return min(found, 0.0)

    def log10_p(self, value: float, scale: float = 1.0) -> float:
        """The p-value against a mean payoff of at most `value`, with `scale` times the counts."""
        return max(self._log10_p(value, drawn, scale) for drawn in self.ways)

    def least_value(self, level: float) -> float:
        """The lower confidence bound: every mean payoff below it has a p-value under `level`."""
        worst = float(self.game.weights.min(axis=(2, 3)).sum())
        span = self.game.oracle - worst

        def excess(share: float) -> float:
            return self.log10_p(worst + share * span) - math.log10(level)

        return worst + span * (optimize.bisect(excess, 0, 1) if excess(0) < 0 else 0)

    def trials_needed(self, value: float, level: float) -> int | None:
        """The trials in all at which the same shares would reject `value`; None if none would."""
        trials = float(self.counts.sum())

        def excess(log_trials: float) -> float:
            return self.log10_p(value, round(10**log_trials) / trials) - math.log10(level)

        if excess(15) >= 0:
            return None
        return math.ceil(10 ** optimize.bisect(excess, math.log10(trials), 15))
