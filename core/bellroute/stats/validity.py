"""The limits within which a run can be trusted: a live run's timing, and the tail of its sizes."""

from typing import TYPE_CHECKING, Literal

from bellroute.experiment.plan import Plan

if TYPE_CHECKING:
    from bellroute.stats.result import PolicyResult

# In mean service times.
MAX_LATENESS = 5.0
MAX_ERROR = 0.05
# A wait near 0 has no meaningful relative error, so smaller differences than this are ignored.
_MIN_WAIT_DIFFERENCE = 0.05
# Who decided behind a proxy, where it was no router: the proxy's own rule, or its fallback.
NATIVE, NO_ROUTER = "proxy", "no-router"

Problem = Literal[
    "failed", "no router", "native", "diverted", "late", "sizes", "wait", "throughput"
]

_FEASIBLE_JOBS = 1e11


def timing_errors(policy: "PolicyResult", plan: Plan) -> dict[Problem, float]:
    """The lateness and the distances from the ideal replay, each as a share of its limit."""
    if (timing := policy.timing) is None:
        return {}
    gap = abs(policy.wait.mean - (timing.replay_wait or 0)) if policy.wait else 0
    return {
        "late": (timing.lateness_p99_ms or 0) / (MAX_LATENESS * plan.settings.unit_s * 1e3),
        "wait": abs(timing.wait_error or 0) / MAX_ERROR if gap > _MIN_WAIT_DIFFERENCE else 0,
        "throughput": abs(timing.throughput_error or 0) / MAX_ERROR,
    }


def problems_of(policy: "PolicyResult", plan: Plan) -> list[Problem]:
    errors, timing = timing_errors(policy, plan), policy.timing
    found: dict[Problem, object] = {
        "failed": policy.failed,
        "no router": policy.decided_by.get(NO_ROUTER),
        "native": NATIVE in policy.decided_by and len(plan.rules) > 1,
        "diverted": timing and timing.diverted,
        "late": errors.pop("late", 0) > 1,
        "sizes": timing and timing.size_error > MAX_ERROR,
    }
    # Any of these alone makes a run differ from its replay, however idle the machine.
    if not (found["failed"] or found["diverted"] or found["sizes"]):
        found |= {figure: error > 1 for figure, error in errors.items()}
    return [problem for problem, present in found.items() if present]


def unseen_tail(jobs: float, needed: float) -> str | None:
    """Why a run's waits cannot be trusted, if it has fewer jobs than its sizes' tail needs."""
    if jobs >= needed:
        return None
    cure = "No run of a practical length would: use the exact figures of bellroute solve."
    if needed < _FEASIBLE_JOBS:
        cure = f"That takes about {float(f'{needed * 0.6:.2g}'):.0f} pairs."
    return (
        f"Rare huge jobs rule the wait, and {jobs:,.0f} jobs do not show enough of that tail: "
        f"waits usually read low, and their intervals cannot be trusted. {cure}"
    )
