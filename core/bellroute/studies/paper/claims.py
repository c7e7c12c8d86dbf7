"""`bellroute paper`: the paper's numerical claims, their figures, and when each holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any, Literal

from pydantic import model_validator

from bellroute.errors import InputError, require
from bellroute.experiment.experiment import Experiment
from bellroute.model.formulas import Figures
from bellroute.presentable import Presentable, Worded
from bellroute.simulator.workers import worker_count
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import resolve
from bellroute.stats.intervals import Interval
from bellroute.studies.paper import clocked
from bellroute.studies.paper.clocked import Progress, Savings, Traffic
from bellroute.studies.paper.tradeoff import TradeoffRow, tradeoff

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
# The paper reads its simulated figures off plots and marks them "about".
ABOUT = 0.2

Verdict = Literal["holds", "does not hold", "not resolved"]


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
        balance: The size cut that halves the work, and the balanced oracle at the same split.
        saturated: As the load nears 1, the best saving against equal thresholds and against the
            best paired ones, and the mean saving against equal ones.
        stored_text: The `claims` in a file of release 0.1.0, which lacks the last two figures.
    """

    format: Literal["bellroute-paper"] = "bellroute-paper"
    format_version: Literal[1] = 1
    quick: bool
    seed: int
    checked: tuple[str, ...]
    tradeoff: tuple[TradeoffRow, ...]
    sweeps: tuple[Savings, ...]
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

    def peak(self, name: str) -> TradeoffRow:
        """The split with the largest certified `gain`, or the largest share of the `gap`."""
        return max(self.tradeoff, key=lambda r: r.paper_gain if name == "gain" else r.paper_share)

    def savings(self, name: str) -> list[Savings]:
        """The sweeps that a claim rests on. Of two readings of MMPP, the one that favours it."""
        made = {(each.scenario.load, each.scenario.arrivals): each for each in self.sweeps}
        found = [made[scenario] for scenario in CLAIMS[name].scenarios]
        if name == "bursts":
            return [max(found[:2], key=lambda each: each.equal_thresholds.ceiling), found[2]]
        return found


def check_names(names: Sequence[str]) -> None:
    for name in names:
        require(name in CLAIMS, "claim", f"one of {', '.join(CLAIMS)}", name)


def about(claimed: float, found: Interval) -> Verdict:
    """Whether the whole interval is within a fifth of the claimed value, or none of it is."""
    least, most = claimed * (1 - ABOUT), claimed * (1 + ABOUT)
    if found.low is None or found.high is None:
        return "not resolved"
    if found.high < least or found.low > most:
        return "does not hold"
    return "holds" if least <= found.low and found.high <= most else "not resolved"


def above(first: Interval, second: Interval) -> Verdict:
    """Whether the first interval lies wholly above the second, or wholly below it."""
    if first.low is None or first.high is None or second.low is None or second.high is None:
        return "not resolved"
    if first.low > second.high:
        return "holds"
    return "does not hold" if first.high < second.low else "not resolved"


def _holds_exactly(name: str, paper: PaperReport) -> bool:
    rows = paper.tradeoff
    match name:
        case "region":
            claimed = (row for row in rows if 0.075 <= row.split <= 0.325)
            return all(row.paper_gain > 0 and row.polynomial < row.classical for row in claimed)
        case "gain":
            row = paper.peak(name)
            return round(row.paper_gain, 3) == 0.073 and row.split == 0.2
        case "gap":
            row = paper.peak(name)
            # The paper says "near" 0.2, so the next split on either side counts.
            return round(row.paper_share, 2) == 0.21 and abs(row.split - 0.2) < 0.03
        case "interior":
            return all(row.interior for row in rows)
    if not paper.balance:
        return paper.stored_text[name].get("verdict") == "holds"
    cut, oracle = paper.balance
    return oracle.wait <= cut.wait


def verdict(name: str, paper: PaperReport) -> Verdict:
    """What the figures say of one claim. Savings are against the paper's own baseline."""
    claim, sweeps = CLAIMS[name], paper.savings(name)
    if not sweeps:
        return "holds" if _holds_exactly(name, paper) else "does not hold"
    if not sweeps[0].scenario.long_enough:
        return "not resolved"
    first, last = sweeps[0].equal_thresholds, sweeps[-1].equal_thresholds
    if claim.kind == "mean":
        return about(claim.saving, first.mean)
    # The best of all points may not be the one that was picked.
    best_of_all = replace(first.best.saving, high=max(first.best.saving.high or 0.0, first.ceiling))
    picked, any_point = (
        about(claim.saving, saving) if claim.kind == "best" else above(saving, last.best.saving)
        for saving in (first.best.saving, best_of_all)
    )
    # Only a claim beyond every point's reach fails for being too high.
    return any_point if picked == "does not hold" else picked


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
    sweeps, workers = [], worker_count(workers)
    for scenario, full in _SEARCH_PAIRS.items():
        if scenario in needed or not (names or quick):
            pairs = _QUICK_PAIRS if quick else (full, _CONFIRM_FACTOR * full)
            sweeps.append(clocked.sweep(Traffic(*scenario, *pairs), seed, workers, tell))
    return PaperReport(
        quick=quick,
        seed=seed,
        checked=checked,
        tradeoff=rows,
        sweeps=tuple(sweeps),
        balance=_balance() if "balance" in checked else (),
        saturated=_saturated() if any(load >= NEAR_SATURATION for load, _ in needed) else (),
    )
