"""Exact queueing formulas for paired Poisson arrivals. docs/mathematics.md derives them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.model.baseline import Baseline
from bellroute.model.fleet import FLEET, Fleet, Order, Turns

if TYPE_CHECKING:
    from bellroute.model.joint_sizes import JointSizes

    # It loads SciPy, which a router does without.
    from bellroute.model.sizes import Sizes

# A size that went to seconds and back must still count as lying on a cut.
CUT_TOLERANCE = 1e-9

_Size = TypeVar("_Size", float, Floats)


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


def behind(x: _Size, y: _Size, turns: Turns) -> _Size:
    """The mean wait of a pair that has one idle server to itself."""
    if turns == "random":
        return (x + y) / 4
    shorter: _Size = np.minimum(x, y)
    return shorter if turns == "shared" else shorter / 2


def benefit(load: float, x: _Size, y: _Size, turns: Turns = "random") -> _Size:
    """w(x, y): how much the mean wait falls when such pairs are split instead of bunched."""
    return product_weight(load) * x * y + behind(x, y, turns)


@dataclass(frozen=True)
class Model:
    """A load, its sizes and a baseline task. The formulas are for paired Poisson arrivals.

    They are exact if `fleet.two_by_two`. On other fleets, shared servers among them, they only
    give a game to start tuning from.

    Attributes:
        joint: The sizes of a pair, unless they are independent draws from `sizes`.
    """

    load: float
    sizes: "Sizes"
    baseline: Baseline
    fleet: Fleet = FLEET
    joint: "JointSizes | None" = None
    order: Order = "random"

    @property
    def turns(self) -> Turns:
        return self.fleet.turns(self.order)

    def behind(self, x: _Size, y: _Size) -> _Size:
        return behind(x, y, self.turns)

    def benefit(self, x: _Size, y: _Size) -> _Size:
        return benefit(self.load, x, y, self.turns)

    @cached_property
    def mean_behind(self) -> float:
        if self.turns == "random":
            return 0.5
        if joint := self.joint:
            return float(joint.chances @ self.behind(*joint.sizes)) / joint.mean
        shorter = self.sizes.shorter
        return float(shorter.weights @ self.behind(shorter.sizes, shorter.sizes))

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
        return product_weight(self.load) * self.product + self.mean_behind

    @property
    def typical_price(self) -> float:
        """The wait that a unit of throughput costs routers that ignore sizes; 0 if it is free."""
        gained = self.throughput(0.0) - self.throughput(1.0)
        return self.mean_benefit / gained if gained > 1e-12 else 0.0

    def wait(self, saving: float) -> float:
        """The mean wait of a balanced policy with E[split · w] = `saving`."""
        queued = product_weight(self.load) * (self.sizes.second_moment + self.product)
        return queued + self.mean_behind - saving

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
        """The size-weighted wait of a balanced policy with E[split · xy] = `share` · E[xy].

        A bunched pair adds xy whichever job goes first, so the order plays no part.
        """
        weight = product_weight(self.load)
        return weight * self.sizes.second_moment + (weight + 0.5) * self.product * (1 - share)

    def unbalanced(self, moments: Floats) -> tuple[Floats, Floats]:
        """The wait and throughput of two M/G/1 queues of batches. An overload waits for ever.

        `moments` has, for each server, the means of what a pair gives it: both jobs, the number
        of jobs, the work, its square, and `behind`. Further axes hold further policies.
        """
        both, jobs, work, square, in_pair = moments.swapaxes(0, 1)
        idle = 1 - self.load * work
        queued = np.where(idle > 0, self.load * square / (2 * idle.clip(1e-12)), np.inf)
        output = idle * np.vectorize(self.baseline.efficiency)(self.load * (jobs - both))
        throughput = output.sum(axis=0) / (2 * (1 - self.load)) * (idle > 0).all(axis=0)
        return (jobs / 2 * queued + in_pair).sum(axis=0), throughput
