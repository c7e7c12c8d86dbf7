"""The table of `local-memory`, in which a cell may also follow a measured pair."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal

from bellroute.arrays import Bools, Bytes, Floats
from bellroute.model.fleet import Fleet
from bellroute.model.formulas import Model
from bellroute.policies.entangled import Entangled
from bellroute.policies.job import Job, Jobs
from bellroute.policies.memory_table import History, Table
from bellroute.policies.name import Name
from bellroute.policies.policy import Policy, Resolved
from bellroute.policies.tuning import Tuning

if TYPE_CHECKING:
    from bellroute.solver.planning import Planner


@dataclass(frozen=True)
class EntangledMemory(Policy):
    """A table whose `+` cells do what `entangled` does, and whose `-` cells do the opposite.

    An angle cannot depend on state, so a router measures whichever cell its request falls in.
    """

    table: Table
    entangled: Entangled
    kind: Literal["entangled-memory"] = "entangled-memory"

    rival = False
    forms: ClassVar = {
        "entangled-memory[:THROUGHPUT]": "The local-memory table, which may also use the pair."
    }

    def __post_init__(self) -> None:
        vars(self).update(min_fidelity=self.entangled.min_fidelity, planes=self.entangled.planes)

    @classmethod
    def build(cls, name: Name, planner: "Planner") -> Resolved:
        return planner.tables(name.bare, *name.numbers(float), pairs=True)

    @classmethod
    def tuning_for(cls, name: str, model: Model) -> Tuning:
        return Tuning(targets_throughput=True)

    @classmethod
    def is_rival(cls, fleet: Fleet) -> bool:
        return fleet.two_by_two

    @cached_property
    def _history(self) -> History:
        return History(self.table)

    def start(self) -> "EntangledMemory":
        return EntangledMemory(self.table, self.entangled)

    def angle(self, job: Job) -> float | None:
        return self.entangled.angle(job)

    def directions(self, jobs: Jobs) -> tuple[Floats, Floats, Bools]:
        return self.entangled.directions(jobs)

    def server(self, job: Job, outcome: int | None) -> int:
        return self._history.server(job, self.entangled.server(job, outcome))

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bytes:
        return self._history.servers_for(jobs, self.entangled.servers_for(jobs, outcomes))
