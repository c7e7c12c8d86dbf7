"""Exact queueing formulas for paired Poisson arrivals. docs/mathematics.md derives them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.model.baseline import Baseline
from bellroute.model.discipline import idle_servers
from bellroute.model.fleet import FLEET, Fleet

if TYPE_CHECKING:
    from bellroute.model.joint_sizes import JointSizes

    # It loads SciPy, which a router does without.
    from bellroute.model.sizes import Sizes

# A size that went to seconds and back must still count as lying on a cut.
CUT_TOLERANCE = 1e-9

SERVERS = idle_servers(FLEET)

_Size = TypeVar("_Size", float, Floats)

# (E[a], E[a·X]) of one side. A classical side's a is ±1, and an entangled side's is exp(2iθ).
Moments = tuple[complex, complex]


@dataclass(frozen=True)
class Figures:
    """A policy's performance, in model units.

    Attributes:
        wait: Mean time from a request's arrival to the start of its service.
        split: Share of pairs whose two requests go to different servers.
        throughput: Baseline output for each unit of idle time; at most 1 for a built-in task.
        wait_bound: Where given, no strategy of the policy's class waits less at this split.
        size_weighted_wait: The mean wait with each job counted by its size, where known.
        wait_margin: Half the width of the 95% interval, if it was measured. None if it is exact.
    """

    wait: float
    split: float
    throughput: float
    wait_bound: float | None = None
    size_weighted_wait: float | None = None
    wait_margin: float | None = None
    throughput_margin: float | None = None


def product_weight(load: float) -> float:
    """c₁, the weight of the product of two sizes in the benefit of splitting them."""
    return load / (2 * (1 - load))


def benefit(load: float, x: _Size, y: _Size) -> _Size:
    """w(x, y): how much the mean wait falls when such pairs are split instead of bunched."""
    return product_weight(load) * x * y + SERVERS.behind(x, y)


@dataclass(frozen=True)
class Model:
    """A load, its sizes and a baseline task. The formulas are for paired Poisson, two by two.

    Attributes:
        joint: The sizes of a pair, unless they are independent draws from `sizes`.
    """

    load: float
    sizes: "Sizes"
    baseline: Baseline
    fleet: Fleet = FLEET
    joint: "JointSizes | None" = None

    def require_independent(self, policy: str) -> None:
        """Refuse a policy that is solved only for independent sizes, if these are not."""
        if self.joint:
            problem = "is solved for independent sizes, and the two routers' in this log are not"
            raise InputError(f"{policy} {problem}", "policies")

    @cached_property
    def product(self) -> float:
        """E[XY]."""
        if (joint := self.joint) is None:
            return 1.0
        return float(joint.chances @ (joint.sizes[0] * joint.sizes[1])) / joint.mean**2

    @property
    def mean_benefit(self) -> float:
        """E[w]."""
        return product_weight(self.load) * self.product + SERVERS.behind(1.0, 1.0)

    @property
    def typical_price(self) -> float:
        """The wait that a unit of throughput costs routers that ignore sizes; 0 if it is free."""
        gained = self.throughput(0.0) - self.throughput(1.0)
        return self.mean_benefit / gained if gained > 1e-12 else 0.0

    def wait(self, saving: float) -> float:
        """The mean wait of a balanced policy with E[split · w] = `saving`."""
        return product_weight(self.load) * (self.sizes.second_moment + self.product) + 0.5 - saving

    def throughput(self, split: float) -> float:
        """The baseline throughput of any balanced policy with this split."""
        return self.baseline.efficiency(self.load * (1 + split) / 2)

    def balanced(self, split: float, saving: float, most_saving: float | None = None) -> Figures:
        """The figures of a balanced policy, with a bound if `most_saving` limits its class."""
        bound = None if most_saving is None else self.wait(max(most_saving, saving))
        return Figures(self.wait(saving), split, self.throughput(split), bound)

    def size_blind(self, split: float) -> Figures:
        """The figures of a balanced policy that splits without looking at sizes."""
        figures = self.balanced(split, split * self.mean_benefit)
        return replace(figures, size_weighted_wait=self.size_weighted_wait(split))

    def size_weighted_wait(self, share: float) -> float:
        """The size-weighted wait of a balanced policy with E[split · xy] = `share` · E[xy]."""
        weight = product_weight(self.load)
        return weight * self.sizes.second_moment + (weight + 0.5) * self.product * (1 - share)

    def correlated(self, a: Moments, b: Moments) -> tuple[float, float]:
        """(split, saving) of a balanced policy whose two sides have these moments."""
        both = (a[0] * b[0].conjugate()).real
        cross = a[1] * b[0].conjugate() + a[0] * b[1].conjugate()
        weighted = (product_weight(self.load) * a[1] * b[1].conjugate() + cross / 4).real
        return (1 - both) / 2, (self.mean_benefit - weighted) / 2
