"""The exceptions that Bellroute raises on purpose."""

import math
import reprlib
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
    """Refuse a Python argument of the wrong type, and say what to pass."""
    if not isinstance(value, kind):
        raise InputError(f"{option} must be {rule}, not {reprlib.repr(value)}", option)


def number(text: str, option: str, form: str) -> float:
    """The finite number in the argument of a form such as `gamma:SHAPE`."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{form} needs a finite number after the colon, not {text!r}", option)
    return value
