"""What a study may vary to find a policy's best form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_RANGE_POINTS = 9


@dataclass(frozen=True)
class Tuning:
    """The values of a policy's parameter that are worth trying. `Planner.at` builds it at one.

    Attributes:
        values: Two values are the ends of a range.
        decimals: Sets `digits`, which otherwise suits the values.
        drawn: Sets `curve`, which is otherwise the grid.
        takes_split: Whether the policy is also solved for a split, which is a second parameter.
        targets_throughput: Whether the value is a throughput, for which it finds its own numbers.
    """

    values: tuple[float, ...] = ()
    decimals: int | None = None
    drawn: tuple[float, ...] = ()
    takes_split: bool = False
    targets_throughput: bool = False
    spell: Callable[[float], str] = str

    @property
    def digits(self) -> int:
        """The decimals to which a value between two of these is rounded."""
        if self.decimals is not None:
            return self.decimals
        if all(isinstance(value, int) for value in self.values):
            return 0
        return max(2, 1 - int(np.floor(np.log10(min(abs(v) for v in (1, *self.values) if v)))))

    @property
    def grid(self) -> list[float]:
        """The values, or points along the range if there are just its two ends."""
        values = sorted(self.values)
        if len(values) == 2:
            space = np.geomspace if values[0] > 0 else np.linspace
            inner = space(values[0], values[1], _RANGE_POINTS)[1:-1].round(self.digits).tolist()
            values = sorted({*values, *inner})
        return values

    @property
    def curve(self) -> list[float]:
        """The values at which to draw it."""
        return list(self.drawn) or self.grid

    def name(self, value: float) -> str:
        """The policy's name with this value."""
        return self.spell(int(value) if self.digits == 0 else float(value))
