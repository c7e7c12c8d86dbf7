"""The best policy for routers that know both queues, and lack only each other's present size."""

import math
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from bellroute.arrays import Bools, Bytes, Floats, Ints
from bellroute.compiled import lazy_kernel
from bellroute.errors import InputError
from bellroute.model.discipline import Arriving, FirstComeFirstServed
from bellroute.model.fleet import FLEET
from bellroute.policies.entangled import Entangled
from bellroute.policies.job import Jobs
from bellroute.policies.policy import Name, Planner, Policy, Resolved

# An action holds A's map from size to server in its low bits, and B's from this bit up.
MAP_BITS = 15
MEASURE = -1


def pack(actions: Ints) -> str:
    """Tables of actions as the text that `Informed` stores."""
    return actions.astype("<i4").tobytes().hex()


@dataclass(unsafe_hash=True)
class Informed(Policy):
    """Both routers look up the servers' state, as it was just before this pair, in a table.

    Attributes:
        edges: What divides a server's states into cells: remaining work, or minus the idle age.
        cuts: What divides the sizes into classes.
        actions: Two tables, with an action for each two cells, the higher first. In an action,
            server 0 is the one in the higher cell. `MEASURE` leaves the pair to `entangled`.
        share: The share of pairs that use the first table, by a shared coin.
    """

    edges: tuple[float, ...] = field(repr=False)
    cuts: tuple[float, ...]
    actions: str = field(repr=False)
    share: float
    entangled: Entangled | None = None
    kind: Literal["informed"] = "informed"

    needs = "messages"
    live = rival = False
    solved = True
    forms: ClassVar = {
        "informed": "The best that routers could do if they knew both queues before each pair.",
        "informed-entangled": "The same, and in each state they may measure a Bell pair instead.",
    }

    def __post_init__(self) -> None:
        states = math.comb(len(self.edges) + 2, 2)
        if len(self.actions) != 16 * states or len(self.cuts) >= MAP_BITS:
            raise InputError("informed: the tables do not fit the edges and cuts", "policies")
        self._tables = np.frombuffer(bytes.fromhex(self.actions), "<i4").reshape(2, states)
        self.min_fidelity = self.entangled.min_fidelity if self.entangled else 0.0
        self.planes = self.entangled.planes if self.entangled else None
        # When each server was next free before the latest pair, and that pair's time.
        self._servers, self._seen = FirstComeFirstServed.idle(FLEET), np.array([0.0, 0.0, -np.inf])

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        name.numbers()
        return planner.informed(pairs=name.bare != cls.kind)

    def may_measure(self) -> bool:
        return self.entangled is not None

    def directions(self, jobs: Jobs) -> tuple[Floats, Floats, Bools]:
        return self.entangled.directions(jobs) if self.entangled else super().directions(jobs)

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bytes:
        measured = self.entangled.servers_for(jobs, outcomes) if self.entangled else jobs.side
        bit = np.searchsorted(self.cuts, jobs.size) + MAP_BITS * jobs.side.astype(np.int64)
        rows = np.column_stack([bit, jobs.shared_coin() >= self.share, measured])
        tables = np.array(self.edges), self._tables.astype(np.int64)
        return _look_up(jobs._block.arrivals, rows, *tables, self._servers, self._seen)


@lazy_kernel
def _look_up(
    jobs: Arriving,
    rows: Ints,
    edges: Floats,
    tables: Ints,
    servers: FirstComeFirstServed,
    seen: Floats,
) -> Bytes:
    order, release, size, _ = jobs
    server = np.empty(len(order), np.int8)
    for row in order:
        now, (bit, table, measured) = release[row], rows[row]
        if now > seen[2]:
            seen[0], seen[1], seen[2] = servers.free_at(0), servers.free_at(1), now
        swapped = seen[1] > seen[0]
        high = np.searchsorted(edges, max(seen[0], seen[1]) - now)
        low = np.searchsorted(edges, min(seen[0], seen[1]) - now)
        action = tables[table, high * (high + 1) // 2 + low]
        chosen = measured if action == MEASURE else (action >> bit & 1) ^ swapped
        server[row] = chosen
        servers.take(int(chosen), now, size[row])
    return server
