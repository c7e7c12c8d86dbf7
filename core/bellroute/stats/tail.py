"""Telling when a run has not met enough of the largest jobs."""

_FEASIBLE_JOBS = 1e11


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
