"""Taking the servers in turn: by request, by block of pairs or by slice of time."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from bellroute.arrays import Bytes, Ints
from bellroute.model.fleet import Fleet
from bellroute.model.formulas import Model
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Elementwise, Policy, ProxyForm, check


@dataclass(unsafe_hash=True)
class RoundRobin(Policy):
    """Each router takes the servers in turn, weighted by speed.

    As in nginx, every router starts at the head of the same cycle.
    """

    kind: Literal["round-robin"] = "round-robin"

    in_proxy = "round-robin"
    uses_pair_index = False
    needs = "nothing"
    equal_treatment = whole_fleet = True
    _sent = 0

    def server(self, job: Job, outcome: int | None) -> int:
        cycle, self._sent = job.fleet.rotation, self._sent + 1
        return int(cycle[(self._sent - 1) % len(cycle)])

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Ints:
        cycle = jobs.fleet.rotation
        first, self._sent = self._sent % len(cycle), self._sent + len(jobs)
        return np.tile(cycle, len(jobs) // len(cycle) + 2)[first : first + len(jobs)]


@dataclass(frozen=True)
class BlockRoundRobin(Elementwise):
    """Both routers use one server for `length` pair indexes, then the next."""

    length: int
    kind: Literal["block-round-robin"] = "block-round-robin"

    needs = "nothing"
    equal_treatment = whole_fleet = True
    tuning = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 64, 256)
    forms: ClassVar = {
        "block-round-robin:N": "Both routers use one server for a block of pairs, then the next."
    }

    def __post_init__(self) -> None:
        check(self, 1 <= self.length <= 10**9, "N must be from 1 to 1e9", self.length)

    def choose(self, job: Any) -> Any:
        return job.scheduled(job.pair_index // self.length)

    def cycle_pairs(self, model: Model) -> float:
        return len(model.fleet.rotation) * self.length


@dataclass(frozen=True)
class TimeSlice(Elementwise):
    """Both routers switch server every `period` units."""

    period: float
    kind: Literal["time-slice"] = "time-slice"

    uses_pair_index = False
    needs = "nothing"
    equal_treatment = whole_fleet = True
    tuning = (0.1, 0.5, 1, 2, 4, 6, 8, 12, 16, 24, 64, 256)
    forms: ClassVar = {"time-slice:T": "Both routers switch server at fixed times."}

    def __post_init__(self) -> None:
        check(self, self.period >= 1e-3, "the period must be at least 0.001", self.period)

    def choose(self, job: Any) -> Any:
        return job.scheduled(np.int64(np.minimum(job.time / self.period, 2.0**62)))

    def cycle_pairs(self, model: Model) -> float:
        return len(model.fleet.rotation) * self.period * model.fleet.rate(model.load)

    def proxy_form(self, fleet: Fleet) -> ProxyForm:
        return ProxyForm(period=self.period)
