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
    """Each router picks the server that had less work a moment ago.

    On a tie, as when both were idle, A takes server 0 and B server 1, so they do not collide.
    With no delay a job also sees its partner, if that went first.
    """

    delay: float
    kind: Literal["stale-least-work"] = "stale-least-work"

    uses_pair_index = False
    needs = "messages"
    equal_treatment = True
    live = False
    tuning = (0, 0.5, 1, 2, 3, 4, 5, 6, 8, 12, 16, 32)

    def __post_init__(self) -> None:
        # The simulator remembers every job within the delay.
        check(self, 0 <= self.delay <= 1e6, "the delay must be from 0 to 1e6", self.delay)
        # Each server's work and idle time so far, as `bellroute.simulator.servers` keeps them.
        self._queues = np.zeros((2, 2))
        # After each recent job: its release, and when each server would then next be free.
        self._history = np.full((1, 3), -np.inf)

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bytes:
        block, history = jobs._block, np.empty((len(self._history) + len(jobs), 3))
        history[: len(self._history)] = self._history
        rows = block.order, block.release, block.size, block.side
        server, known = _look_back(*rows, float(self.delay), self._queues, history)
        self._history = history[known:].copy()
        return server

    def cycle_pairs(self, model: Model) -> float:
        return 4 * self.delay * model.load


@lazy_kernel
def _look_back(
    order: Ints,
    release: Floats,
    size: Floats,
    side: Bytes,
    delay: float,
    queues: Floats,
    history: Floats,
) -> tuple[Bytes, int]:
    server = np.empty(len(order), np.int8)
    known, written = 0, len(history) - len(order)
    for row in order:
        then = release[row] - delay
        while known + 1 < written and history[known + 1, 0] <= then:
            known += 1
        free_0, free_1 = max(history[known, 1], then), max(history[known, 2], then)
        chosen = np.uint64((free_1 < free_0) | ((free_1 == free_0) & side[row]))
        server[row] = chosen
        work = queues[chosen, 0] = queues[chosen, 0] + size[row]
        queues[chosen, 1] = max(queues[chosen, 1], release[row] - (work - size[row]))
        history[written, 0] = release[row]
        history[written, 1] = queues[0, 0] + queues[0, 1]
        history[written, 2] = queues[1, 0] + queues[1, 1]
        written += 1
    return server, known
