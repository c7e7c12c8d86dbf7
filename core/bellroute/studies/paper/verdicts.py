"""When a claim counts as holding. The same rules serve every claim."""

from dataclasses import dataclass
from typing import Literal

from bellroute.stats.intervals import Interval

Verdict = Literal["holds", "does not hold", "not resolved"]

# The paper reads its simulated figures off plots and marks them "about".
ABOUT = 0.2


@dataclass(frozen=True)
class Outcome:
    """What Bellroute finds for one claim.

    Attributes:
        remark: What else a reader needs in order to judge it.
        see_also: A command that shows the same underlying figures by another route.
    """

    ours: str
    verdict: Verdict
    remark: str = ""
    see_also: str | None = None


def exactly(holds: bool) -> Verdict:
    """The verdict on a claim that no noise clouds."""
    return "holds" if holds else "does not hold"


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
