"""Round-robin over slices of time."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from bellroute.arrays import Bytes, Ints
from bellroute.model.fleet import Fleet
from bellroute.model.formulas import Model
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Policy, check
from bellroute.policies.proxy_form import ProxyForm


@dataclass(frozen=True)
class TimeSlice(Policy):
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

    def server(self, job: Job, outcome: int | None) -> int:
        return job.scheduled(int(job.time / self.period))

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Ints:
        return jobs.scheduled((jobs.time / self.period).astype(np.int64))

    def cycle_pairs(self, model: Model) -> float:
        return len(model.fleet.rotation) * self.period * model.fleet.rate(model.load)

    def proxy_form(self, fleet: Fleet) -> ProxyForm:
        return ProxyForm(period=self.period)
