"""`bellroute paper`: each of the paper's numerical claims, recomputed."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Literal

from bellroute.errors import require
from bellroute.presentable import Presentable
from bellroute.simulator.workers import worker_count
from bellroute.studies.paper import clocked_claims, paired_claims
from bellroute.studies.paper.clocked import Progress, Savings
from bellroute.studies.paper.clocked_claims import best_saving, mean_saving
from bellroute.studies.paper.study import Study
from bellroute.studies.paper.tradeoff import TradeoffRow
from bellroute.studies.paper.verdicts import Outcome

_Entry = tuple[str, str, Callable[[Study], Outcome]]


def _best(where: str, claimed: float, load: float, arrivals: str = "poisson") -> _Entry:
    check = partial(best_saving, claimed, load, arrivals)
    return f"Best saving {where}", f"about {claimed:.0%}", check


def _mean(claimed: float, load: float) -> _Entry:
    check = partial(mean_saving, claimed, load)
    return f"Mean saving at load {load:g}", f"about {claimed:.0%}", check


# Each claim's statement, the paper's value, and how to check it.
CLAIMS: dict[str, _Entry] = {
    "region": ("Splits with a certified advantage", "0.075 to 0.325", paired_claims.region),
    "gain": ("Largest certified gain", "0.073 near split 0.2", paired_claims.gain),
    "gap": ("Largest share of the gap to the oracle", "21% near split 0.2", paired_claims.gap),
    "interior": ("The best thresholds lie inside the grid", "inside", paired_claims.interior),
    "balance": ("Balanced policies lose nothing", "none waits less", paired_claims.balance),
    "best-0.5": _best("at load 0.5", 0.05, 0.5),
    "mean-0.5": _mean(0.03, 0.5),
    "best-0.9": _best("at load 0.9", 0.10, 0.9),
    "best-0.99": _best("at load 0.99", 0.14, 0.99),
    "mean-0.99": _mean(0.07, 0.99),
    "load": ("The saving grows with load", "broadly", clocked_claims.grows_with_load),
    "mmpp": _best("for MMPP, q = 0.1, own on/off states", 0.18, 0.9, "mmpp:0.1"),
    "mmpp-shared": _best("for MMPP, q = 0.1, one shared state", 0.18, 0.9, "mmpp-shared:0.1"),
    "bursts": ("The saving grows with burstiness", "10% to 18%", clocked_claims.grows_with_bursts),
}


@dataclass(frozen=True, kw_only=True)
class Claim(Outcome):
    """A claim, the paper's value and ours. `command` recomputes this claim alone."""

    name: str
    statement: str
    paper: str
    command: str


@dataclass(frozen=True, kw_only=True, repr=False)
class PaperReport(Presentable):
    """The claims, and the data of the paper's two results figures."""

    format: Literal["bellroute-paper"] = "bellroute-paper"
    format_version: Literal[1] = 1
    quick: bool
    seed: int
    claims: tuple[Claim, ...]
    tradeoff: tuple[TradeoffRow, ...]
    sweeps: tuple[Savings, ...]


def check_names(names: Sequence[str]) -> None:
    """Refuse a name that is no claim's."""
    for name in names:
        require(name in CLAIMS, "claim", f"one of {', '.join(CLAIMS)}", name)


def _claim(name: str, study: Study) -> Claim:
    statement, paper, check = CLAIMS[name]
    command = f"bellroute paper --claim {name}"
    command += " --quick" * study.quick + f" --seed {study.seed}" * (study.seed != 0)
    return Claim(
        **asdict(check(study)), name=name, statement=statement, paper=paper, command=command
    )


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
    study = Study(quick, seed, worker_count(workers), progress or (lambda *step: None))
    claims = tuple(_claim(name, study) for name in dict.fromkeys(names or CLAIMS))
    if not names and not quick:
        study.complete()
    tradeoff, sweeps = study.made
    return PaperReport(quick=quick, seed=seed, claims=claims, tradeoff=tradeoff, sweeps=sweeps)
