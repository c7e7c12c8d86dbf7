"""The exceptions that Bellroute raises on purpose."""

import math
import reprlib
from numbers import Real
from types import UnionType


class BellrouteError(Exception):
    """Base of every deliberate error. Its message names the cause and is fit to show a user."""


class InputError(BellrouteError, ValueError):
    """An option, argument or file that cannot be used.

    `option` names the option at fault (`"load"`, `"sizes"`), where one is.
    """

    def __init__(self, message: str, option: str | None = None) -> None:
        super().__init__(message)
        self.option = option


class StackError(BellrouteError):
    """A service could not be started or reached, or refused a call."""


def require(holds: bool, option: str, rule: str, value: object) -> None:
    """Raise "`option` must be `rule`, not `value`" unless the condition holds."""
    if not holds:
        raise InputError(f"{option.replace('_', '-')} must be {rule}, not {value!r}", option)


def require_type(value: object, kind: type | UnionType, option: str, rule: str) -> None:
    """Refuse a Python argument of the wrong type, and say what to pass. True is not a number."""
    if not isinstance(value, kind) or (kind is Real and isinstance(value, bool)):
        raise InputError(f"{option} must be {rule}, not {reprlib.repr(value)}", option)


def within(value: float, option: str, least: float = -math.inf, most: float = math.inf) -> float:
    """A number in this range."""
    require_type(value, Real, option, "a number")
    rule = f"from {least:g} to {most:g}".replace("e+0", "e").replace("e-0", "e-")
    require(least <= value <= most, option, rule if most < math.inf else "a number", value)
    return value


def whole(value: float, option: str, least: float = -math.inf, most: float = math.inf) -> int:
    """A whole number in this range as an `int`, though it be NumPy's, or written as 1e6."""
    rule = "a whole number" + (f" from {least:g} to {most:g}" if most < math.inf else "")
    require_type(value, Real, option, rule)
    require(least <= value <= most and value % 1 == 0, option, rule, value)
    return int(value)


def number(text: str, option: str, form: str) -> float:
    """The finite number in the argument of a form such as `gamma:SHAPE`."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{form} needs a finite number after the colon, not {text!r}", option)
    return value
