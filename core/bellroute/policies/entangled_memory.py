"""Routing by a tuned table, in which a cell may also follow a measured pair."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from bellroute.arrays import Bools, Bytes, Floats
from bellroute.policies.entangled import Entangled
from bellroute.policies.job import Job, Jobs
from bellroute.policies.memory_table import Table, TablePolicy


@dataclass(frozen=True)
class EntangledMemory(TablePolicy):
    """A table whose `+` cells do what `entangled` does, and whose `-` cells do the opposite.

    An angle cannot depend on state, so a router measures whichever cell its request falls in.
    """

    table: Table
    entangled: Entangled
    kind: Literal["entangled-memory"] = "entangled-memory"

    forms: ClassVar = {
        "entangled-memory[:THROUGHPUT]": "The local-memory table, which may also use the pair."
    }

    def __post_init__(self) -> None:
        vars(self).update(min_fidelity=self.entangled.min_fidelity, planes=self.entangled.planes)

    def angle(self, job: Job) -> float | None:
        return self.entangled.angle(job)

    def directions(self, jobs: Jobs) -> tuple[Floats, Floats, Bools]:
        return self.entangled.directions(jobs)

    def server(self, job: Job, outcome: int | None) -> int:
        return super().server(job, self.entangled.server(job, outcome))

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bytes:
        return super().servers_for(jobs, self.entangled.servers_for(jobs, outcomes))
