"""The delay at which stale queue state stops waiting less than entanglement."""

from itertools import pairwise

from bellroute.experiment.plan import Plan
from bellroute.policies.stale_least_work import StaleLeastWork
from bellroute.stats.result import PolicyResult


def crossing(plan: Plan, policies: dict[str, PolicyResult]) -> str | None:
    """Where the wait of `stale-least-work` passes entangled's, if several delays were run."""
    ours = policies.get("entangled", PolicyResult())
    points = sorted(
        (rule.delay, policy.wait.mean, policy.throughput.mean)
        for name, policy in policies.items()
        if isinstance(rule := plan.rules[name], StaleLeastWork)
        and policy.wait
        and policy.throughput
    )
    if len(points) < 2 or ours.wait is None or ours.throughput is None:
        return None
    target = ours.wait.mean
    if points[0][1] >= target:
        return f"stale-least-work already waited no less than entangled at delay {points[0][0]:g}."
    for low, high in pairwise(points):
        if high[1] >= target:
            part = (target - low[1]) / (high[1] - low[1])
            delay, _, throughput = (a + part * (b - a) for a, b in zip(low, high, strict=True))
            return (
                f"stale-least-work stops waiting less than entangled at a delay of about "
                f"{delay:.1f} mean service times (interpolated between {low[0]:g} and "
                f"{high[0]:g}). Its throughput there is {throughput:.3f}, against entangled's "
                f"{ours.throughput.mean:.3f}."
            )
    return f"stale-least-work waited less than entangled at every delay up to {points[-1][0]:g}."
