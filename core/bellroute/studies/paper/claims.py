"""`bellroute paper`: the figures by which each of the paper's numerical claims is judged."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, Literal

from pydantic import model_validator

from bellroute.errors import InputError, require
from bellroute.experiment.experiment import Experiment
from bellroute.model.figures import Figures
from bellroute.presentable import Presentable, Worded
from bellroute.simulator.workers import worker_count
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import resolve
from bellroute.studies.frontier import frontier
from bellroute.studies.paper import clocked
from bellroute.studies.paper.clocked import Progress, Savings, Sweeper, Traffic
from bellroute.studies.paper.tradeoff import TradeoffRow, slack_covers_boundary, tradeoff

# Pairs for the search of each (load, arrivals): more where the queues forget more slowly.
# The paper names only its burstiest process, so mmpp:1 stands in for the milder one.
_SEARCH_PAIRS = {
    (0.5, "poisson"): 250_000,
    (0.7, "poisson"): 250_000,
    (0.8, "poisson"): 500_000,
    (0.9, "poisson"): 1_000_000,
    (0.95, "poisson"): 1_000_000,
    (0.99, "poisson"): 4_000_000,
    (0.9, "deterministic"): 1_100_000,
    (0.9, "mmpp:1"): 500_000,
    (0.9, "mmpp:0.1"): 1_000_000,
    (0.9, "mmpp-shared:0.1"): 1_000_000,
}
_CONFIRM_FACTOR = 14
_QUICK_PAIRS = (120_000, 600_000)
NEAR_SATURATION = 0.99
# The policy that tests whether balance is free.
UNBALANCED = "size-interval"


@dataclass(frozen=True)
class Claim:
    """A kind of claim, the saving that the paper gives, and each (load, arrivals) that it needs."""

    kind: str
    saving: float = 0.0
    scenarios: Sequence[tuple[float, str]] = ()


_POISSON, _OWN, _SHARED = (0.9, "poisson"), (0.9, "mmpp:0.1"), (0.9, "mmpp-shared:0.1")
CLAIMS = {
    **{name: Claim(name) for name in ("region", "gain", "gap", "interior", "balance")},
    "best-0.5": Claim("best", 0.05, [(0.5, "poisson")]),
    "mean-0.5": Claim("mean", 0.03, [(0.5, "poisson")]),
    "best-0.9": Claim("best", 0.10, [_POISSON]),
    "best-0.99": Claim("best", 0.14, [(0.99, "poisson")]),
    "mean-0.99": Claim("mean", 0.07, [(0.99, "poisson")]),
    "load": Claim("load", scenarios=[_POISSON, (0.5, "poisson")]),
    "mmpp": Claim("best", 0.18, [_OWN]),
    "mmpp-shared": Claim("best", 0.18, [_SHARED]),
    "bursts": Claim("bursts", scenarios=[_OWN, _SHARED, _POISSON]),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class PaperReport(Presentable):
    """The figures behind the claims that were `checked`. Those that none needs are empty.

    Attributes:
        claims: For each claim, the paper's value, ours, the verdict and its commands.
        optimal_regions: The splits at which the optimal angles beat the classical optimum.
        boundary_covered: Whether the paper's bound stays true where its maximum is on the boundary.
        balance: The size cut that halves the work, and the balanced oracle at the same split.
        saturated: As the load nears 1, the best saving against equal thresholds and against the
            best paired ones, and the mean saving against equal ones.
        stored_text: The `claims` in a file of release 0.1.0, which lacks the last four figures.
    """

    format: Literal["bellroute-paper"] = "bellroute-paper"
    format_version: Literal[1] = 1
    quick: bool
    seed: int
    checked: tuple[str, ...]
    tradeoff: tuple[TradeoffRow, ...]
    sweeps: tuple[Savings, ...]
    optimal_regions: tuple[tuple[float, float], ...] = ()
    boundary_covered: bool | None = None
    balance: tuple[Figures, ...] = ()
    saturated: tuple[float, ...] = ()
    stored_text: dict[str, dict[str, str | None]] = field(default_factory=dict)

    claims = Worded[dict[str, Any]]()

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, data: Any) -> Any:
        if not isinstance(data, dict) or "checked" in data:
            return data
        try:
            stored = {claim["name"]: claim for claim in data["claims"]}
        except (KeyError, TypeError):
            raise InputError("claims: must be a list of named claims") from None
        return data | {"checked": tuple(stored), "stored_text": stored}

    def __post_init__(self) -> None:
        check_names(self.checked)
        made = {(each.scenario.load, each.scenario.arrivals) for each in self.sweeps}
        for name in self.checked:
            needed = set(CLAIMS[name].scenarios)
            exact = self.balance or name in self.stored_text if name == "balance" else self.tradeoff
            if not (needed <= made if needed else exact):
                raise InputError(f"the figures for the claim {name} are missing")

    def savings(self, name: str) -> list[Savings]:
        """The sweeps that a claim rests on. Of two readings of MMPP, the one that favours it."""
        made = {(each.scenario.load, each.scenario.arrivals): each for each in self.sweeps}
        found = [made[scenario] for scenario in CLAIMS[name].scenarios]
        if name == "bursts":
            return [max(found[:2], key=lambda each: each.equal_thresholds.ceiling), found[2]]
        return found


def check_names(names: Sequence[str]) -> None:
    """Refuse a name that is no claim's."""
    for name in names:
        require(name in CLAIMS, "claim", f"one of {', '.join(CLAIMS)}", name)


def _balance() -> tuple[Figures, ...]:
    experiment = Experiment()
    solver = Solver(experiment.model)
    cut = resolve(UNBALANCED, experiment, solver).figures
    return (cut, solver.oracle(cut.split).figures) if cut else ()


def _saturated() -> tuple[float, ...]:
    equal, best = (clocked.saturated_savings(n).values() for n in (clocked.EQUAL, clocked.BEST))
    return max(equal), max(best), fmean(equal)


def recompute(
    names: Sequence[str] = (),
    *,
    quick: bool = False,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> PaperReport:
    """These claims, or all of them. A claim's figures do not depend on what else is asked for."""
    check_names(names)
    checked, tell = tuple(dict.fromkeys(names or CLAIMS)), progress or (lambda *step: None)
    rows: tuple[TradeoffRow, ...] = ()
    if {"region", "gain", "gap", "interior"} & set(checked):
        tell("paired arrivals", 0, 1)
        rows = tradeoff()
        tell("paired arrivals", 1, 1)
    needed = {scenario for name in checked for scenario in CLAIMS[name].scenarios}
    sweeper, sweeps = Sweeper(seed, worker_count(workers), tell), []
    for scenario, full in _SEARCH_PAIRS.items():
        if scenario in needed or not (names or quick):
            pairs = _QUICK_PAIRS if quick else (full, _CONFIRM_FACTOR * full)
            sweeps.append(sweeper.sweep(Traffic(*scenario, *pairs)))
    advantage = frontier(rivals=False).advantage if "region" in checked else None
    return PaperReport(
        quick=quick,
        seed=seed,
        checked=checked,
        tradeoff=rows,
        sweeps=tuple(sweeps),
        optimal_regions=advantage.regions if advantage else (),
        boundary_covered=slack_covers_boundary(rows) if "interior" in checked else None,
        balance=_balance() if "balance" in checked else (),
        saturated=_saturated() if any(load >= NEAR_SATURATION for load, _ in needed) else (),
    )
