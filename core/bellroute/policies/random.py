"""Random routing."""

from dataclasses import dataclass
from typing import Literal

from bellroute.arrays import Bools, Bytes
from bellroute.model.figures import Figures
from bellroute.model.formulas import Model
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Policy


@dataclass(frozen=True)
class Random(Policy):
    """Each router tosses its own coin."""

    kind: Literal["random"] = "random"

    uses_pair_index = False
    needs = "nothing"
    equal_treatment = fresh_coin = True

    def server(self, job: Job, outcome: int | None) -> int:
        return int(job.own_coin() >= 0.5)

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bools:
        return jobs.own_coin() >= 0.5

    def figures(self, model: Model) -> Figures:
        return model.size_blind(0.5)
