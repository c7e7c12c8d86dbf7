"""Routing by the outcome of a measurement on a shared Bell pair."""

import math
from bisect import bisect
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from bellroute.arrays import Bools, Bytes, Floats, Ints
from bellroute.compiled import lazy_kernel
from bellroute.errors import InputError
from bellroute.policies.classical import Classical
from bellroute.policies.job import Job, Jobs
from bellroute.policies.mixture import Draws, Steps, check_mixture, draws, pick, stepped
from bellroute.policies.policy import Name, Planner, Policy, Resolved
from bellroute.quantum.planes import Planes
from bellroute.versioned import Stored

_FORMS = ("affine", "polynomial", "unused", "steps")
_AFFINE, _POLYNOMIAL, _UNUSED = range(3)


@dataclass(frozen=True)
class Angles(Stored):
    """Each role's measurement angle as a function of its size x.

    `affine`: θ = ½ atan2(u₂ + v₂x, u₁ + v₁x), from (u₁, v₁, u₂, v₂).
    `polynomial`: θ = Σ cₖxᵏ, from (c₀, c₁, ...).
    `steps`: θ for each range of sizes that the `steps` leave. Router A has role 0.
    `unused`: the pair is left alone and the fallback decides.
    """

    form: Literal["affine", "polynomial", "unused", "steps"]
    roles: tuple[tuple[float, ...], tuple[float, ...]] = ((), ())
    weight: float = 1.0
    steps: Steps = None

    def __post_init__(self) -> None:
        if self.form == "affine" and any(len(role) != 4 for role in self.roles):
            raise InputError("affine angles need four numbers for each role")
        counts = [*map(len, self.roles)] if self.form == "steps" else []
        if counts != [len(cuts) + 1 for cuts in self.steps or ()]:
            raise InputError("steps need the form steps, and one angle more than there are steps")

    def at(self, role: int, size: float) -> float | None:
        """The angle in radians."""
        if self.steps:
            return self.roles[role][bisect(self.steps[role], size)]
        if self.form == "affine":
            u1, v1, u2, v2 = self.roles[role]
            return 0.5 * math.atan2(u2 + v2 * size, u1 + v1 * size)
        if self.form == "unused":
            return None
        angle = 0.0
        for coefficient in reversed(self.roles[role]):
            angle = angle * size + coefficient
        return angle


@dataclass(frozen=True)
class Entangled(Policy):
    """Measure at an angle set by the size; outcome +1 is server 0. With no pair, fall back.

    A policy with `planes` is for a state or readout that may be biased, so it uses three more of
    the pair's coins. Bit 2 or 3 makes router A or B measure the opposite axis and negate the
    outcome, which evens out its readout errors. Bit 0 negates both outcomes.
    """

    options: tuple[Angles, ...]
    fallback: Classical
    min_fidelity: float = 0.0
    kind: Literal["entangled"] = "entangled"
    planes: Planes | None = None

    equal_treatment = fresh_coin = solved = takes_split = True
    rival = False
    forms: ClassVar = {
        "entangled": "Each router measures a Bell pair at an angle set by the job's size.",
        "entangled-poly:DEGREE": "The same with the paper's polynomial angles.",
    }

    def __post_init__(self) -> None:
        check_mixture(self.options)

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        degree = name.numbers(int)
        return planner.polynomial(*degree) if degree else planner.entangled()

    def angle(self, job: Job) -> float | None:
        word = job._coins.pair.word(job.pair_index)
        option = pick(self.options, word)
        angle = option.at(job.side ^ (word >> 1 & (not option.steps)), job.size)
        if self.planes and angle is not None and word >> 2 + job.side & 1:
            return angle + math.pi / 2
        return angle

    def server(self, job: Job, outcome: int | None) -> int:
        if outcome is None:
            return self.fallback.server(job, None)
        if self.planes:
            word = job._coins.pair.word(job.pair_index)
            return (word ^ word >> 2 + job.side ^ (outcome < 0)) & 1
        return 1 if outcome < 0 else 0

    def directions(self, jobs: Jobs) -> tuple[Floats, Floats, Bools]:
        longest = max(len(role) for each in self.options for role in each.roles)
        numbers = np.zeros((len(self.options), 2, max(longest, 4)))
        for place, option in enumerate(self.options):
            for role, values in enumerate(option.roles):
                numbers[place, role, : len(values)] = values
        forms = np.array([_FORMS.index(each.form) for each in self.options])
        drawn = draws(self.options, *jobs._words())
        along, across, asked = _directions(jobs.side, jobs.size, drawn, forms, numbers)
        for option, side, rows, step, _ in stepped(self.options, drawn, jobs.side, jobs.size):
            turn = 2 * np.array(option.roles[side])
            along[rows], across[rows] = np.cos(turn)[step], np.sin(turn)[step]
        if self.planes:
            sign = 1 - 2 * (jobs._own_words() >> 2 + jobs.side & 1)
            along, across = sign * along, sign * across
        return along, across, asked

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bytes:
        server = (outcomes < 0).view(np.int8)
        if self.planes:
            words = jobs._own_words()
            server ^= ((words ^ words >> 2 + jobs.side) & (outcomes != 0)).astype(np.int8)
        if np.count_nonzero(outcomes) < len(jobs):
            server |= self.fallback.servers_for(jobs, outcomes) & (outcomes == 0)
        return server


@lazy_kernel
def _directions(
    side: Bytes, sizes: Floats, drawn: Draws, forms: Ints, numbers: Floats
) -> tuple[Floats, Floats, Bools]:
    count = len(side)
    along, across, asked = np.empty(count), np.empty(count), np.empty(count, np.bool_)
    for row in range(count):
        (word, option), size = drawn.draw(row), sizes[row]
        role = np.uint64(side[row] ^ (word >> 1 & 1))
        asked[row] = forms[option] != _UNUSED
        if forms[option] == _POLYNOMIAL:
            angle = 0.0
            for power in range(numbers.shape[2] - 1, -1, -1):
                angle = angle * size + numbers[option, role, power]
            x, y = math.cos(2 * angle), math.sin(2 * angle)
        else:
            x = numbers[option, role, 0] + numbers[option, role, 1] * size
            y = numbers[option, role, 2] + numbers[option, role, 3] * size
            if (x == 0) & (y == 0):
                x = math.copysign(1.0, x)
        along[row], across[row] = x, y
    return along, across, asked
