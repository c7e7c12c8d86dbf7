"""A run as flat rows, one for each policy."""

from typing import Any

from bellroute.stats.intervals import Interval
from bellroute.stats.result import Result

_WAITS = ("buffer_wait", "queue_wait", "size_weighted_wait", "wait_p50", "wait_p99")
FIGURES: tuple[str, ...] = ("wait", "split", "throughput", *_WAITS)


def interval_columns(name: str, value: Interval | None) -> dict[str, float | None]:
    """An estimate as the columns `name`, `name_low` and `name_high`."""
    cells = (None,) * 3 if value is None else (value.mean, value.low, value.high)
    return dict(zip((name, f"{name}_low", f"{name}_high"), cells, strict=True))


def policy_rows(result: Result) -> list[dict[str, Any]]:
    """Each policy's figures. The gain, verdict and notes are the run's, but for a user's gain."""
    rows = []
    for name, policy in result.policies.items():
        row: dict[str, Any] = {"policy": name}
        for figure in FIGURES:
            row |= interval_columns(figure, getattr(policy, figure))
        own = result.config.classical_curve and result.config.rules[name].kind == "custom"
        theory = result.config.theory.get(name)
        gain = policy.gain or (None if own else result.gain)
        row |= {
            "theory_wait": None if theory is None else theory.wait,
            **interval_columns("gain", gain),
            "gain_method": None if gain is None else gain.method,
            "verdict": result.verdict,
            "sent": policy.sent,
            "unstable": policy.unstable,
            "notes": " ".join(result.notes) or None,
        }
        rows.append(row)
    return rows
