"""The advice, as `advice.json` stores it. Times are in model units unless named `_ms`."""

from dataclasses import dataclass
from typing import Literal

from bellroute.errors import InputError
from bellroute.experiment.settings import Settings
from bellroute.policies.policy import Needs as Knowledge
from bellroute.policies.strategy import Strategy
from bellroute.presentable import Presentable
from bellroute.proxies.observed import Observed
from bellroute.proxies.size_from import SizeFit
from bellroute.stats.intervals import Interval
from bellroute.stats.result import Band
from bellroute.studies.advice.blend import Blend
from bellroute.studies.advice.choice import Standing
from bellroute.studies.advice.description import Description
from bellroute.studies.advice.goal import Goal
from bellroute.studies.advice.needs import Needs
from bellroute.studies.regimes.result import Outright


@dataclass(frozen=True, kw_only=True)
class Contender:
    """The best of one family of policies, as judged.

    Attributes:
        objective: The wait that the goal names. An interval of no width is exact.
        objective_ms: The same in real time, if the log's sizes were given a real length.
        tuned_split: The `--split` that it was solved for, if it takes one.
        clock: The R of its `--pairing clock:R`, if it waits for a clock.
        standing: Whether it meets the constraints.
        remark: Why it could not be recommended, or what limits it.
        needs: What a router must learn to run it: nothing, sizes, replies or messages.
        fewest_servers: Given a cap on the wait and no number of servers, the fewest that keep it.
    """

    objective: Interval
    objective_ms: Interval | None
    wait: Interval | None
    size_weighted_wait: Interval | None
    wait_p99: Interval | None
    throughput: Interval | None
    split: Interval | None
    wait_by_size: tuple[Band, ...]
    tuned_split: float | None
    clock: float | None
    uses_pairs: bool
    deployable: bool
    standing: Standing
    remark: str | None
    needs: Knowledge | None = None
    fewest_servers: int | None = None


@dataclass(frozen=True, kw_only=True)
class Saving:
    """How much less the advised policy waits than `policy`: in ms, if the unit is known."""

    policy: str
    mean: Interval
    p99: Interval


@dataclass(frozen=True, kw_only=True)
class Advice(Presentable):
    """Which policy to run, and why. Printing it gives the advice in words.

    Attributes:
        recommended: A policy name, as `--policies` takes it.
        clear_winner: Whether the intervals show that it meets the constraints and beats every
            other policy that may.
        feasible: False if nothing meets the constraints. `recommended` then only comes closest.
        tied: The policies that the intervals cannot tell from `recommended`, or that do better.
        deployable: `recommended`, or the best that routers can run if that is for model time only.
        gain: The runner-up's objective less the recommended policy's.
        link_needs: What makes pairs the answer; None if not even perfect pairs do.
        blend: Two classical policies to take in turn, if under a floor that beats each one alone.
            It is among `policies`.
        outright: Under a floor on throughput, `entangled` against every classical policy.
        unit_ms: The real length of a model unit, if the log's sizes were given one.
        policies: Best first, and those that miss a constraint last.
        strategy: What `bench` and `up` need to run `deployable`.
        current: The saving over the policy that runs now, if one was named.
        size_fit: The source of sizes that `size_from` asked for, and how well it predicts.
        observed: What really happened, if the log is an exported proxy's.
        commands: The next steps that `bellroute advise` printed: what each does, and its command.
    """

    format: Literal["bellroute-advice"] = "bellroute-advice"
    format_version: Literal[1] = 1
    recommended: str
    clear_winner: bool
    feasible: bool
    tied: tuple[str, ...]
    deployable: str
    runner_up: str | None
    gain: Interval | None
    link_needs: Needs | None
    blend: Blend | None
    assumptions: tuple[str, ...]
    finding: tuple[str, ...]
    method: tuple[str, ...]
    notes: tuple[str, ...]
    unit_ms: float | None
    workload: Description
    policies: dict[str, Contender]
    goal: Goal
    settings: Settings
    strategy: Strategy
    outright: Outright | None = None
    current: Saving | None = None
    commands: tuple[tuple[str, str], ...] = ()
    size_fit: SizeFit | None = None
    observed: Observed | None = None

    def __post_init__(self) -> None:
        for name in (self.recommended, self.deployable, self.runner_up):
            if name is not None and name not in self.policies:
                raise InputError(f"the advice names {name!r}, which is not among its policies")

    def __str__(self) -> str:
        return "\n\n".join((*self.finding, *self.notes, " ".join(self.assumptions)))

    def __repr__(self) -> str:
        return f"<Advice: {' '.join(self.finding)}>"
