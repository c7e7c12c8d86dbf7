"""An experiment made ready to run: every policy name resolved to a policy, beside its theory."""

from dataclasses import dataclass, field, replace
from typing import Annotated

from pydantic import ConfigDict, Field

from bellroute.experiment.settings import Settings
from bellroute.model.formulas import Figures
from bellroute.policies.classical import Classical
from bellroute.policies.registry import StoredPolicy


@dataclass(frozen=True)
class TraceSummary:
    """The trace that an experiment used. `mean_size` is in the file's own unit."""

    name: str
    requests: int
    mean_size: float


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that is needed, besides the records, to work out a run's result.

    Attributes:
        theory: Exact figures, for the policies that have a formula on this workload.
        price: The classical price ν, set only where the gain can be inferred from decisions.
        score_spread: Beside `price`, the exact standard deviation of one pair's part in that gain.
        neighbours: The classical rules at a slightly lower and a slightly higher split, which
            give the slope of the classical curve where the gain must be measured.
        classical_curve: The classical policies at every split, to measure users' own against.
        curves: Each class's exact figures over all splits, where theory applies.
        jobs_for_tail: A shorter run has not met enough of the largest sizes to be trusted.
        unsolved: The saved policies that differ from what solving gives for this experiment.
        rival: The policy that a live run's gain is over, if one is stronger than `classical`.
        outright: Beside it, how the pairs stand against every classical policy, in theory.
    """

    __pydantic_config__ = ConfigDict(serialize_by_alias=True)

    settings: Settings
    rules: dict[str, StoredPolicy]
    estimate_weight: float = 1.0
    trace: TraceSummary | None = None
    theory: dict[str, Figures] = field(default_factory=dict)
    price: float | None = None
    score_spread: float = 0.0
    neighbours: tuple[Classical, ...] = ()
    classical_curve: Annotated[tuple[Classical, ...], Field(alias="ladder")] = ()
    curves: dict[str, tuple[Figures, ...]] = field(default_factory=dict)
    jobs_for_tail: float = 0.0
    unsolved: tuple[str, ...] = ()
    rival: str | None = None
    outright: str | None = None
    notes: tuple[str, ...] = ()

    def at_scale(self, mean_service_ms: float, *notes: str) -> "Plan":
        """The same plan at another time scale, with further notes."""
        settings = replace(self.settings, mean_service_ms=mean_service_ms)
        return replace(self, settings=settings, notes=(*self.notes, *notes))
