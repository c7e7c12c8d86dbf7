"""Exact queueing formulas for paired Poisson arrivals. docs/mathematics.md derives them."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bellroute.arrays import Floats
from bellroute.model.baseline import Baseline
from bellroute.model.figures import Figures
from bellroute.model.sizes import Sizes
from bellroute.policies.rivals import CUT_TOLERANCE, SizeInterval

_Size = TypeVar("_Size", float, Floats)

# (E[a], E[a·X]) of one side. A classical side's a is ±1, and an entangled side's is exp(2iθ).
Moments = tuple[complex, complex]


def product_weight(load: float) -> float:
    """c₁, the weight of the product of two sizes in the benefit of splitting them."""
    return load / (2 * (1 - load))


def benefit(load: float, x: _Size, y: _Size) -> _Size:
    """w(x, y): how much the mean wait falls when such pairs are split instead of bunched."""
    return product_weight(load) * x * y + (x + y) / 4


@dataclass(frozen=True)
class Model:
    """Two servers under paired Poisson arrivals."""

    load: float
    sizes: Sizes
    baseline: Baseline

    @property
    def mean_benefit(self) -> float:
        """E[w]."""
        return benefit(self.load, 1.0, 1.0)

    def wait(self, saving: float) -> float:
        """The mean wait of a balanced policy with E[split · w] = `saving`."""
        return product_weight(self.load) * (self.sizes.second_moment + 1) + 0.5 - saving

    def throughput(self, split: float) -> float:
        """The baseline throughput of any balanced policy with this split."""
        return self.baseline.efficiency(self.load * (1 + split) / 2)

    def balanced(self, split: float, saving: float, most_saving: float | None = None) -> Figures:
        """The figures of a balanced policy, with a bound if `most_saving` limits its class."""
        bound = None if most_saving is None else self.wait(max(most_saving, saving))
        return Figures(self.wait(saving), split, self.throughput(split), bound)

    def size_blind(self, split: float) -> Figures:
        """The figures of a balanced policy that splits without looking at sizes."""
        return self.balanced(split, split * self.mean_benefit)

    def correlated(self, a: Moments, b: Moments) -> tuple[float, float]:
        """(split, saving) of a balanced policy whose two sides have these moments."""
        both = (a[0] * b[0].conjugate()).real
        cross = a[1] * b[0].conjugate() + a[0] * b[1].conjugate()
        weighted = (product_weight(self.load) * a[1] * b[1].conjugate() + cross / 4).real
        return (1 - both) / 2, (self.mean_benefit - weighted) / 2

    def size_interval(self, rule: SizeInterval) -> Figures | None:
        """The figures of a size cut, or None if it overloads a server."""
        whole, from_cut, past_cut = (
            np.array([float(self.sizes.above(cut, order)) for order in range(3)])
            for cut in (
                0.0,
                rule.cut * (1 - CUT_TOLERANCE),
                rule.cut * (1 + CUT_TOLERANCE) + 1e-300,
            )
        )
        large = past_cut + (1 - rule.small_share) * (from_cut - past_cut)
        wait = output = 0.0
        for jobs, work, square in (whole - large, large):
            idle = 1 - 2 * self.load * work
            if idle <= 0:
                return None
            wait += jobs * self.load * (square + work**2) / idle + jobs * work / 2
            output += idle * self.baseline.efficiency(self.load * jobs * (2 - jobs))
        split = 2 * large[0] * (1 - large[0])
        return Figures(float(wait), float(split), float(output / (2 * (1 - self.load))))


def size_cut(sizes: Sizes, small_work: float = 0.5) -> SizeInterval:
    """The cut that gives server 0 this share of the work."""
    cut = float(sizes.upper_quantile(1 - small_work, 1))
    from_cut, past_cut = (float(sizes.above(cut * (1 + s * CUT_TOLERANCE), 1)) for s in (-1, 1))
    at_cut = from_cut - past_cut
    share = (from_cut - (1 - small_work)) / at_cut if at_cut > 0 else 0.5
    return SizeInterval(cut, min(max(share, 0.0), 1.0))
