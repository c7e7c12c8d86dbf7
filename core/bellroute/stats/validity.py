"""The limits within which a run can be trusted: a live run's timing, and the tail of its sizes."""

from typing import TYPE_CHECKING, Literal

from bellroute.experiment.plan import Plan

if TYPE_CHECKING:
    from bellroute.stats.result import Gain, PolicyResult

# In mean service times.
MAX_LATENESS = 5.0
MAX_ERROR = 0.05
# Where no job has to wait, there is no relative error, and this much passes.
_NO_WAIT = 1e-4
# Timing may change the gap between two compared waits by this share of the gain that is claimed.
MAX_SHARE_OF_GAIN = 0.25
# Who decided behind a proxy, where it was no router: the proxy's own rule, or its fallback.
NATIVE, NO_ROUTER = "proxy", "no-router"

Problem = Literal[
    "failed", "no router", "native", "diverted", "late", "sizes", "wait", "throughput"
]

_FEASIBLE_JOBS = 1e11


def _excess_wait(policy: "PolicyResult") -> float:
    """The measured wait less the ideal replay's."""
    ideal = policy.timing.replay_wait if policy.timing else None
    return policy.wait.mean - ideal if policy.wait and ideal is not None else 0.0


def gain_from_timing(gain: "Gain", ours: "PolicyResult", rival: "PolicyResult") -> float | None:
    """How far timing moved the gap between two waits, if that is not small beside their gain.

    A gain that is inferred does not rest on the waits, so a shift that is lost in their noise
    cannot mislead, and passes too.
    """
    effect, shift = abs(gain.mean), _excess_wait(rival) - _excess_wait(ours)
    if gain.method == "inferred from decisions" and rival.wait and rival.wait.high:
        effect = max(effect, rival.wait.high - rival.wait.mean)
    return shift if gain.sign and abs(shift) > MAX_SHARE_OF_GAIN * effect else None


def timing_errors(policy: "PolicyResult", plan: Plan) -> dict[Problem, float]:
    """The lateness and the distances from the ideal replay, each as a share of its limit."""
    if (timing := policy.timing) is None:
        return {}
    limit = max(MAX_ERROR * (timing.replay_wait or 0), _NO_WAIT)
    return {
        "late": (timing.lateness_p99_ms or 0) / (MAX_LATENESS * plan.settings.unit_s * 1e3),
        "wait": abs(_excess_wait(policy)) / limit,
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
