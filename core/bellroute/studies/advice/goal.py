"""What the user wants: one wait to make small, and the constraints on getting there."""

import math
from dataclasses import dataclass
from typing import Literal

from bellroute.errors import require
from bellroute.policies.policy import Policy

Objective = Literal["mean", "size-weighted", "p99"]
Measure = Objective | Literal["throughput", "split"]

OBJECTIVES: dict[Objective, str] = {
    "mean": "mean wait",
    "size-weighted": "size-weighted wait",
    "p99": "p99 wait",
}


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The objective and the constraints, in model units.

    Attributes:
        max_wait: A cap on the wait that `objective` names.
        equal_treatment: A job of any size is as likely as any other to go to a given server.
        fresh_coin: No job's server can be predicted, even from all earlier decisions.
        state_delay: How stale the servers' queue state would be, if routers could have it.
    """

    objective: Objective = "mean"
    min_throughput: float | None = None
    max_wait: float | None = None
    equal_treatment: bool = False
    fresh_coin: bool = False
    state_delay: float | None = None

    def __post_init__(self) -> None:
        known = self.objective in OBJECTIVES
        require(known, "objective", "mean, size-weighted or p99", self.objective)
        floor, cap, delay = self.min_throughput, self.max_wait, self.state_delay
        require(floor is None or 0 <= floor <= 1, "min_throughput", "from 0 to 1", floor)
        require(cap is None or 0 < cap < math.inf, "max_wait", "finite and above 0", cap)
        holds = delay is None or 0 <= delay < math.inf
        require(holds, "state_delay", "finite and at least 0", delay)

    def forbids(self, rule: Policy | type[Policy]) -> str | None:
        """The constraint that rules this policy out whatever its figures, if one does."""
        if self.fresh_coin and not rule.fresh_coin:
            return "no fresh fair coin"
        if self.equal_treatment and not rule.equal_treatment:
            return "unequal treatment"
        return None

    def shortfall(self, wait: float, throughput: float) -> float:
        """By what share these figures miss the floor and the cap. 0 if they meet both."""
        missed = max(1 - throughput / self.min_throughput, 0.0) if self.min_throughput else 0.0
        return missed + (max(wait / self.max_wait - 1, 0.0) if self.max_wait else 0.0)
