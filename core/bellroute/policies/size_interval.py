"""Size-interval task assignment: each server takes one range of sizes."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from bellroute.arrays import Bools, Bytes
from bellroute.model.figures import Figures
from bellroute.model.formulas import CUT_TOLERANCE, Model
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Policy, check


@dataclass(frozen=True)
class SizeInterval(Policy):
    """Small jobs go to server 0 and large to server 1; `small_share` of those on the cut to 0."""

    cut: float
    small_share: float = 0.5
    kind: Literal["size-interval"] = "size-interval"

    uses_pair_index = False
    forms: ClassVar = {
        "size-interval[:CUT]": "Small jobs go to one server and large jobs to the other."
    }

    def __post_init__(self) -> None:
        check(self, self.cut >= 0, "the cut must be at least 0", self.cut)
        check(self, 0 <= self.small_share <= 1, "small_share must be from 0 to 1", self.small_share)

    @classmethod
    def sharing(cls, model: Model, small_work: float = 0.5) -> "SizeInterval":
        """The cut that gives server 0 this share of the work."""
        cut = float(model.sizes.upper_quantile(1 - small_work, 1))
        from_cut, past_cut = cls(cut)._above(model, 1)
        at_cut = from_cut - past_cut
        share = (from_cut - (1 - small_work)) / at_cut if at_cut > 0 else 0.5
        return cls(cut, min(max(share, 0.0), 1.0))

    def server(self, job: Job, outcome: int | None) -> int:
        if abs(job.size - self.cut) <= CUT_TOLERANCE * self.cut:
            return int(job.own_coin() >= self.small_share)
        return int(job.size > self.cut)

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bools:
        large = jobs.size > self.cut
        on_cut = np.abs(jobs.size - self.cut) <= CUT_TOLERANCE * self.cut
        if not on_cut.any():
            return large
        return np.where(on_cut, jobs.own_coin() >= self.small_share, large)

    def _above(self, model: Model, order: int) -> tuple[float, float]:
        """E[X**order] over the sizes above the cut, with and without those on it."""
        low, high = self.cut * (1 - CUT_TOLERANCE), self.cut * (1 + CUT_TOLERANCE) + 1e-300
        return float(model.sizes.above(low, order)), float(model.sizes.above(high, order))

    def _large(self, model: Model, order: int) -> float:
        """E[X**order] over the jobs that go to server 1."""
        from_cut, past_cut = self._above(model, order)
        return past_cut + (1 - self.small_share) * (from_cut - past_cut)

    def busiest_load(self, model: Model) -> float:
        large = self._large(model, 1)
        return 2 * model.load * max(large, 1 - large)

    def figures(self, model: Model) -> Figures | None:
        whole = np.array([float(model.sizes.above(0.0, order)) for order in range(3)])
        large = np.array([self._large(model, order) for order in range(3)])
        wait = output = 0.0
        for jobs, work, square in (whole - large, large):
            idle = 1 - 2 * model.load * work
            if idle <= 0:
                return None
            wait += jobs * model.load * (square + work**2) / idle + jobs * work / 2
            output += idle * model.baseline.efficiency(model.load * jobs * (2 - jobs))
        split = 2 * large[0] * (1 - large[0])
        return Figures(float(wait), float(split), float(output / (2 * (1 - model.load))))
