"""Every kind of rule, and how one becomes a running policy.

A *rule* is a policy as data: what a strategy file stores and a run hands to the routers.
"""

import importlib
import re
import traceback
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Annotated, Literal, cast

from pydantic import Field

from bellroute.errors import InputError, require
from bellroute.policies.balanced import Classical, ClassicalOnArrival, Entangled
from bellroute.policies.protocol import Job, Policy
from bellroute.policies.rivals import (
    BlockRoundRobin,
    Ledger,
    LocalLeastWork,
    Oracle,
    Random,
    SizeInterval,
    StaleLeastWork,
    TimeSlice,
)
from bellroute.versioned import Stored

CLASS_NAME = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*)*:[A-Za-z_]\w*")


@dataclass(frozen=True)
class Custom(Stored):
    """A user's own class, named as `module:Class`."""

    name: str
    uses_pair_index: bool = True
    kind: Literal["custom"] = "custom"

    def __post_init__(self) -> None:
        require(bool(CLASS_NAME.fullmatch(self.name)), "policies", "module:Class", self.name)


Rule = Annotated[
    Classical
    | Entangled
    | ClassicalOnArrival
    | Random
    | SizeInterval
    | BlockRoundRobin
    | TimeSlice
    | LocalLeastWork
    | Oracle
    | StaleLeastWork
    | Custom,
    Field(discriminator="kind"),
]


def _located(error: Exception) -> str:
    """A user's error with the line of theirs that it came from, since no traceback is shown."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    if not frames:
        return repr(error)
    return f"{error!r} at {Path(frames[0].filename).name}, line {frames[0].lineno}"


class _Checked(Policy):
    """A user's policy, whose mistakes become errors that name it."""

    def __init__(self, name: str) -> None:
        module, _, attribute = name.partition(":")
        try:
            policy = getattr(importlib.import_module(module), attribute)()
        except Exception as error:
            cause = "name its module without .py" if module.endswith(".py") else repr(error)
            raise InputError(f"cannot load policy {name}: {cause}", "policies") from error
        if not callable(getattr(policy, "server", None)):
            raise InputError(f"policy {name} has no method server(job, outcome)", "policies")
        self._name = name
        self._policy = policy
        self.uses_pair_index = bool(getattr(policy, "uses_pair_index", True))
        least = getattr(policy, "min_fidelity", 0.0)
        holds = isinstance(least, Real) and 0 <= float(least) <= 1
        require(holds, "policies", f"given a {name}.min_fidelity from 0 to 1", least)
        self.min_fidelity = float(least)

    def angle(self, job: Job) -> float | None:
        if not hasattr(self._policy, "angle"):
            return None
        try:
            angle = self._policy.angle(job)
            if angle is None:
                return None
            if self.uses_pair_index and abs(angle) < 1e12:
                return float(angle)
        except Exception as error:
            raise InputError(f"{self._name}.angle raised {_located(error)}", "policies") from error
        if not self.uses_pair_index:
            raise InputError(
                f"{self._name} measures a pair, so it cannot set uses_pair_index to False",
                "policies",
            )
        raise InputError(f"{self._name}.angle returned {angle!r}, not an angle", "policies")

    def server(self, job: Job, outcome: int | None) -> int:
        try:
            server = self._policy.server(job, outcome)
            if server in (0, 1):
                return int(server)
        except Exception as error:
            raise InputError(f"{self._name}.server raised {_located(error)}", "policies") from error
        raise InputError(f"{self._name}.server returned {server!r}, not 0 or 1", "policies")


def start(rule: Rule) -> Policy:
    """One router's policy at the start of a run. A custom rule imports the user's module."""
    if isinstance(rule, Oracle | StaleLeastWork):
        raise InputError(
            f"{rule.kind} needs what a router cannot see, so it runs in model time only: "
            "use bellroute simulate",
            "policies",
        )
    if isinstance(rule, Custom):
        return _Checked(rule.name)
    if isinstance(rule, LocalLeastWork):
        return Ledger()
    return cast(Policy, rule)


def custom(name: str) -> Custom:
    """The rule for a user's class, which is loaded once to check it."""
    return Custom(name, _Checked(name).uses_pair_index)


def may_measure(rule: Rule) -> bool:
    """Whether the rule can ask for entangled pairs."""
    return isinstance(rule, Entangled | Custom)
