"""Random routing."""

from dataclasses import dataclass
from typing import Any, Literal

from bellroute.model.formulas import Figures, Model
from bellroute.policies.policy import Elementwise


@dataclass(frozen=True)
class Random(Elementwise):
    """Each router tosses its own coin, weighted by speed."""

    kind: Literal["random"] = "random"

    in_proxy = "random"
    uses_pair_index = False
    needs = "nothing"
    equal_treatment = fresh_coin = whole_fleet = True

    def choose(self, job: Any) -> Any:
        ends, coin = job.fleet.speed.cumsum()[:-1] / job.fleet.speed.sum(), job.own_coin()
        return coin >= ends[0] if len(ends) == 1 else ends.searchsorted(coin, "right")

    def figures(self, model: Model) -> Figures:
        return model.size_blind(0.5)
