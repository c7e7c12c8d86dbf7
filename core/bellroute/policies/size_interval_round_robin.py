"""Size intervals over groups of servers, with round-robin inside (Anselmi, 2019)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from bellroute.arrays import Bytes, Ints
from bellroute.errors import InputError
from bellroute.model.fleet import Fleet, rotation
from bellroute.model.formulas import Model
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import (
    Name,
    Planner,
    Policy,
    ProxyForm,
    Resolved,
    Tuning,
)
from bellroute.policies.size_interval import SizeInterval


@dataclass(unsafe_hash=True)
class SizeIntervalRoundRobin(Policy):
    """`intervals` picks a group of neighbouring servers, with round-robin inside (Anselmi, 2019).

    Group i ends before server `ends[i]`.
    """

    intervals: SizeInterval
    ends: tuple[int, ...]
    kind: Literal["size-interval-round-robin"] = "size-interval-round-robin"

    uses_pair_index = False
    whole_fleet = solved = True
    tuning = (2, 3, 4, 6, 8, 16, 32)
    forms: ClassVar = {
        "size-interval-round-robin[:GROUPS]": (
            "A job's size picks a group of servers, which each router takes in turn."
        )
    }

    def __post_init__(self) -> None:
        if not self.ends or (np.diff(self.ends, prepend=0) <= 0).any():
            raise InputError(f"{self.kind}: the groups' ends must rise, not {self.ends}")
        self._sent = [0] * len(self.ends)
        self._cycles: dict[int, Ints] = {}

    @classmethod
    def sharing(cls, model: Model, groups: int | None = None) -> "SizeIntervalRoundRobin":
        """Groups of equal load, as near in size as can be: by default √servers of them."""
        fleet = model.fleet
        groups = max(round(fleet.servers**0.5), 2) if groups is None else groups
        if groups < 1:
            raise InputError(f"{cls.kind}: GROUPS must be at least 1, not {groups}", "policies")
        groups = min(groups, fleet.servers)
        ends = np.arange(1, groups + 1) * fleet.servers // groups
        shares = fleet.speed.cumsum()[ends[:-1] - 1] / fleet.speed.sum()
        return cls(SizeInterval.dividing(model, shares.tolist()), tuple(ends.tolist()))

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        return Resolved(cls.sharing(planner.model, *name.numbers(int)))

    @classmethod
    def tuning_for(cls, name: str, model: Model) -> Tuning:
        return Tuning(tuple(groups for groups in cls.tuning if groups <= model.fleet.servers))

    @classmethod
    def is_rival(cls, fleet: Fleet) -> bool:
        # With two servers, there is one in each group or one group of both.
        return fleet.servers > 2

    def refit(self, model: Model) -> Policy:
        return self.sharing(model)

    def details(self, size: Callable[[float], str]) -> str:
        return self.intervals.details(size) if len(self.ends) > 1 else ""

    def proxy_form(self, fleet: Fleet) -> ProxyForm:
        return ProxyForm(ends=self.ends, cuts=self.intervals.cuts)

    def _next(self, fleet: Fleet, group: int, count: int) -> Ints:
        if group not in self._cycles:
            first = self.ends[group - 1] if group else 0
            self._cycles[group] = first + rotation(fleet.weights[first : self.ends[group]])
        cycle, sent = self._cycles[group], self._sent[group]
        self._sent[group] += count
        return cycle[np.arange(sent, sent + count) % len(cycle)]

    def server(self, job: Job, outcome: int | None) -> int:
        group = min(self.intervals.server(job, None), len(self.ends) - 1)
        return int(self._next(job.fleet, group, 1)[0])

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Ints:
        groups = np.minimum(self.intervals.choose(jobs), len(self.ends) - 1)
        server = np.empty(len(jobs), np.int64)
        for group in range(len(self.ends)):
            rows = np.flatnonzero(groups == group)
            server[rows] = self._next(jobs.fleet, group, len(rows))
        return server
