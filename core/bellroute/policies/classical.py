"""Size thresholds with a shared coin: the best that the paper's classical policies can do."""

from bisect import bisect
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from bellroute.arrays import Bytes, Floats, Ints
from bellroute.compiled import lazy_kernel
from bellroute.model.formulas import Model
from bellroute.policies.job import Job, Jobs
from bellroute.policies.mixture import LOADS, Draws, Steps, check_mixture, draws, padded, pick
from bellroute.policies.policy import Name, Planner, Policy, Resolved, Tuning
from bellroute.versioned import Stored


@dataclass(frozen=True)
class Thresholds(Stored):
    """Each role sends sizes below its cut one way and the rest the other.

    A cut of None is infinite. With `opposite`, the second role's two ways are exchanged. With
    `steps` in place of cuts, a router changes its way at each of its own.
    """

    cuts: tuple[float | None, float | None]
    opposite: bool = False
    weight: float = 1.0
    steps: Steps = None

    @cached_property
    def edges(self) -> tuple[tuple[float, ...], ...]:
        """The sizes at which each role changes its way."""
        return self.steps or tuple(() if cut is None else (cut,) for cut in self.cuts)


@dataclass(frozen=True)
class Classical(Policy):
    """A mixture of threshold strategies."""

    options: tuple[Thresholds, ...]
    kind: Literal["classical"] = "classical"

    equal_treatment = fresh_coin = solved = True
    rival = False
    forms: ClassVar = {
        "classical": "The best size thresholds, with a shared coin that is fresh for every pair.",
        "classical-for:LOAD": "The classical policy, solved as if at this load.",
        "classical-equal": "The paper's classical policy, with one threshold for both routers.",
        "always-split": "The routers take opposite sides of a shared coin.",
        "always-bunch": "The routers take the same side of a shared coin.",
    }

    def __post_init__(self) -> None:
        check_mixture(self.options)
        if not any(any(each.edges) for each in self.options):
            vars(self)["needs"] = "nothing"

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        for load in name.numbers(float):
            return Resolved(planner.for_load(load).solver.classical_rule(planner.split))
        if name.bare in _SIZE_BLIND:
            policy, split = _SIZE_BLIND[name.bare]
            return Resolved(policy, planner.model.size_blind(split))
        return planner.classical(equal=name.bare == "classical-equal")

    @classmethod
    def tuning_for(cls, name: str, model: Model) -> Tuning:
        return Tuning(LOADS * name.endswith("-for"), takes_split=name not in _SIZE_BLIND)

    def server(self, job: Job, outcome: int | None) -> int:
        return self.server_by(job, job._coins.pair.word(job.pair_index))

    def server_by(self, job: Job, word: int) -> int:
        """The server for this job under the given coin word."""
        option = pick(self.options, word)
        role = job.side ^ (word >> 1 & (not option.steps))
        return (bisect(option.edges[role], job.size) ^ role & option.opposite ^ word) & 1

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bytes:
        return self.servers_by(jobs, draws(self.options, *jobs._words()))

    def servers_by(self, jobs: Jobs, drawn: Draws) -> Bytes:
        """`server_by` for many jobs."""
        edges = padded([each.edges for each in self.options], np.inf)
        traits = np.array([(each.opposite, not each.steps) for each in self.options], np.int64)
        return _thresholds(jobs.side, jobs.size, drawn, edges, traits)


@lazy_kernel
def _thresholds(side: Bytes, size: Floats, drawn: Draws, edges: Floats, traits: Ints) -> Bytes:
    server = np.empty(len(side), np.int8)
    for row in range(len(side)):
        word, option = drawn.draw(row)
        opposite, swaps = traits[option, 0], traits[option, 1]
        role = side[row] ^ (word >> 1 & swaps)
        way = size[row] >= edges[option, np.uint64(role), 0]
        for place in range(1, edges.shape[2]):
            way ^= size[row] >= edges[option, np.uint64(role), place]
        server[row] = way ^ (role & opposite) ^ (word & 1)
    return server


ALWAYS_BUNCH = Classical((Thresholds((None, None)),))
ALWAYS_SPLIT = Classical((Thresholds((None, None), opposite=True),))
_SIZE_BLIND = {"always-bunch": (ALWAYS_BUNCH, 0.0), "always-split": (ALWAYS_SPLIT, 1.0)}
