"""Round-robin over slices of time."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from bellroute.model.fleet import Fleet
from bellroute.model.formulas import Model
from bellroute.policies.policy import Elementwise, ProxyForm, check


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
