"""What a user should know of a live run's holds and time scale."""

from bellroute.model.fleet import Turns

SKIPPED = (
    "Time in which every server was sure to be idle was skipped, and is counted exactly. Requests "
    "that could not meet ran side by side, on copies of the servers."
)
# Short-first saves about this much of a wait, in mean service times.
_SAVED = 0.25


def long_hold(turns: Turns, hold_ms: float, mean_service_ms: float) -> str | None:
    """A warning, if holds cost more than the order that they buy can save."""
    if turns != "short-first" or hold_ms <= _SAVED * mean_service_ms:
        return None
    return (
        f"A hold of {hold_ms:g} ms is long beside a mean service time of {mean_service_ms:g} ms, "
        "and adds more wait than it saves: raise --mean-service-ms, or lower --hold-ms."
    )


def holds(hold_ms: float, mean_service_ms: float) -> str:
    return long_hold("short-first", hold_ms, mean_service_ms) or (
        f"Routers held each job for {hold_ms:g} ms times its size. That adds about "
        f"{hold_ms / mean_service_ms:.2g} to each policy's wait, which theory leaves out."
    )
