"""Times that can be read, but that would mislead a replay."""

import numpy as np

from bellroute.arrays import Floats, Ints

# In a shorter log, chance alone gives gaps and ties like these.
_MIN_ROWS = 100
_LONG_SILENCE = 0.25
_MANY_TIES = 0.2
_SAMPLE = 100_000


def _length(seconds: float) -> str:
    units = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}
    unit = next((name for name, each in units.items() if seconds >= 2 * each), "seconds")
    return f"{seconds / units.get(unit, 1):.3g} {unit}"


def silence(times_s: Floats, places: Ints, place: str) -> str | None:
    """A note on one gap that fills much of the log. `places` are the sorted rows' lines."""
    if len(times_s) < _MIN_ROWS or not times_s[-1]:
        return None
    at = int(np.diff(times_s).argmax())
    gap = float(times_s[at + 1] - times_s[at])
    if gap < _LONG_SILENCE * times_s[-1]:
        return None
    return (
        f"No request arrives in the {_length(gap)} from {place} {places[at]} to {place} "
        f"{places[at + 1]}, which is {gap / times_s[-1]:.0%} of the log's span. A replay counts "
        "that silence in its load and its clock rate, so that at a set load the rest is hurried. "
        "If it is a wrong time or a lull, correct it or give one busy stretch."
    )


def ties(stamps: Floats) -> str | None:
    """A note on times so coarse that many are equal."""
    top = stamps[:_SAMPLE]
    if len(top) < _MIN_ROWS:
        return None
    distinct = len(np.unique(top))
    share = 1 - distinct / len(top)
    if share < _MANY_TIES or distinct == 1:
        return None
    return (
        f"{share:.0%} of the rows repeat an earlier row's time. If the times are rounded, a replay "
        "overstates bursts and waits: use finer times, or --arrivals poisson."
    )
