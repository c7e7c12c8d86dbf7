"""The built-in policies: every class in this folder that has a `kind` field."""

import dataclasses
import functools
import importlib
import inspect
import operator
import pkgutil
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from bellroute import policies
from bellroute.errors import InputError
from bellroute.model.fleet import Fleet
from bellroute.model.formulas import Model
from bellroute.policies import custom
from bellroute.policies.custom import CLASS_NAME, Custom, PolicyName
from bellroute.policies.policy import Policy, Tuning


def _classes() -> Iterator[type[Policy]]:
    for found in pkgutil.iter_modules(policies.__path__, f"{policies.__name__}."):
        # These two import the classes.
        if not found.name.endswith((".registry", ".strategy")):
            for _, each in inspect.getmembers(importlib.import_module(found.name), inspect.isclass):
                if issubclass(each, Policy) and "kind" in vars(each):
                    yield from [each] * (each.__module__ == found.name)


CLASSES = sorted(_classes(), key=operator.attrgetter("kind"))

# A policy as a strategy file stores it, and as a run hands it to the routers.
if TYPE_CHECKING:
    StoredPolicy = Policy
else:
    StoredPolicy = Annotated[functools.reduce(operator.or_, CLASSES), Field(discriminator="kind")]


@dataclasses.dataclass(frozen=True)
class Entry:
    """One name of a built-in policy. `form` shows its parameters, as in `time-slice:T`."""

    form: str
    summary: str
    policy: type[Policy]

    @property
    def name(self) -> str:
        return self.form.partition(":")[0].removesuffix("[")

    @property
    def example(self) -> str | None:
        """A name that runs, if one is known."""
        if self.form.partition(":")[0] != self.name or ":" not in self.form:
            return self.name
        grid = Tuning(self.policy.tuning).grid
        return f"{self.name}:{grid[len(grid) // 2]:g}" if grid else None


def _entries(policy: type[Policy]) -> Iterator[Entry]:
    form = policy.kind + "".join(
        (":{}" if field.default is dataclasses.MISSING else "[:{}]").format(field.name.upper())
        for field in policy.parameters()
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


def tuning(name: str, model: Model) -> Tuning:
    """What a study may vary in a policy. Parameters that the name gives stay as they are."""
    if (entry := entry_of(name)) is None:
        return custom.tuning(name)
    found = entry.policy.tuning_for(entry.name, model)
    return Tuning(takes_split=found.takes_split) if ":" in name else found


def rivals(fleet: Fleet) -> list[str]:
    """The built-in policies that studies of this fleet compare without being asked to."""
    return [name for name, entry in ENTRIES.items() if entry.policy.is_rival(fleet)]


def describe(name: str, policy: Policy, size: Callable[[float], str] = "{:.3g}".format) -> str:
    """What a policy does, as a phrase. `size` writes a size in the user's unit."""
    if (entry := entry_of(name)) is None:
        return "your own"
    summary = entry.summary[0].lower() + entry.summary[1:].rstrip(".")
    return ", ".join(filter(None, (summary, policy.details(size))))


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
            kinds = 'names such as "entangled" or "module:Class", or Policy classes or instances'
            raise InputError(f"policies must be {kinds}, not {each!r}", "policies")
        found.setdefault(name, each)
    return tuple(filter(None, found))


def nested(policy: Policy) -> Iterator[Policy]:
    """A stored policy, and every policy inside it, such as the two of a blend."""
    yield policy
    for field in policy.parameters():
        if isinstance(part := getattr(policy, field.name), Policy):
            yield from nested(part)


def customs(policy: Policy) -> list[Custom]:
    """The users' classes that running a stored policy would load."""
    return [each for each in nested(policy) if isinstance(each, Custom)]


def require_live(policy: Policy) -> None:
    if not policy.live:
        raise InputError(
            f"{policy.kind} needs what a router cannot see, so it runs in model time only: "
            "use bellroute simulate",
            "policies",
        )
