"""Options, each declared once: as `Annotated[type, Option(...)]` on a field or a keyword.

The command line's flags and variables, the Python keywords, the names that a sweep can vary and
the console's fields all come from these declarations.
"""

import functools
import inspect
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import ValidationError

from bellroute.errors import InputError, require, require_type, whole, within
from bellroute.versioned import adapter

_Function = TypeVar("_Function", bound=Callable[..., Any])
_UNITS = {"ms": "milliseconds", "us": "microseconds", "s": "seconds", "hz": "hertz", "km": "km"}
_KINDS: dict[Any, str] = {bool: "true or false", int: "a whole number", float: "a number"}


@dataclass(frozen=True)
class Option:
    """What users are told of an option.

    Attributes:
        panel: The heading that it is listed under.
        default: The default in words, where its value would not say it.
        metavar: What stands for the value in help, such as FILE.
        repeats: Whether the flag may be given several times, for a list.
        rule: What a value must be, for the message when its text cannot be read.
        within: The least and the most that a number may be.
    """

    help: str
    panel: str | None = None
    default: str | None = None
    metavar: str | None = None
    repeats: bool = False
    rule: str | None = None
    within: tuple[float, ...] = ()


@dataclass(frozen=True)
class Declared:
    """An option with its name, type and default. `kind` is the type less `| None`."""

    name: str
    kind: Any
    default: Any
    option: Option

    @property
    def choices(self) -> tuple[str, ...]:
        """The values that it can take, if they are a fixed list."""
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()

    @property
    def default_text(self) -> str:
        """The default as it would be typed, or nothing if there is none."""
        if self.default is None or self.default is False:
            return ""
        parts = self.default if isinstance(self.default, tuple) else [self.default]
        return ",".join(f"{part:g}" if isinstance(part, float) else str(part) for part in parts)

    def parse(self, value: Any, rule: str | None = None) -> Any:
        """The number, switch or list that a text stands for. Anything else is left as it is."""
        if not isinstance(value, str):
            return value
        if self.choices:
            return value.strip().lower()
        if get_origin(self.kind) is tuple:
            parts = [part.strip() for part in value.split(",") if part.strip()]
            kind, given = tuple[get_args(self.kind)[0], ...], parts  # type: ignore[misc]
        elif self.kind in _KINDS:
            kind, given = self.kind, value.strip()  # type: ignore[assignment]
        else:
            return value
        try:
            return adapter(kind).validate_python(given)
        except ValidationError:
            rule = rule or self.option.rule or _KINDS.get(kind, "numbers with commas between")
            hint = unit_hint(self.name, value, self.option.help)
            message = f"{flag(self.name)[2:]} must be {rule}, not {value!r}{hint}"
            raise InputError(message, self.name) from None


Owner = Callable[..., Any] | Mapping[str, Declared]


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def unit_hint(name: str, text: str, meaning: str) -> str:
    """For a number that was written with a unit, what to write instead."""
    if not re.fullmatch(r"\s*[-+]?[\d.]+(e[-+]?\d+)?\s*(%|[^\W\d]+)\s*", text):
        return ""
    unit = _UNITS.get(name.rpartition("_")[2])
    return f". Leave out the unit: it is in {unit}." if unit else f". Leave out the unit. {meaning}"


def _declarations(owner: Any) -> Iterator[Declared]:
    if isinstance(owner, Mapping):
        yield from owner.values()
    elif fields := getattr(owner, "model_fields", None):
        # A service's settings, which pydantic checks itself.
        for name, field in fields.items():
            kind = field.annotation if field.annotation in _KINDS else str
            yield Declared(name, kind, field.default, Option(field.description or ""))
    else:
        for name, each in inspect.signature(owner).parameters.items():
            kind, *notes = get_args(each.annotation) or [None]
            kinds = get_args(kind) if get_origin(kind) in (Union, UnionType) else [kind]
            default = None if each.default is each.empty else each.default
            yield from (Declared(name, kinds[0], default, n) for n in notes if type(n) is Option)


def declared(*owners: Owner, without: Collection[str] = ()) -> dict[str, Declared]:
    """The options on these classes' fields and these functions' parameters, by name."""
    found = (each for owner in owners for each in _declarations(owner))
    return {each.name: each for each in found if each.name not in without}


_declared_on = functools.cache(declared)


def check_options(owner: Any) -> None:
    """Hold a dataclass's options to their types, ranges and choices. A count becomes an `int`."""
    for name, each in _declared_on(type(owner)).items():  # type: ignore[arg-type]
        if (value := getattr(owner, name)) is None and each.default is None:
            continue
        if choices := each.choices:
            require(value in choices, name, f"{', '.join(choices[:-1])} or {choices[-1]}", value)
        elif each.kind is str:
            require_type(value, str, name, f"text, as {flag(name)} takes it")
        elif each.kind in (int, float):
            checked = whole if each.kind is int else within
            vars(owner)[name] = checked(value, name, *each.option.within)


def take(options: dict[str, Any], *owners: Owner) -> dict[str, Any]:
    """Remove from `options` those that these owners declare, and return them, parsed."""
    return {
        name: each.parse(options.pop(name))
        for name, each in declared(*owners).items()
        if name in options
    }


def keywords(*owners: Owner, without: Collection[str] = ()) -> Callable[[_Function], _Function]:
    """Make a function's `**options` stand for these owners' options, and for no other names.

    The function still receives only those that its caller passed.
    """

    def decorate(function: _Function) -> _Function:
        own = inspect.signature(function)
        parameters = [each for each in own.parameters.values() if each.kind != each.VAR_KEYWORD]
        parameters += [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=each.default,
                annotation=Annotated[each.kind, each.option],
            )
            for name, each in declared(*owners, without=(*without, *own.parameters)).items()
        ]
        signature = own.replace(parameters=parameters)

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            signature.bind(*arguments, **given)
            return function(*arguments, **given)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        return checked  # type: ignore[return-value]

    return decorate
