"""Size-interval task assignment: each server takes one range of sizes."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from bellroute.arrays import Bytes, Shorts
from bellroute.errors import InputError
from bellroute.model.figures import Figures
from bellroute.model.formulas import CUT_TOLERANCE, Model
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Policy, check

# With one server, every job is small.
_NO_CUT = 1e300


@dataclass(frozen=True)
class SizeInterval(Policy):
    """Jobs below `cut` go to server 0, and so do `small_share` of those on it.

    `further` has the same two numbers for each later server but the last.
    """

    cut: float
    small_share: float = 0.5
    kind: Literal["size-interval"] = "size-interval"
    further: Annotated[tuple[tuple[float, float], ...], Field(exclude_if=operator.not_)] = ()

    whole_fleet = True
    uses_pair_index = False
    forms: ClassVar = {"size-interval[:CUT]...": "Each server takes one range of sizes."}

    def __post_init__(self) -> None:
        below = 0.0
        for cut, share in self.cuts:
            check(self, cut >= below, f"the cut must be at least {below:g}", cut)
            check(self, 0 <= share <= 1, "small_share must be from 0 to 1", share)
            below = cut

    @property
    def cuts(self) -> tuple[tuple[float, float], ...]:
        """Every cut, with the share of the jobs on it that count as below it."""
        return (self.cut, self.small_share), *self.further

    @classmethod
    def given(cls, model: Model, cuts: Sequence[float]) -> "SizeInterval":
        """The policy with these cuts, which must be one fewer than the servers."""
        if len(cuts) != (servers := model.fleet.servers) - 1:
            raise InputError(
                f"size-interval: {servers} servers take {servers - 1} cuts, not {len(cuts)}; with "
                "none, each gets its share of the work",
                "policies",
            )
        return cls(cuts[0], further=tuple((cut, 0.5) for cut in cuts[1:]))

    @classmethod
    def dividing(cls, model: Model, shares: Sequence[float]) -> "SizeInterval":
        """The cuts below which lie these shares of the work."""
        cuts = []
        for small_work in shares:
            cut = float(model.sizes.upper_quantile(1 - small_work, 1))
            from_cut, past_cut = cls(cut)._above(model, 1)
            at_cut = from_cut - past_cut
            share = (from_cut - (1 - small_work)) / at_cut if at_cut > 0 else 0.5
            cuts.append((cut, min(max(share, 0.0), 1.0)))
        (cut, share), *further = cuts or [(_NO_CUT, 0.5)]
        return cls(cut, share, further=tuple(further))

    @classmethod
    def sharing(cls, model: Model, small_work: float = 0.5) -> "SizeInterval":
        """The cuts that load the servers alike. `small_work` tilts that: it is the share of the
        work that the first half of the fleet's capacity gets.
        """
        speeds = model.fleet.speed
        shares = np.interp(speeds.cumsum()[:-1] / speeds.sum(), (0, 0.5, 1), (0, small_work, 1))
        return cls.dividing(model, shares.tolist())

    def server(self, job: Job, outcome: int | None) -> int:
        server = 0
        for cut, share in self.cuts:
            on_cut = abs(job.size - cut) <= CUT_TOLERANCE * cut
            server += job.own_coin() >= share if on_cut else job.size > cut
        return int(server)

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Shorts:
        server, coins = np.zeros(len(jobs), np.int16), None
        for cut, share in self.cuts:
            large, on_cut = jobs.size > cut, np.abs(jobs.size - cut) <= CUT_TOLERANCE * cut
            if on_cut.any():
                coins = jobs.own_coin() if coins is None else coins
                large = np.where(on_cut, coins >= share, large)
            server += large
        return server

    def _above(self, model: Model, order: int) -> tuple[float, float]:
        """E[X**order] over the sizes above the cut, with and without those on it."""
        low, high = self.cut * (1 - CUT_TOLERANCE), self.cut * (1 + CUT_TOLERANCE) + 1e-300
        return float(model.sizes.above(low, order)), float(model.sizes.above(high, order))

    def _large(self, model: Model, order: int) -> float:
        """E[X**order] over the jobs that go to server 1."""
        from_cut, past_cut = self._above(model, order)
        return past_cut + (1 - self.small_share) * (from_cut - past_cut)

    def busiest_load(self, model: Model) -> float | None:
        if not model.fleet.two_by_two:
            return None
        large = self._large(model, 1)
        return 2 * model.load * max(large, 1 - large)

    def figures(self, model: Model) -> Figures | None:
        if not model.fleet.two_by_two:
            return None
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
