"""Least work, from queue state that arrives late."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bellroute.arrays import Bytes, Floats, Ints
from bellroute.compiled import lazy_kernel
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
        block, fleet = jobs._block, jobs.fleet
        # Each slot's known work and idle time, as `bellroute.simulator.servers` keeps them.
        known = vars(self).setdefault("_known", np.zeros((fleet.servers, fleet.slots, 2)))
        sent = np.concatenate([self._recent, np.empty((len(jobs), 3))])
        rows = block.order, block.release, block.size, block.side
        server, learnt = _look_back(*rows, float(self.delay), fleet.speed, known, sent)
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
    speeds: Floats,
    known: Floats,
    sent: Floats,
) -> tuple[Ints, int]:
    server, count = np.empty(len(order), np.int64), len(speeds)
    # Each server's slot that is free first, and when. One that never had a job is as good as idle.
    slot, free = np.zeros(count, np.int64), np.full(count, -np.inf)
    for each in range(count):
        if known[each].any():
            slot[each] = np.argmin(known[each, :, 0] + known[each, :, 1])
            free[each] = known[each, slot[each]].sum()
    learnt, written = 0, len(sent) - len(order)
    for row in order:
        then = release[row] - delay
        while learnt < written and sent[learnt, 0] <= then:
            at, length = int(sent[learnt, 1]), sent[learnt, 2]
            work = known[at, slot[at], 0] = known[at, slot[at], 0] + length
            known[at, slot[at], 1] = max(known[at, slot[at], 1], sent[learnt, 0] - (work - length))
            free[at], learnt = np.inf, learnt + 1
            for each in range(known.shape[1]):
                if known[at, each, 0] + known[at, each, 1] < free[at]:
                    slot[at], free[at] = each, known[at, each, 0] + known[at, each, 1]
        best = each = router[row] % count
        for _ in range(count - 1):
            each = (each + 1) * (each + 1 < count)
            best += (each - best) * (max(free[each], then) < max(free[best], then))
        server[row] = best
        sent[written, 0], sent[written, 1] = release[row], best
        sent[written, 2], written = size[row] / speeds[best], written + 1
    return server, learnt
