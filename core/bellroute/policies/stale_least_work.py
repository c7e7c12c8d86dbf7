"""Least work, from queue state that arrives late."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bellroute.arrays import Bytes, Floats, Ints
from bellroute.compiled import lazy_kernel
from bellroute.model.discipline import Discipline, idle_servers
from bellroute.model.formulas import Model
from bellroute.policies.job import Jobs
from bellroute.policies.policy import Policy, check


@dataclass(unsafe_hash=True)
class StaleLeastWork(Policy):
    """Each router picks the server that had least work a moment ago.

    On a tie, as among idle servers, A looks from server 0 and B from 1, so they do not collide.
    With no delay a job also sees its partner, if that went first.
    """

    delay: float
    kind: Literal["stale-least-work"] = "stale-least-work"

    uses_pair_index = False
    needs = "messages"
    equal_treatment = whole_fleet = closed_loop = True
    live = False
    tuning = (0, 0.5, 1, 2, 3, 4, 5, 6, 8, 12, 16, 32)

    def __post_init__(self) -> None:
        # The simulator remembers every job within the delay.
        check(self, 0 <= self.delay <= 1e6, "the delay must be from 0 to 1e6", self.delay)
        # The release, server and size of each job that is too recent to be known.
        self._recent = np.empty((0, 3))

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Ints:
        block = jobs._block
        if "_known" not in vars(self):
            self._known = idle_servers(jobs.fleet)
        sent = np.concatenate([self._recent, np.empty((len(jobs), 3))])
        rows = block.order, block.release, block.size, block.side
        server, learnt = _look_back(*rows, float(self.delay), self._known, sent)
        self._recent = sent[learnt:].copy()
        return server

    def cycle_pairs(self, model: Model) -> float:
        return 4 * self.delay * model.fleet.rate(model.load)


@lazy_kernel
def _look_back(
    order: Ints,
    release: Floats,
    size: Floats,
    router: Bytes,
    delay: float,
    known: Discipline,
    sent: Floats,
) -> tuple[Ints, int]:
    server, count = np.empty(len(order), np.int64), len(known.speed)
    free = np.array([known.free_at(each) for each in range(count)])
    learnt, written = 0, len(sent) - len(order)
    for row in order:
        then = release[row] - delay
        while learnt < written and sent[learnt, 0] <= then:
            at = int(sent[learnt, 1])
            known.take(at, sent[learnt, 0], sent[learnt, 2])
            free[at], learnt = known.free_at(at), learnt + 1
        best = each = router[row] % count
        for _ in range(count - 1):
            each = (each + 1) * (each + 1 < count)
            best += (each - best) * (max(free[each], then) < max(free[best], then))
        server[row] = best
        sent[written, 0], sent[written, 1] = release[row], best
        sent[written, 2], written = size[row], written + 1
    return server, learnt
