"""The classical policy's thresholds, with no clock to wait for."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from bellroute.arrays import Bytes, Ints, Words
from bellroute.policies.classical import Classical
from bellroute.policies.job import Job, Jobs
from bellroute.policies.mixture import draws
from bellroute.policies.policy import Name, Planner, Policy, Resolved, check
from bellroute.randomness import RandomStream

_MAX_WORDS = 1 << 20


@dataclass(frozen=True)
class ClassicalOnArrival(Policy):
    """The coins change every `window` units instead of every pair, so jobs in one share a coin."""

    rule: Classical
    window: float
    kind: Literal["classical-on-arrival"] = "classical-on-arrival"

    uses_pair_index = False
    equal_treatment = solved = takes_split = True
    tuning = (0.25, 1.0, 2.0, 4.0, 16.0)
    forms: ClassVar = {
        "classical-on-arrival:T": "Size thresholds, with a shared coin that changes at fixed times."
    }

    def __post_init__(self) -> None:
        check(self, self.window >= 1e-3, "the window must be at least 0.001", self.window)

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        return Resolved(cls(planner.solver.classical_rule(planner.split), *name.numbers(float)))

    def server(self, job: Job, outcome: int | None) -> int:
        return self.rule.server_by(job, job._coins.pair.word(int(job.time / self.window)))

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bytes:
        words = _words_at(jobs._coins.pair, (jobs.time / self.window).astype(np.int64))
        return self.rule.servers_by(jobs, draws(self.rule.options, words, np.arange(len(jobs))))


def _words_at(stream: RandomStream, positions: Ints) -> Words:
    """The words at positions that may lie far apart, without reading all that is between."""
    low, high = int(positions.min()), int(positions.max())
    if high - low < _MAX_WORDS:
        return stream.words(low, high - low + 1)[positions - low]
    words, lower = np.empty(len(positions), np.uint64), positions <= (low + high) // 2
    for half in (lower, ~lower):
        words[half] = _words_at(stream, positions[half])
    return words
