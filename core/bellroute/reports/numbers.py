"""Numbers as pages and the terminal show them. A figure that was not measured is a dash."""

import math

from bellroute.stats.intervals import Interval

MISSING = "–"


def number(value: float | None, digits: int = 3) -> str:
    """A number to this many decimal places, or to fewer when it is large."""
    if value is None or not math.isfinite(value):
        return MISSING
    places = 0 if abs(value) >= 1000 else min(digits, 1) if abs(value) >= 100 else digits
    return format(value, ".2e" if abs(value) >= 1e7 else f"z,.{places}f").replace("-", "−")


def count(value: int | None) -> str:
    """A whole number, with its thousands marked."""
    return MISSING if value is None else f"{value:,}"


def percent(share: float | None, digits: int = 1) -> str:
    """A share of 1 as a percentage."""
    if share is None or not math.isfinite(share):
        return MISSING
    return f"{number(100 * share, digits)}%"


def ends(value: Interval | None, digits: int = 3) -> str:
    """An interval's ends, as "5.10 to 5.30"."""
    if value is None:
        return ""
    if value.low is None or value.high is None:
        return "no interval"
    return f"{number(value.low, digits)} to {number(value.high, digits)}"


def interval(value: Interval | None, digits: int = 3) -> str:
    """An estimate and its interval, as "5.20 (5.10 to 5.30)"."""
    return MISSING if value is None else f"{number(value.mean, digits)} ({ends(value, digits)})"
