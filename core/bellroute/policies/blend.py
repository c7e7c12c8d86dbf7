"""Two policies in turn, which reach any throughput between their own."""

import importlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import GetPydanticSchema

from bellroute.arrays import Bools, Bytes, Floats, Ints
from bellroute.errors import InputError, number, require
from bellroute.model.formulas import Model
from bellroute.policies.job import Job, Jobs
from bellroute.policies.memory import LocalMemory
from bellroute.policies.policy import Name, Planner, Policy, Resolved, check

# The registry imports this file, so its union of all policies is looked up only when needed.
_Nested = Annotated[
    Policy,
    GetPydanticSchema(
        lambda _, schema_of: schema_of.generate_schema(
            importlib.import_module("bellroute.policies.registry").StoredPolicy
        )
    ),
]

_NEEDS = ("nothing", "sizes", "replies", "messages")
# A turn outlasts the queues' memory, so that the figures average, and a short run has many turns.
_MIN_PAIRS, _MAX_PAIRS, _RELAXATIONS = 200, 5000, 8


# A plus before a digit belongs to a number such as 1e+06.
_PLUS = re.compile(r"\+(?!\d)")
NAME = re.compile(r"blend:(?:(?P<share>[^A-Za-z_][^:]*):)?(?P<parts>.*)")
_FORM = "blend:SHARE:FIRST+SECOND, as in blend:0.3:always-split+time-slice:4"


def spelled_parts(name: str) -> list[str]:
    """The names in a blend's name. Any other name has itself alone."""
    return _PLUS.split(found["parts"]) if (found := NAME.fullmatch(name)) else [name]


@dataclass(frozen=True)
class Blend(Policy):
    """`first` for `share` of every period, and `second` for the rest.

    Each sees only the requests of its own turns. If either uses the pair index, `period` counts
    pair indexes. Otherwise it is in mean service times.
    """

    first: _Nested
    second: _Nested
    share: float
    period: float
    kind: Literal["blend"] = "blend"

    whole_fleet = True
    rival = False
    forms: ClassVar = {
        "blend[:SHARE][:FIRST+SECOND]": "Two policies in turn, to reach a throughput between them."
    }

    def __post_init__(self) -> None:
        check(self, 0 <= self.share <= 1, "the share must be from 0 to 1", self.share)
        check(self, self.period >= 1e-3, "the period must be at least 0.001", self.period)
        parts = self.first, self.second
        for part in parts:
            if not part.live or part.needs == "replies":
                kind = "hear no replies" if part.live else "routers can run"
                raise InputError(
                    f"blend: both policies must be ones that {kind}, not {part.kind}", "policies"
                )
        vars(self).update(
            uses_pair_index=any(part.uses_pair_index for part in parts),
            min_fidelity=max(part.min_fidelity for part in parts),
            planes=next((part.planes for part in parts if part.planes), None),
            needs=max((part.needs for part in parts), key=_NEEDS.index),
            equal_treatment=all(part.equal_treatment for part in parts),
            fresh_coin=all(part.fresh_coin for part in parts),
        )

    @classmethod
    def of(cls, first: Policy, second: Policy, share: float, model: Model) -> "Blend":
        """The blend with a period that suits this workload."""
        relaxation = 2 * (model.sizes.second_moment + 1) / (1 - model.load) ** 2
        pairs = min(max(_RELAXATIONS * relaxation, _MIN_PAIRS), _MAX_PAIRS)
        pairs = max(pairs, _RELAXATIONS * max(p.cycle_pairs(model) for p in (first, second)))
        indexed = first.uses_pair_index or second.uses_pair_index
        return cls(first, second, share, float(round(pairs if indexed else pairs / model.load)))

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        if name.text == cls.kind:
            found = planner.resolve(LocalMemory.kind)
            hint = f"blend alone is {found.name}'s two tables in turn. For others, write {_FORM}."
            return replace(found, note=f"{hint} {found.note or ''}".strip(), name=name.text)
        names, spelled = spelled_parts(name.text), NAME.fullmatch(name.text)
        given = spelled and spelled["share"]
        share = number(given, "policies", _FORM) if given else None
        require(len(names) == 2 and all(names), "policies", f"written as {_FORM}", name.text)
        first, second = map(planner.resolve, names)
        if share is None:
            target = planner.model.throughput(planner.split)
            one, other = planner.throughput(first), planner.throughput(second)
            if not min(one, other) - 1e-9 <= target <= max(one, other) + 1e-9:
                raise InputError(
                    f"{name.text} cannot reach the throughput {target:.4f} of split "
                    f"{planner.split:g}, since its policies give {one:.4f} and {other:.4f}: change "
                    f"--split, or give a share with {_FORM}",
                    "policies",
                )
            share = 0.5 if one == other else min(max((other - target) / (other - one), 0.0), 1.0)
        return Resolved(cls.of(first.rule, second.rule, share, planner.model))

    def _part(self, job: Job) -> Policy:
        at = job.pair_index if self.uses_pair_index else job.time
        return self.first if at % self.period < self.share * self.period else self.second

    def _turns(self, jobs: Jobs) -> Iterator[tuple[Policy, Ints]]:
        at = jobs.pair_index if self.uses_pair_index else jobs.time
        first = at % self.period < self.share * self.period
        for part, mine in ((self.first, first), (self.second, ~first)):
            if len(rows := np.flatnonzero(mine)):
                yield part, rows

    def angle(self, job: Job) -> float | None:
        return self._part(job).angle(job)

    def server(self, job: Job, outcome: int | None) -> int:
        return self._part(job).route(job, outcome)

    def directions(self, jobs: Jobs) -> tuple[Floats, Floats, Bools]:
        along, across, asked = np.ones(len(jobs)), np.zeros(len(jobs)), np.zeros(len(jobs), bool)
        for part, rows in self._turns(jobs):
            if part.may_measure():
                along[rows], across[rows], asked[rows] = part.directions(jobs._select(rows))
        return along, across, asked

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Ints:
        server = np.empty(len(jobs), np.int64)
        for part, rows in self._turns(jobs):
            server[rows] = part.routes(jobs._select(rows), outcomes[rows])
        return server

    def start(self) -> "Blend":
        first, second = self.first.start(), self.second.start()
        if first is self.first and second is self.second:
            return self
        return Blend(first, second, self.share, self.period)

    def may_measure(self) -> bool:
        return self.first.may_measure() or self.second.may_measure()

    def is_compiled(self) -> bool:
        return self.first.is_compiled() and self.second.is_compiled()

    def cycle_pairs(self, model: Model) -> float:
        # A warm-up need not outlast a turn, but a run must hold several.
        rate = 1 if self.uses_pair_index else model.fleet.rate(model.load)
        return self.period * rate / _RELAXATIONS
