"""Routing by a table, and what a router remembers for it.

A request falls in one cell, by four things that its own router knows:

- its size;
- the lead: how much longer the router's own earlier jobs would keep server 0 busy than server 1;
- the gap since the router's last request;
- the server that it chose then.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from bellroute.arrays import Bools, Bytes, Floats
from bellroute.compiled import lazy_kernel
from bellroute.errors import InputError
from bellroute.model.fleet import FLEET, Fleet
from bellroute.model.formulas import Model
from bellroute.policies.entangled import Entangled
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Name, Planner, Policy, Resolved, Tuning
from bellroute.versioned import Stored

# Server 0, server 1, the server that the measured pair picks, and the other one.
ENTRIES = "01+-"
MEASURED = ENTRIES.index("+")


@dataclass(frozen=True)
class Table(Stored):
    """What each router does in each cell. A value on a cut lies in the bin above it.

    Attributes:
        rows: For each router and size bin, one of `ENTRIES` for each lead bin, gap bin and last
            server, of which the last varies fastest.
        drain: The share of a server's speed that a router takes its own jobs to get.
    """

    size_cuts: tuple[float, ...]
    lead_cuts: tuple[float, ...]
    gap_cuts: tuple[float, ...]
    rows: tuple[tuple[str, ...], ...]
    drain: float = 1.0

    def __post_init__(self) -> None:
        routers, sizes, leads, gaps, servers = self.shape
        if any(list(cuts) != sorted(cuts) for cuts in self.cuts):
            raise InputError("a table's cuts must be in rising order")
        if not 0.01 <= self.drain <= 1:
            raise InputError(f"a table's drain must be from 0.01 to 1, not {self.drain:g}")
        length = leads * gaps * servers
        if [[len(row) for row in rows] for rows in self.rows] != [[length] * sizes] * routers:
            raise InputError(
                f"a table with these cuts needs {sizes} rows of {length} entries for each of "
                f"{routers} routers"
            )
        if unknown := {*"".join(map("".join, self.rows))} - {*ENTRIES}:
            raise InputError(f"a table's entries must be 0, 1, + or -, not {min(unknown)!r}")

    @property
    def cuts(self) -> tuple[tuple[float, ...], ...]:
        """The cuts of size, lead and gap."""
        return self.size_cuts, self.lead_cuts, self.gap_cuts

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of routers, size bins, lead bins, gap bins and servers."""
        return FLEET.routers, *(len(cuts) + 1 for cuts in self.cuts), FLEET.servers

    @cached_property
    def entries(self) -> Bytes:
        """Each cell's place in `ENTRIES`, as an array of that shape."""
        places = [ENTRIES.index(entry) for rows in self.rows for row in rows for entry in row]
        return np.array(places, np.int8).reshape(self.shape)

    @property
    def measures(self) -> bool:
        """Whether any cell uses the pair."""
        return bool(self.entries.max() >= MEASURED)


def rows_of(entries: Bytes) -> tuple[tuple[str, ...], ...]:
    """`Table.rows` from `Table.entries`."""
    return tuple(
        tuple("".join(ENTRIES[entry] for entry in row.flat) for row in rows) for rows in entries
    )


class TablePolicy(Policy):
    """What the policies with a table share. For `outcome` it takes the server that a pair picks."""

    table: Table

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        return planner.tables(name.bare, *name.numbers(float), pairs=cls.uses_pair_index)

    @classmethod
    def tuning_for(cls, name: str, model: Model) -> Tuning:
        return Tuning(targets_throughput=True)

    @classmethod
    def is_rival(cls, fleet: Fleet) -> bool:
        return replace(fleet, discipline="fcfs").two_by_two

    @cached_property
    def _memory(self) -> "_Memory":
        table, state = self.table, np.array([0.0, 0.0, -np.inf, 0.0])
        sizes, leads, gaps = (np.array(each, float) for each in table.cuts)
        return table.entries, sizes, leads, gaps, float(table.drain), state

    def start(self) -> Policy:
        return replace(self)  # type: ignore[type-var]

    def server(self, job: Job, outcome: int | None) -> int:
        return int(_look_up(self._memory, [job.side], [job.size], [job.time], [outcome or 0])[0])

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bytes:
        return _compiled(self._memory, jobs.side, jobs.size, jobs.time, outcomes)


# The table as arrays, and then the router's state: when its own jobs would be done on each server,
# and the time and server of its last request.
_Memory = tuple[Bytes, Floats, Floats, Floats, float, Floats]


def _look_up(memory: _Memory, side: Any, sizes: Any, times: Any, picked: Any) -> Bytes:
    entries, size_cuts, lead_cuts, gap_cuts, drain, state = memory
    server, before, last = np.empty(len(side), np.int8), state[-2], int(state[-1])
    for row in range(len(side)):
        now = times[row]
        ahead = max(state[0], now) - max(state[1], now)
        size = lead = gap = 0
        for place in range(len(size_cuts)):
            size += sizes[row] >= size_cuts[place]
        for place in range(len(lead_cuts)):
            lead += ahead >= lead_cuts[place]
        for place in range(len(gap_cuts)):
            gap += now - before >= gap_cuts[place]
        entry = entries[side[row], size, lead, gap, last]
        last = (entry & 1) ^ (picked[row] & (entry >> 1))
        state[last] = max(state[last], now) + sizes[row] / drain
        server[row], before = last, now
    state[-2], state[-1] = before, last
    return server


_compiled = lazy_kernel(_look_up)


@dataclass(frozen=True)
class LocalMemory(TablePolicy):
    """Each router looks up its server by size and by its own recent requests."""

    table: Table
    kind: Literal["local-memory"] = "local-memory"

    uses_pair_index = False
    forms: ClassVar = {
        "local-memory[:THROUGHPUT]": "A tuned table of size and the router's own recent requests."
    }

    def __post_init__(self) -> None:
        if self.table.measures:
            raise InputError("local-memory has no pair to measure: its entries must be 0 or 1")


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
