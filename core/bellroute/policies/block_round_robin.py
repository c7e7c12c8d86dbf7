"""Round-robin over blocks of pairs."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from bellroute.model.formulas import Model
from bellroute.policies.policy import Elementwise, check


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
