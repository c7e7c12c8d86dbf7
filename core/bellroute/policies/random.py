"""Random routing."""

from dataclasses import dataclass
from typing import Literal

from bellroute.arrays import Bools, Bytes, Floats, Ints
from bellroute.model.figures import Figures
from bellroute.model.fleet import Fleet
from bellroute.model.formulas import Model
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Policy
from bellroute.policies.proxy_form import ProxyForm


def _ends(fleet: Fleet) -> Floats:
    ends: Floats = fleet.speed.cumsum()[:-1] / fleet.speed.sum()
    return ends


@dataclass(frozen=True)
class Random(Policy):
    """Each router tosses its own coin, weighted by speed."""

    kind: Literal["random"] = "random"

    uses_pair_index = False
    needs = "nothing"
    equal_treatment = fresh_coin = whole_fleet = True

    def server(self, job: Job, outcome: int | None) -> int:
        return int(_ends(job.fleet).searchsorted(job.own_coin(), "right"))

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bools | Ints:
        ends, coins = _ends(jobs.fleet), jobs.own_coin()
        return coins >= ends[0] if len(ends) == 1 else ends.searchsorted(coins, "right")

    def figures(self, model: Model) -> Figures:
        return model.size_blind(0.5)

    def proxy_form(self, fleet: Fleet) -> ProxyForm:
        return ProxyForm("random")
