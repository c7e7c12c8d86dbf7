"""Users' own policies: naming them, loading them, and turning their mistakes into messages."""

import copy
import inspect
import json
import re
import sys
import traceback
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from bellroute.arrays import Bytes
from bellroute.errors import InputError
from bellroute.model.fleet import Fleet
from bellroute.policies.job import Job, Jobs
from bellroute.policies.local_modules import import_named
from bellroute.policies.policy import Needs, Policy, Tuning

CLASS_NAME = re.compile(r"([A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*):([A-Za-z_]\w*)((?::[^:,\s]+)*)")
# An object that no module can supply is named as it was written: Cut(1.2).
_OBJECT_NAME = re.compile(r"\w+(\(.*\))?( #\d+)?")
_COMPARED_JOBS = 200


class PolicyName(str):
    """The name of a policy that was passed as a class or an instance, which it carries along."""

    source: Any


def _value(text: str) -> Any:
    with suppress(ValueError):
        return json.loads(text, parse_constant=str)
    return text


def _class(name: str) -> Any:
    if isinstance(name, PolicyName):
        return name.source if inspect.isclass(name.source) else type(name.source)
    if not (found := CLASS_NAME.fullmatch(name)):
        raise InputError("it was passed as an object: put its class in a module, and name that")
    kind = getattr(import_named(found[1]), found[2])
    # The name may come from someone else's strategy file, and `os:system:...` has the same form.
    if not (inspect.isclass(kind) and hasattr(kind, "server")):
        raise InputError("it has no method server(job, outcome), or is not a class")
    return kind


def _make(name: str) -> Any:
    if isinstance(name, PolicyName):
        return name.source() if inspect.isclass(name.source) else copy.deepcopy(name.source)
    parts = [part.rpartition("=") for part in name.split(":")[2:]]
    named = {key: _value(text) for key, _, text in parts if key}
    return _class(name)(*(_value(text) for key, _, text in parts if not key), **named)


def _loading(load: Callable[[str], Any], name: str) -> Any:
    try:
        return load(name)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else repr(error)
        cause = "name its module without .py" if ".py:" in name else cause
        raise InputError(f"cannot load policy {name}: {cause}", "policies") from error


def name_of(source: Any) -> PolicyName:
    """`module:Class:1.2` if that makes the same policy in another process, or else `Class(1.2)`."""
    kind = source if inspect.isclass(source) else type(source)
    text, values = kind.__name__, []
    if source is not kind:
        state = getattr(source, "__dict__", {})
        try:
            parameters = inspect.signature(kind).parameters
            values = [getattr(source, each) for each in parameters if each != "kind"]
            shown = [f"{each}" if isinstance(each, Real) else repr(each) for each in values]
        except (AttributeError, ValueError):
            shown = [f"{key}={value}" for key, value in state.items() if key[0] != "_"]
        text += f"({' '.join(', '.join(shown).split())[:60]})"
    if kind.__module__ != "__main__" and kind.__module__ in sys.modules:
        with suppress(Exception):
            spelled = (each if isinstance(each, str) else json.dumps(each) for each in values)
            full = ":".join([kind.__module__, kind.__name__, *spelled])
            if _class(full) is kind and (source is kind or vars(_make(full)) == vars(source)):
                text = full
    name = PolicyName(text)
    name.source = source
    return name


def tuning(name: str) -> Tuning:
    """The tuning range of a class that was given no parameters, and its name at each value."""
    kind = _loading(_class, name)
    bare = name.source is kind if isinstance(name, PolicyName) else name.count(":") == 1
    values = getattr(kind, "tuning", ()) if bare else ()
    if not (isinstance(values, tuple | list | range) and all(isinstance(v, Real) for v in values)):
        raise InputError(f"{name}.tuning must be a tuple of numbers, not {values!r}", "policies")
    if isinstance(name, PolicyName):
        return Tuning(tuple(values), spell=lambda v: name_of(_loading(lambda _: kind(v), name)))
    return Tuning(tuple(values), spell=lambda value: f"{name}:{value}")


@dataclass(frozen=True)
class Custom(Policy):
    """A user's own class, named as `module:Class` or `module:Class:PARAMETER`.

    As data it imports nothing, so that a router can first check the name.
    """

    name: str
    uses_pair_index: bool = True
    kind: Literal["custom"] = "custom"

    rival = False

    def __post_init__(self) -> None:
        if not (CLASS_NAME.fullmatch(self.name) or _OBJECT_NAME.fullmatch(self.name)):
            raise InputError(f"policies must be module:Class, not {self.name!r}", "policies")

    @classmethod
    def load(cls, name: str) -> "Custom":
        """The policy of this name, which is made once to check it and to learn its traits."""
        made = _Checked(name)
        policy = cls(name, made.uses_pair_index)
        vars(policy).update({each: getattr(made, each) for each in _TRAITS})
        return policy

    def among(self, allowed: Collection[str]) -> bool:
        """Whether one of these names is its own, or its class's, which allows any parameters."""
        return self.name in allowed or ":".join(self.name.split(":")[:2]) in allowed

    def start(self) -> Policy:
        return _Checked(self.name)

    def may_measure(self) -> bool:
        return True

    def is_compiled(self) -> bool:
        return self.start().is_compiled()


_TRAITS = ("needs", "equal_treatment", "fresh_coin")


class _Checked(Policy):
    """A user's policy, which needs no base class, and whose mistakes become errors that name it."""

    def __init__(self, name: str) -> None:
        self._name, self._policy = name, _loading(_make, name)
        policy = self._policy
        if not self._defines("server"):
            raise InputError(f"policy {name} has no method server(job, outcome)", "policies")
        least = getattr(policy, "min_fidelity", 0.0)
        if not (isinstance(least, Real) and 0 <= float(least) <= 1):
            raise InputError(f"{name} needs a min_fidelity from 0 to 1, not {least!r}", "policies")
        self.min_fidelity = float(least)
        self.uses_pair_index = bool(getattr(policy, "uses_pair_index", True))
        self.equal_treatment = getattr(policy, "equal_treatment", False) is True
        self.whole_fleet = getattr(policy, "whole_fleet", False) is True
        self.fresh_coin = getattr(policy, "fresh_coin", False) is True
        if str(getattr(policy, "needs", "")) in get_args(Needs):
            self.needs = policy.needs
        self._measures, self._compared = self._defines("angle"), set[str]()

    def _defines(self, method: str) -> bool:
        found = getattr(self._policy, method, None)
        return callable(found) and getattr(found, "__func__", None) is not getattr(Policy, method)

    def may_measure(self) -> bool:
        return self._measures

    def is_compiled(self) -> bool:
        if self.needs == "replies":
            return False
        return self._defines("servers_for") and (self._defines("angles_for") or not self._measures)

    def _mistake(self, method: str, what: str | Exception) -> InputError:
        if isinstance(what, Exception):
            # No traceback is shown, so give the user's line.
            frames = traceback.extract_tb(what.__traceback__)[1:2]
            places = [f" at {Path(each.filename).name}, line {each.lineno}" for each in frames]
            what = f"raised {what!r}{''.join(places)}"
        return InputError(f"{self._name}.{method} {what}", "policies")

    def angle(self, job: Job) -> float | None:
        try:
            if not self._measures or (angle := self._policy.angle(job)) is None:
                return None
            if self.uses_pair_index and abs(angle) < 1e12:
                return float(angle)
        except Exception as error:
            raise self._mistake("angle", error) from error
        if not self.uses_pair_index:
            raise self._mistake("angle", "measures, so it cannot set uses_pair_index to False")
        raise self._mistake("angle", f"returned {angle!r}, not an angle")

    def server(self, job: Job, outcome: int | None) -> int:
        try:
            server = self._policy.server(job, outcome if outcome in (1, -1) else None)
            if server in self._choices(job.fleet):
                return int(server)
        except Exception as error:
            raise self._mistake("server", error) from error
        raise self._mistake("server", f"returned {server!r}, not {self._allowed(job.fleet)}")

    def replied(self, server: int) -> None:
        try:
            if self._defines("replied"):
                self._policy.replied(server)
        except Exception as error:
            raise self._mistake("replied", error) from error

    def _choices(self, fleet: Fleet) -> range:
        return range(fleet.servers if self.whole_fleet else 2)

    def _allowed(self, fleet: Fleet) -> str:
        if self.whole_fleet:
            return f"a server from 0 to {fleet.servers - 1}"
        return "0 or 1" + ": set whole_fleet = True to name any server" * (fleet.servers > 2)

    def _at_once(self, method: str, jobs: Jobs, *outcomes: Bytes) -> ArrayLike:
        """The user's own method for arrays, if any. Its first answers are held to the plain one."""
        plain = getattr(Policy, method)
        if not self._defines(method):
            return plain(self, jobs, *outcomes)  # type: ignore[no-any-return]
        try:
            found = np.array(getattr(self._policy, method)(jobs, *outcomes), float)
        except Exception as error:
            raise self._mistake(method, error) from error
        if found.shape != (len(jobs),):
            raise self._mistake(method, f"must return one number for each of the {len(jobs)} jobs")
        if outcomes and not np.isin(found, self._choices(jobs.fleet)).all():
            raise self._mistake(method, f"must return only {self._allowed(jobs.fleet)}")
        if method not in self._compared:
            self._compared.add(method)
            rows = slice(_COMPARED_JOBS)
            slow = plain(_Checked(self._name), jobs._select(rows), *(o[rows] for o in outcomes))
            if not np.allclose(found[rows], np.array(slow, float), equal_nan=True):
                raise self._mistake(method, f"disagrees with {method[:-5]}, which the routers run")
        return found

    def angles_for(self, jobs: Jobs) -> ArrayLike:
        return self._at_once("angles_for", jobs)

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> ArrayLike:
        # A user's policy is told of no outcome alike for a missing pair and for a lost half.
        return self._at_once("servers_for", jobs, outcomes * (outcomes & 1))
