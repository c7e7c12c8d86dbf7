"""Weighted round-robin, as nginx does it."""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar, Literal

import numpy as np

from bellroute.arrays import Bytes, Ints
from bellroute.errors import require
from bellroute.model.fleet import Fleet, rotation
from bellroute.model.formulas import Model
from bellroute.policies.job import Job, Jobs
from bellroute.policies.policy import Name, Planner, Policy, ProxyForm, Resolved, check

_MAX_WEIGHT = 1000
_rotation = cache(lambda weights: rotation(np.array(weights)))


@dataclass(unsafe_hash=True)
class RoundRobin(Policy):
    """Each router takes the servers in turn, weighted by speed.

    As in nginx, every router starts at the head of the same cycle. `weights` replace the speeds.
    """

    weights: tuple[int, ...] = ()
    kind: Literal["round-robin"] = "round-robin"

    forms: ClassVar = {
        "round-robin[:WEIGHT]...": "Each router takes the servers in turn, weighted by speed."
    }
    in_proxy = "round-robin"
    uses_pair_index = False
    needs = "nothing"
    equal_treatment = whole_fleet = True
    _sent = 0

    def __post_init__(self) -> None:
        for each in self.weights:
            check(self, 1 <= each <= _MAX_WEIGHT, f"a weight must be from 1 to {_MAX_WEIGHT}", each)

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        weights, rule = tuple(name.numbers(int)), "round-robin with a weight for each server"
        require(len(weights) in (0, planner.model.fleet.servers), "policies", rule, name.text)
        return Resolved(cls(weights))

    def refit(self, model: Model) -> Policy:
        return RoundRobin()

    def proxy_form(self, fleet: Fleet) -> ProxyForm | None:
        # An export weights its backends by their speeds.
        return None if self.weights else super().proxy_form(fleet)

    def _cycle(self, fleet: Fleet) -> Ints:
        return _rotation(self.weights) if self.weights else fleet.rotation

    def server(self, job: Job, outcome: int | None) -> int:
        cycle, self._sent = self._cycle(job.fleet), self._sent + 1
        return int(cycle[(self._sent - 1) % len(cycle)])

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Ints:
        cycle = self._cycle(jobs.fleet)
        first, self._sent = self._sent % len(cycle), self._sent + len(jobs)
        return np.tile(cycle, len(jobs) // len(cycle) + 2)[first : first + len(jobs)]
