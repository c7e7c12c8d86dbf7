"""CHSH tests and their counts. S = E₀₀ + E₀₁ + E₁₀ − E₁₁ is at most 2 classically, 2√2 at all."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.versioned import Stored

CLASSICAL_LIMIT = 2.0
QUANTUM_LIMIT = 2 * math.sqrt(2)

# ANGLES[side][setting], which reach the quantum limit.
ANGLES = ((0.0, math.pi / 4), (math.pi / 8, -math.pi / 8))
COLUMNS = ("setting_a", "setting_b", "outcome_a", "outcome_b")
SETTINGS = ("00", "01", "10", "11")
# The eight ways to write S: one of the four terms differs in sign from the rest.
_CONVENTIONS = np.concatenate([1 - 2 * np.eye(4)[::-1], 2 * np.eye(4)[::-1] - 1])

_Row = tuple[int, int, int, int]


def score(setting_a: Any, setting_b: Any, outcome_a: Any, outcome_b: Any) -> Any:
    """+1 if the round is won and −1 if not. With fair settings, S is four times its mean."""
    return outcome_a * outcome_b * (1 - 2 * setting_a * setting_b)


def estimate(scores: Iterable[int]) -> tuple[float, float] | None:
    """S and its standard error, or None with no rounds."""
    values = list(scores)
    if not values:
        return None
    # Two imagined wins and two losses keep the error honest in a short run (Agresti and Coull).
    cautious = sum(values) / (len(values) + 4)
    return 4 * sum(values) / len(values), 4 * math.sqrt((1 - cautious**2) / (len(values) + 4))


@dataclass(frozen=True)
class Counts(Stored):
    """A row for each pair of settings 00, 01, 10, 11, with the counts of ++, +−, −+ and −−."""

    table: tuple[_Row, _Row, _Row, _Row]

    def __post_init__(self) -> None:
        table = np.asarray(self.table, float)
        if table.shape != (4, 4) or not ((table >= 0) & (table < 1e15) & (table % 1 == 0)).all():
            raise InputError("counts must be a 4 × 4 table of whole numbers from 0", "counts")
        object.__setattr__(self, "table", tuple(map(tuple, table.astype(int).tolist())))
        for settings, row in zip(SETTINGS, self.table, strict=True):
            if not sum(row):
                raise InputError(f"no trial has the settings {', '.join(settings)}", "counts")

    @classmethod
    def of(cls, bits: ArrayLike, counts: ArrayLike | None = None) -> Self:
        """From rows of the four `COLUMNS` as bits, where outcome 0 is +1; one trial each."""
        cells = np.asarray(bits, np.int64) @ np.array([8, 4, 2, 1])
        return cls(np.bincount(cells, counts, 16).reshape(4, 4))  # type: ignore[arg-type]

    def to_csv(self) -> str:
        """The table as `--counts` reads it."""
        rows = (
            f"{settings[0]},{settings[1]},{outcomes},{count}\n"
            for settings, row in zip(SETTINGS, self.table, strict=True)
            for outcomes, count in zip(("1,1", "1,-1", "-1,1", "-1,-1"), row, strict=True)
        )
        return f"{','.join(COLUMNS)},count\n{''.join(rows)}"

    @property
    def trials(self) -> Floats:
        return np.asarray(np.sum(self.table, axis=1), float)

    @property
    def _net(self) -> Floats:
        """At each pair of settings, the trials whose outcomes agree less those that differ."""
        return np.asarray(np.array(self.table) @ [1.0, -1.0, -1.0, 1.0])

    @cached_property
    def _signs(self) -> Floats:
        return np.asarray(_CONVENTIONS[np.argmax(_CONVENTIONS @ (self._net / self.trials))])

    @property
    def convention(self) -> str:
        """The sum that gives the largest S."""
        terms = (f"{'+-'[s < 0]} E{n}" for s, n in zip(self._signs.tolist(), SETTINGS, strict=True))
        return " ".join(terms).removeprefix("+ ")

    @property
    def relabelled(self) -> bool:
        """Whether that sum is another than the standard one."""
        return bool((self._signs != _CONVENTIONS[0]).any())

    @property
    def chsh(self) -> float:
        """S, from the four correlations."""
        return float(self._signs @ (self._net / self.trials))

    @property
    def standard_error(self) -> float:
        """That of S. A few trials that all agree are not taken to have no spread."""
        variances = np.maximum(1 - (self._net / self.trials) ** 2, 4 / (self.trials + 4))
        return float(np.sqrt((variances / self.trials).sum()))

    @property
    def wins(self) -> int:
        """The trials whose outcomes add to S."""
        return int(self.trials.sum() + self._signs @ self._net) // 2
