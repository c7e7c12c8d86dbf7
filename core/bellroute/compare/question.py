"""What a comparison asks: on which workload, for which wait, and within which limits."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Literal

from bellroute.errors import require
from bellroute.experiment.experiment import Experiment
from bellroute.options import Option
from bellroute.policies.policy import Policy

Objective = Literal["mean", "size-weighted", "p99"]
# The figures of a `PolicyResult` on which policies are compared.
Measure = Literal["wait", "size_weighted_wait", "wait_p99", "throughput", "split"]

WAITS: dict[Objective, Measure] = {
    "mean": "wait",
    "size-weighted": "size_weighted_wait",
    "p99": "wait_p99",
}
_goal = partial(Option, panel="Goal")
_TIME = "in ms if the log's unit is known, else in mean service times"


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The objective and the constraints. Times are in model units."""

    objective: Annotated[Objective, _goal("The wait to lower.")] = "mean"
    min_throughput: Annotated[float | None, _goal("A floor on baseline throughput.")] = None
    max_wait: Annotated[float | None, _goal(f"A cap on that wait: {_TIME}.")] = None
    equal_treatment: Annotated[bool, _goal("A job's server must not depend on its size.")] = False
    fresh_coin: Annotated[bool, _goal("No job's server may be predictable.")] = False
    state_delay: Annotated[float | None, _goal(f"Allow queue state this stale: {_TIME}.")] = None

    def __post_init__(self) -> None:
        require(self.objective in WAITS, "objective", "mean, size-weighted or p99", self.objective)
        floor, cap, delay = self.min_throughput, self.max_wait, self.state_delay
        require(0 <= (floor or 0) < math.inf, "min_throughput", "finite and at least 0", floor)
        require(cap is None or 0 < cap < math.inf, "max_wait", "finite and above 0", cap)
        holds = delay is None or 0 <= delay < math.inf
        require(holds, "state_delay", "finite and at least 0", delay)

    @property
    def measure(self) -> Measure:
        """The figure that the objective names."""
        return WAITS[self.objective]

    def forbids(self, policy: Policy | type[Policy]) -> str | None:
        """The constraint that rules this policy out whatever its figures, if one does."""
        if self.fresh_coin and not policy.fresh_coin:
            return "no fresh fair coin"
        if self.equal_treatment and not policy.equal_treatment:
            return "unequal treatment"
        return None

    def shortfall(self, wait: float, throughput: float) -> float:
        """By what share these figures miss the floor and the cap. 0 if they meet both."""
        missed = max(1 - throughput / self.min_throughput, 0.0) if self.min_throughput else 0.0
        return missed + (max(wait / self.max_wait - 1, 0.0) if self.max_wait else 0.0)


@dataclass(frozen=True)
class Question:
    """A workload and a goal. The experiment's policies are compared beside the built-in ones.

    Attributes:
        clocks: The clock rates to try; None stands for no clock.
        real_times: Whether a log is replayed at its own pace, and not scaled to the load.
        lag: How much later than the first the second request of each pair arrives.
    """

    experiment: Experiment
    goal: Goal = field(default_factory=Goal)
    clocks: tuple[float | None, ...] = (None,)
    real_times: bool = False
    lag: float = 0.0

    def __post_init__(self) -> None:
        floor, most = self.goal.min_throughput, self.experiment.task.full_speed
        require((floor or 0) <= most, "min_throughput", f"from 0 to {most:g}", floor)
        # Every policy is solved afresh, and gets real pairs wherever they help.
        fresh = replace(self.experiment, strategy=None, source="stream", force_entangled=False)
        object.__setattr__(self, "experiment", fresh)

    @property
    def has_formulas(self) -> bool:
        """Whether the queueing formulas hold for this workload."""
        return self.experiment.paired_poisson and not (self.experiment.estimated or self.lag)
