"""Routing by a tuned table over what one router remembers of its own requests."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal

from bellroute.arrays import Bytes
from bellroute.errors import InputError
from bellroute.model.fleet import Fleet
from bellroute.model.formulas import Model
from bellroute.policies.job import Job, Jobs
from bellroute.policies.memory_table import History, Table
from bellroute.policies.name import Name
from bellroute.policies.policy import Policy, Resolved
from bellroute.policies.tuning import Tuning

if TYPE_CHECKING:
    from bellroute.solver.planning import Planner


@dataclass(frozen=True)
class LocalMemory(Policy):
    """Each router looks up its server by size and by its own recent requests."""

    table: Table
    kind: Literal["local-memory"] = "local-memory"

    uses_pair_index = False
    # Its parameter is a throughput, whose range depends on the workload, so studies add it by name.
    rival = False
    forms: ClassVar = {
        "local-memory[:THROUGHPUT]": "A tuned table of size and the router's own recent requests."
    }

    def __post_init__(self) -> None:
        if self.table.measures:
            raise InputError("local-memory has no pair to measure: its entries must be 0 or 1")

    @classmethod
    def build(cls, name: Name, planner: "Planner") -> Resolved:
        return planner.tables(name.bare, *name.numbers(float), pairs=False)

    @classmethod
    def tuning_for(cls, name: str, model: Model) -> Tuning:
        return Tuning(targets_throughput=True)

    @classmethod
    def is_rival(cls, fleet: Fleet) -> bool:
        return fleet.two_by_two

    @cached_property
    def _history(self) -> History:
        return History(self.table)

    def start(self) -> "LocalMemory":
        return LocalMemory(self.table)

    def server(self, job: Job, outcome: int | None) -> int:
        return self._history.server(job)

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bytes:
        return self._history.servers_for(jobs, outcomes)
