"""The built-in policies: every class in this folder that has a `kind` field."""

import dataclasses
import functools
import importlib
import inspect
import operator
import pkgutil
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import numpy as np
from pydantic import Field

from bellroute import policies
from bellroute.errors import InputError, number, require
from bellroute.policies import custom
from bellroute.policies.custom import CLASS_NAME, Custom, PolicyName
from bellroute.policies.policy import Policy

_RANGE_POINTS = 9


def _classes() -> Iterator[type[Policy]]:
    for found in pkgutil.iter_modules(policies.__path__, f"{policies.__name__}."):
        # These two import the classes.
        if not found.name.endswith((".registry", ".strategy")):
            for _, each in inspect.getmembers(importlib.import_module(found.name), inspect.isclass):
                if issubclass(each, Policy) and "kind" in vars(each):
                    yield from [each] * (each.__module__ == found.name)


CLASSES = tuple(_classes())

# A policy as a strategy file stores it, and as a run hands it to the routers.
if TYPE_CHECKING:
    StoredPolicy = Policy
else:
    StoredPolicy = Annotated[functools.reduce(operator.or_, CLASSES), Field(discriminator="kind")]


@dataclasses.dataclass(frozen=True)
class Tuning:
    """The values of a policy's first parameter that are worth trying, and its name at each."""

    values: tuple[float, ...]
    spell: Callable[[float], str]

    @property
    def digits(self) -> int:
        """The decimals to which a value between two of these is rounded."""
        if all(isinstance(value, int) for value in self.values):
            return 0
        return max(2, 1 - int(np.floor(np.log10(min(abs(v) for v in (1, *self.values) if v)))))

    @property
    def grid(self) -> list[float]:
        """The values, or points along the range if there are just its two ends."""
        values = sorted(self.values)
        if len(values) == 2:
            space = np.geomspace if values[0] > 0 else np.linspace
            inner = space(values[0], values[1], _RANGE_POINTS)[1:-1].round(self.digits).tolist()
            values = sorted({*values, *inner})
        return values

    def name(self, value: float) -> str:
        """The policy's name with this value."""
        return self.spell(int(value) if self.digits == 0 else float(value))


@dataclasses.dataclass(frozen=True)
class Entry:
    """One name of a built-in policy. `form` shows its parameters, as in `time-slice:T`."""

    form: str
    summary: str
    policy: type[Policy]

    @property
    def name(self) -> str:
        """The name without parameters."""
        return self.form.partition(":")[0].removesuffix("[")

    @property
    def example(self) -> str | None:
        """A name that runs, if one is known."""
        if self.form.partition(":")[0] != self.name or ":" not in self.form:
            return self.name
        found = tuning(self.name)
        return found.name(found.grid[len(found.grid) // 2]) if found.values else None

    def numbers(self, name: str, kinds: Iterable[Any]) -> list[Any]:
        """The parameters in a name, as values of these types."""
        texts, kinds = name.split(":")[1:], list(kinds)
        required = self.form.partition("[")[0].count(":")
        require(len(texts) <= len(kinds), "policies", f"written as {self.form}", name)
        values = []
        for text, kind in zip(texts + [""] * (required - len(texts)), kinds, strict=False):
            value = text if kind is str else number(text, "policies", self.form)
            whole = kind is not int or float(value).is_integer()
            require(whole, "policies", f"{self.form} with a whole number", text)
            values.append(kind(value))
        return values


def _parameters(policy: Any) -> list["dataclasses.Field[Any]"]:
    return [field for field in dataclasses.fields(policy) if field.name != "kind"]


def _entries(policy: type[Policy]) -> Iterator[Entry]:
    form = policy.kind + "".join(
        (":{}" if field.default is dataclasses.MISSING else "[:{}]").format(field.name.upper())
        for field in _parameters(policy)
    )
    forms = policy.forms or {form: (policy.__doc__ or "").partition("\n")[0]}
    return (Entry(form, summary, policy) for form, summary in forms.items())


ENTRIES = {entry.name: entry for each in CLASSES if each is not Custom for entry in _entries(each)}
FORMS = f"{', '.join(entry.form for entry in ENTRIES.values())} or module:Class[:PARAMETER]"


def entry_of(name: str) -> Entry | None:
    """The entry that a name belongs to, or None for a user's class."""
    entry = None if isinstance(name, PolicyName) else ENTRIES.get(name.partition(":")[0])
    if CLASS_NAME.fullmatch(name) and not (entry and ":" in entry.form):
        return None
    if entry is None and not isinstance(name, PolicyName):
        raise InputError(f"unknown policy {name!r}: choose from {FORMS}", "policies")
    return entry


def make(name: str) -> Policy:
    """The policy that a name and its parameters settle, with no solver."""
    if (entry := entry_of(name)) is None:
        return Custom.load(name)
    types = get_type_hints(entry.policy)
    return entry.policy(*entry.numbers(name, (types[f.name] for f in _parameters(entry.policy))))


def tuning(name: str) -> Tuning:
    """The range over which a name is tuned. It is empty if the name gives the parameters."""
    if (entry := entry_of(name)) is None:
        return Tuning(*custom.variants(name))
    return Tuning(() if ":" in name else entry.policy.tuning, lambda value: f"{name}:{value:g}")


def rivals() -> list[str]:
    """The built-in policies that `advise` and `frontier` always compare."""
    return [name for name, entry in ENTRIES.items() if entry.policy.rival]


def names(given: Iterable[Any]) -> tuple[str, ...]:
    """A name for each policy, whether it is a name, a class or an instance, without repeats."""
    found: dict[str, Any] = {}
    for each in given:
        if isinstance(each, str):
            name = each if isinstance(each, PolicyName) else each.strip()
        elif callable(getattr(each, "server", None)) and each is not Policy:
            name = custom.name_of(each)
            if found.get(name, each) is not each and not CLASS_NAME.fullmatch(name):
                name = PolicyName(f"{name} #{len(found) + 1}")
                name.source = each
        else:
            rule = 'names such as "entangled" or "module:Class", or Policy classes or instances'
            raise InputError(f"policies must be {rule}, not {each!r}", "policies")
        found.setdefault(name, each)
    return tuple(filter(None, found))


def nested(policy: Policy) -> Iterator[Policy]:
    """A stored policy, and every policy inside it, such as the two of a blend."""
    yield policy
    for field in _parameters(policy):
        if isinstance(part := getattr(policy, field.name), Policy):
            yield from nested(part)


def customs(policy: Policy) -> list[Custom]:
    """The users' classes that running a stored policy would load."""
    return [each for each in nested(policy) if isinstance(each, Custom)]


def require_live(policy: Policy) -> None:
    """Refuse a policy that no router can run."""
    if not policy.live:
        raise InputError(
            f"{policy.kind} needs what a router cannot see, so it runs in model time only: "
            "use bellroute simulate",
            "policies",
        )
