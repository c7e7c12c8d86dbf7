"""Least work, from queue state that arrives late."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bellroute.arrays import Floats, Ints
from bellroute.compiled import lazy_kernel
from bellroute.model.discipline import Arriving, FirstComeFirstServed
from bellroute.model.fleet import Fleet
from bellroute.model.formulas import Model
from bellroute.policies.policy import Block, ClosedLoop, Policy, check


@dataclass(frozen=True)
class StaleLeastWork(Policy):
    """Each router picks the server that had least work a moment ago.

    On a tie, as among idle servers, A looks from server 0 and B from 1, so they do not collide.
    With no delay a job also sees its partner, if that went first. Work is counted as if jobs
    queued, which on shared servers of one slot is the same.
    """

    delay: float
    kind: Literal["stale-least-work"] = "stale-least-work"

    uses_pair_index = False
    needs = "messages"
    equal_treatment = whole_fleet = True
    live = False
    tuning = (0, 0.5, 1, 2, 3, 4, 5, 6, 8, 12, 16, 32)

    def __post_init__(self) -> None:
        # The simulator remembers every job within the delay.
        check(self, 0 <= self.delay <= 1e6, "the delay must be from 0 to 1e6", self.delay)

    def closed_loop(self, fleet: Fleet) -> ClosedLoop:
        # The servers as the routers know them, and the release, server and size of each later job.
        known, recent = FirstComeFirstServed.idle(fleet), np.empty((0, 3))

        def route(block: Block, coins: Floats) -> Ints:
            nonlocal recent
            sent = np.concatenate([recent, np.empty((len(block), 3))])
            server, learnt = _look_back(block.arrivals, float(self.delay), known, sent)
            recent = sent[learnt:].copy()
            return server

        return route

    def cycle_pairs(self, model: Model) -> float:
        return 4 * self.delay * model.fleet.rate(model.load)


@lazy_kernel
def _look_back(
    jobs: Arriving, delay: float, known: FirstComeFirstServed, sent: Floats
) -> tuple[Ints, int]:
    order, release, size, router = jobs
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
