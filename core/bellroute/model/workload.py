"""A sequence of requests: when each arrives, where, how large, and on which pair."""

from dataclasses import dataclass, fields

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.model.discipline import idle_servers
from bellroute.model.fleet import FLEET, Fleet, Order, Turns

# Not in sizes.py, which loads SciPy: a service lists these without it.
SIZE_FORMS = "exp, gamma:SHAPE, lognormal:SIGMA, pareto:SHAPE or values:A,B,..."


@dataclass(frozen=True, eq=False)
class Workload:
    """All routers' requests in order of arrival, in model units.

    Attributes:
        side: The request's router. Routers 2k and 2k + 1 share link k.
        estimate: What the request tells its router: the size, unless sizes are estimated.
        pair_index: The pair that the request names or, under a clock, its planned tick.
        rank: `side`, or its partner's by a fair coin. Of jobs released together the least is first.
    """

    time: Floats
    side: Ints
    size: Floats
    estimate: Floats
    pair_index: Ints
    rank: Ints

    def __len__(self) -> int:
        return len(self.time)

    def select(self, rows: Ints | slice) -> "Workload":
        """Some of the requests."""
        return Workload(*(getattr(self, field.name)[rows] for field in fields(self)))

    def release(self, tick: float | None) -> Floats:
        """When each request leaves its router: on its tick, or with no clock on arrival."""
        return self.time if tick is None else np.maximum(self.pair_index * tick, self.time)

    def order(self, release: Floats, turns: Turns = "random") -> Ints:
        """The rows in the order in which they reach the servers."""
        held = [self.estimate] * (turns == "short-first")
        return np.lexsort((self.rank, self.pair_index, *held, release))


def serve(
    workload: Workload, release: Floats, server: Ints, fleet: Fleet = FLEET, order: Order = "random"
) -> tuple[Floats, Floats]:
    """Each job's wait at an ideal server, and the idle spell that it ended. Server −1 is none."""
    rows = workload.order(release, fleet.turns(order))
    rows = rows[np.isin(server[rows], np.arange(fleet.servers))]
    times, sizes = release[rows].astype(float), workload.size[rows].astype(float)
    jobs = np.arange(len(rows)), times, sizes, workload.side[rows].astype(np.int8)
    (wait, idle), work = np.zeros((2, len(workload))), np.zeros(fleet.servers)
    wait[rows], idle[rows] = idle_servers(fleet).serve(jobs, server[rows].astype(np.int16), work)
    return wait, idle


def planned_ticks(times: Floats, tick: float, first_free: int = 0) -> Ints:
    """The tick on which each of one router's requests is released: one a tick, in order."""
    place = np.arange(len(times))
    earliest = np.maximum(np.ceil(times / tick).astype(np.int64), first_free)
    return np.maximum.accumulate(earliest - place) + place
