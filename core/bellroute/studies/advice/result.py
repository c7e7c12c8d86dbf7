"""The advice, as `advice.json` stores it. Times are in model units unless named `_ms`."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import model_validator

from bellroute.compare.question import Goal, Measure
from bellroute.compare.result import Outright, Trust, TunedPolicy
from bellroute.errors import InputError
from bellroute.experiment.settings import Settings
from bellroute.policies.strategy import Strategy
from bellroute.presentable import Presentable, Worded
from bellroute.proxies.observed import Observed
from bellroute.proxies.size_from import SizeFit
from bellroute.stats.intervals import Interval
from bellroute.studies.advice.description import Description
from bellroute.studies.advice.models import Backends
from bellroute.studies.advice.replay import Reproduction
from bellroute.studies.advice.scenario import Obstacle
from bellroute.studies.advice.tomorrow import Trial
from bellroute.studies.advice.what_if import LinkNeeds


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What the advice rests on.

    Attributes:
        few_sizes: Whether the log is too short to name a winner.
        own_load: The log's own load on this fleet, if it is known.
        input_notes: The cautions that came with the log and the link.
        pairs_unused: Why `entangled` uses no pairs, if it uses none.
        sized: Whether the fewest servers were counted. If `resized`, the advice is for those.
        first_half, without_queueing: Only in stored advice, from before logs were reproduced.
    """

    tuned_requests: int
    judged: Trust
    few_sizes: bool
    own_load: float | None
    time_unit_assumed: bool
    not_replayed: Obstacle | None
    input_notes: tuple[str, ...]
    pairs_unused: str | None
    sized: bool
    resized: bool
    first_half: dict[str, float] | None = None
    without_queueing: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class AdvisedPolicy(TunedPolicy):
    """A tuned policy, with its response times over all of a log whose unit is known."""

    response_ms: Interval | None = None
    response_p99_ms: float | None = None


@dataclass(frozen=True)
class Blend:
    """`first` for `share` of the time and `second` for the rest, and the wait that this gives."""

    first: str
    second: str
    share: float
    wait: float


@dataclass(frozen=True)
class Saving:
    """How much less the advised policy waits than `policy`, or than the log: in ms if known.

    Only stored advice has `clear`.
    """

    policy: str
    mean: Interval
    p99: Interval
    clear: tuple[Measure, ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class Advice(Presentable):
    """Which policy to run, and why. Printing it gives the advice in words.

    Attributes:
        recommended: A policy name, as `--policies` takes it.
        clear_winner: Whether the intervals show that it meets the constraints and beats every
            other policy that may.
        feasible: False if nothing meets the constraints. `recommended` then only comes closest.
        tied: The policies that the intervals cannot tell from `recommended`, or that do better.
        deployable: The same as `recommended`, but in stored advice that named a yardstick.
        gain: The runner-up's objective less the recommended policy's.
        link_needs: What makes pairs the answer; None if not even perfect pairs do.
        blend: Two classical policies to take in turn, if under a floor that beats each one alone.
            It is among `policies`.
        outright: Under a floor on throughput, `entangled` against every classical policy.
        unit_ms: The real length of a model unit, if the log's sizes were given one.
        policies: Best first, and those that miss a constraint last.
        strategy: What `bench` and `up` need to run `deployable`.
        current: The saving over the policy that runs now, if one can be promised.
        backends: A log's servers, as stated or inferred.
        reproduction: For a log of response times, the model beside the log, and the promise.
        tomorrow: For a log, how each finalist does on other traffic, and in other models that fit.
        size_fit: The source of sizes that `size_from` asked for, and how well it predicts.
        observed: What really happened, if the log is an exported proxy's.
        commands: The next steps that `bellroute advise` printed: what each does, and its command.
        stored_sentences: The words of a file that lacks the facts behind today's, by attribute.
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
    link_needs: LinkNeeds | None
    blend: Blend | None
    unit_ms: float | None
    workload: Description
    policies: dict[str, AdvisedPolicy]
    goal: Goal
    settings: Settings
    strategy: Strategy
    outright: Outright | None = None
    current: Saving | None = None
    backends: Backends | None = None
    reproduction: Reproduction | None = None
    tomorrow: tuple[Trial, ...] = ()
    commands: tuple[tuple[str, str], ...] = ()
    size_fit: SizeFit | None = None
    observed: Observed | None = None
    evidence: Evidence | None = None
    stored_sentences: dict[str, tuple[str, ...]] = field(default_factory=dict)

    finding, notes, assumptions, method = Worded(), Worded(), Worded(), Worded()

    @model_validator(mode="before")
    @classmethod
    def _keep_sentences(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "backends" in data:
            return data
        names = "finding", "notes", "assumptions", "method"
        return data | {"stored_sentences": {name: data.get(name, ()) for name in names}}

    def __post_init__(self) -> None:
        for name in (self.recommended, self.deployable, self.runner_up):
            if name is not None and name not in self.policies:
                raise InputError(f"the advice names {name!r}, which is not among its policies")
