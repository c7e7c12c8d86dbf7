"""Routing by the outcome of a measurement on a shared Bell pair."""

import math
from bisect import bisect
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from bellroute.arrays import Bools, Bytes, Floats, Ints
from bellroute.compiled import lazy_kernel
from bellroute.errors import InputError
from bellroute.model.formulas import Model
from bellroute.policies.classical import Classical
from bellroute.policies.job import Job, Jobs
from bellroute.policies.mixture import (
    LOADS,
    NOT_DETECTED,
    ByRouter,
    Draws,
    Steps,
    check_mixture,
    draws,
    padded,
    pick,
)
from bellroute.policies.policy import Name, Planner, Policy, Resolved, Tuning
from bellroute.quantum.planes import Planes
from bellroute.versioned import Stored

_FORMS = ("affine", "polynomial", "unused", "steps")
_AFFINE, _POLYNOMIAL, _UNUSED, _STEPS = range(4)


@dataclass(frozen=True)
class Angles(Stored):
    """Each role's measurement angle as a function of its size x.

    `affine`: θ = ½ atan2(u₂ + v₂x, u₁ + v₁x), from (u₁, v₁, u₂, v₂).
    `polynomial`: θ = Σ cₖxᵏ, from (c₀, c₁, ...).
    `steps`: θ for each range of sizes that the `steps` leave. Router A has role 0.
    `unused`: the pair is left alone and the fallback decides.

    Attributes:
        defaults: For each range, the outcome to act on if nothing is detected. Without them the
            fallback decides that case too.
    """

    form: Literal["affine", "polynomial", "unused", "steps"]
    roles: tuple[tuple[float, ...], tuple[float, ...]] = ((), ())
    weight: float = 1.0
    steps: Steps = None
    defaults: ByRouter[Literal[1, -1]] = None

    def __post_init__(self) -> None:
        if self.form == "affine" and any(len(role) != 4 for role in self.roles):
            raise InputError("affine angles need four numbers for each role")
        counts = [*map(len, self.roles)] if self.form == "steps" else []
        if counts != [len(cuts) + 1 for cuts in self.steps or ()]:
            raise InputError("steps need the form steps, and one angle more than there are steps")
        if self.defaults and [*map(len, self.defaults)] != counts:
            raise InputError("defaults need the form steps, and one for each angle")

    def default(self, role: int, size: float) -> int | None:
        """The outcome to act on if nothing is detected, or None to leave that to the fallback."""
        if self.steps and self.defaults:
            return self.defaults[role][bisect(self.steps[role], size)]
        return None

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

    A policy with `planes` is for a state, readout or defaults that may be biased, so it uses three
    more of the pair's coins. Bit 2 or 3 makes router A or B measure the opposite axis and negate
    the outcome, which evens out its readout errors. Bit 0 negates both outcomes.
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
        "entangled-for:LOAD": "The entangled policy, solved as if at this load.",
    }

    def __post_init__(self) -> None:
        check_mixture(self.options)
        if not self.planes and any(each.defaults for each in self.options):
            raise InputError("a policy with defaults needs planes, whose coins balance them")

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        if name.bare == "entangled-for":
            return replace(planner.for_load(*name.numbers(float)).entangled(), figures=None)
        degree = name.numbers(int)
        return planner.polynomial(*degree) if degree else planner.entangled()

    @classmethod
    def tuning_for(cls, name: str, model: Model) -> Tuning:
        return Tuning(LOADS * name.endswith("-for"), takes_split=True)

    def angle(self, job: Job) -> float | None:
        word = job._coins.pair.word(job.pair_index)
        option = pick(self.options, word)
        angle = option.at(job.side ^ (word >> 1 & (not option.steps)), job.size)
        if self.planes and angle is not None and word >> 2 + job.side & 1:
            return angle + math.pi / 2
        return angle

    def server(self, job: Job, outcome: int | None) -> int:
        if outcome is not None and self.planes:
            word, side = job._coins.pair.word(job.pair_index), job.side
            if outcome & 1:
                return (word ^ word >> 2 + side ^ (outcome < 0)) & 1
            if default := pick(self.options, word).default(side, job.size):
                return (word ^ (default < 0)) & 1
        return 0 if outcome == 1 else 1 if outcome == -1 else self.fallback.server(job, None)

    def _by_step(self, values: Iterable[ByRouter[float]]) -> Floats:
        """Each option's values for each router's steps, padded to a power of two with NaN."""
        most = max(len(cuts) for each in self.options for cuts in each.steps or [()])
        return padded([each or ((), ()) for each in values], np.nan, 1 << most.bit_length())

    def _places(self, jobs: Jobs, drawn: Draws) -> Ints:
        """Each row's place in any array from `_by_step`."""
        return _places(jobs.side, jobs.size, drawn, self._by_step(e.steps for e in self.options))

    def directions(self, jobs: Jobs) -> tuple[Floats, Floats, Bools]:
        numbers = padded([each.roles for each in self.options], 0.0, 4)
        forms = np.array([_FORMS.index(each.form) for each in self.options])
        drawn = draws(self.options, *jobs._words())
        angles = self._by_step(each.steps and each.roles for each in self.options).ravel()
        places = self._places(jobs, drawn) if _STEPS in forms else forms[:0]
        steps = places, np.cos(2 * angles), np.sin(2 * angles)
        along, across, asked = _directions(jobs.side, jobs.size, drawn, forms, numbers, steps)
        if self.planes:
            sign = 1 - 2 * (jobs._own_words() >> 2 + jobs.side & 1)
            along, across = sign * along, sign * across
        return along, across, asked

    def servers_for(self, jobs: Jobs, outcomes: Bytes) -> Bytes:
        server, decided = (outcomes < 0).view(np.int8), outcomes & 1
        if self.planes:
            words = jobs._own_words()
            server ^= ((words ^ words >> 2 + jobs.side) & decided).astype(np.int8)
            if any(each.defaults for each in self.options):
                places = self._places(jobs, draws(self.options, *jobs._words()))
                default = self._by_step(each.defaults for each in self.options).take(places)
                lost = (outcomes == NOT_DETECTED) & ~np.isnan(default)
                server[lost], decided[lost] = (words[lost] ^ (default[lost] < 0)) & 1, 1
        if np.count_nonzero(decided) < len(jobs):
            server |= self.fallback.servers_for(jobs, outcomes) & (decided == 0)
        return server


@lazy_kernel
def _places(side: Bytes, sizes: Floats, drawn: Draws, cuts: Floats) -> Ints:
    """A binary search with no branch to mispredict, several times as fast as NumPy's."""
    places, flat, width = np.empty(len(side), np.int64), cuts.ravel(), cuts.shape[2]
    for row in range(len(side)):
        places[row] = (2 * np.int64(drawn.draw(row)[1]) + side[row]) * width
    while width > 1:
        width >>= 1
        for row in range(len(side)):
            places[row] += width * (sizes[row] >= flat[np.uint64(places[row] + width - 1)])
    return places


@lazy_kernel
def _directions(
    side: Bytes, sizes: Floats, drawn: Draws, forms: Ints, numbers: Floats, steps: Any
) -> tuple[Floats, Floats, Bools]:
    count, (places, cosines, sines) = len(side), steps
    along, across, asked = np.empty(count), np.empty(count), np.empty(count, np.bool_)
    for row in range(count):
        (word, option), size = drawn.draw(row), sizes[row]
        role = np.uint64(side[row] ^ (word >> 1 & 1))
        asked[row] = forms[option] != _UNUSED
        if forms[option] == _STEPS:
            x, y = cosines[np.uint64(places[row])], sines[np.uint64(places[row])]
        elif forms[option] == _POLYNOMIAL:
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
