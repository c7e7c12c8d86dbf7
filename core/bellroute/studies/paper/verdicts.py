"""When a claim counts as holding."""

from dataclasses import replace
from typing import Literal

from bellroute.stats.intervals import Interval
from bellroute.studies.paper.claims import CLAIMS, PaperReport
from bellroute.studies.paper.clocked import Comparison

Verdict = Literal["holds", "does not hold", "not resolved"]

# The paper reads its simulated figures off plots and marks them "about".
ABOUT = 0.2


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
            row = max(rows, key=lambda row: row.paper_gain)
            return round(row.paper_gain, 3) == 0.073 and row.split == 0.2
        case "gap":
            row = max(rows, key=lambda row: row.paper_share)
            # The paper says "near" 0.2, so the next split on either side counts.
            return round(row.paper_share, 2) == 0.21 and abs(row.split - 0.2) < 0.03
        case "interior":
            return all(row.interior for row in rows)
    if not paper.balance:
        return paper.stored_text[name].get("verdict") == "holds"
    cut, oracle = paper.balance
    return oracle.wait <= cut.wait


def _best_of_all(found: Comparison) -> Interval:
    """An interval for the best of all points, which may not be the one that was picked."""
    return replace(found.best.saving, high=max(found.best.saving.high or 0.0, found.ceiling))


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
    picked, any_point = (
        about(claim.saving, saving) if claim.kind == "best" else above(saving, last.best.saving)
        for saving in (first.best.saving, _best_of_all(first))
    )
    # Only a claim beyond every point's reach fails for being too high.
    return any_point if picked == "does not hold" else picked
