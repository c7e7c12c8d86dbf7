"""The limit for balanced policies: routers that see both sizes."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from bellroute.arrays import Bools, Bytes
from bellroute.model.fleet import Turns
from bellroute.model.formulas import CUT_TOLERANCE, benefit
from bellroute.policies.job import Jobs
from bellroute.policies.policy import Name, Planner, Policy, Resolved


@dataclass(frozen=True)
class Oracle(Policy):
    """Sees both sizes, and splits the pairs that gain most from it.

    Those are the pairs whose benefit w at `load` is above `price`, and `tie_share` of those at it.
    """

    load: float
    price: float
    tie_share: float = 0.0
    kind: Literal["oracle"] = "oracle"
    turns: Turns = "random"

    needs = "messages"
    equal_treatment = fresh_coin = solved = takes_split = True
    live = rival = False
    forms: ClassVar = {"oracle": "Sees both sizes, and splits the pairs that gain most from it."}

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        name.numbers()
        best = planner.solver.oracle(planner.split)
        return Resolved(best.rule, best.figures)

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bools:
        word, mate = jobs._own_words(), jobs._block.mate
        excess = benefit(self.load, jobs.size, jobs.size[mate], self.turns) - self.price
        tied = np.abs(excess) <= CUT_TOLERANCE * abs(self.price)
        split = np.where(tied, jobs._drawn(jobs._coins.pair.uniforms) < self.tie_share, excess > 0)
        return np.asarray((word & 1 == 1) ^ (split & (jobs.side == 1) & (mate >= 0)))
