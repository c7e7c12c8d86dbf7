"""Policies that are balanced by a fresh fair coin for every pair: the paper's class.

A pair's coin word serves three ends. Bit 0 flips both servers, which balances them. Bit 1 swaps
the routers' roles, so that it cannot matter whose job tends to land first. The top bits choose
among the options of a mixture.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

from bellroute.errors import InputError, require
from bellroute.policies.protocol import Job
from bellroute.policies.rule import BuiltIn, check_mixture, pick
from bellroute.versioned import Stored

# The server that each outcome of a measurement names.
SERVER_OF = {1: 0, -1: 1}


@dataclass(frozen=True)
class Thresholds(Stored):
    """Each role sends sizes below its cut one way and the rest the other.

    A cut of None is infinite. With `opposite`, the second role's two ways are exchanged.
    """

    cuts: tuple[float | None, float | None]
    opposite: bool = False
    weight: float = 1.0


@dataclass(frozen=True)
class Classical(BuiltIn):
    """A mixture of threshold strategies."""

    options: tuple[Thresholds, ...]
    kind: Literal["classical"] = "classical"

    def __post_init__(self) -> None:
        check_mixture(self.options)

    def server(self, job: Job, outcome: int | None) -> int:
        """The server for this job."""
        return self.server_by(job, job._coins.pair.word(job.pair_index))

    def server_by(self, job: Job, word: int) -> int:
        """The server for this job under the given coin word."""
        option = pick(self.options, word)
        role = job.side ^ (word >> 1 & 1)
        cut = option.cuts[role]
        return (cut is not None and job.size >= cut) ^ (role & option.opposite) ^ (word & 1)


ALWAYS_BUNCH = Classical((Thresholds((None, None)),))
ALWAYS_SPLIT = Classical((Thresholds((None, None), opposite=True),))


@dataclass(frozen=True)
class Angles(Stored):
    """Each role's measurement angle as a function of its size x.

    `affine`: θ = ½ atan2(u₂ + v₂x, u₁ + v₁x), from (u₁, v₁, u₂, v₂).
    `polynomial`: θ = Σ cₖxᵏ, from (c₀, c₁, ...).
    `unused`: the pair is left alone and the fallback decides.
    """

    form: Literal["affine", "polynomial", "unused"]
    roles: tuple[tuple[float, ...], tuple[float, ...]] = ((), ())
    weight: float = 1.0

    def __post_init__(self) -> None:
        if self.form == "affine" and any(len(role) != 4 for role in self.roles):
            raise InputError("affine angles need four numbers for each role")

    def at(self, role: int, size: float) -> float | None:
        """The angle in radians."""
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
class Entangled(BuiltIn):
    """Measure at an angle set by the size; outcome +1 is server 0. With no pair, fall back."""

    options: tuple[Angles, ...]
    fallback: Classical
    min_fidelity: float = 0.0
    kind: Literal["entangled"] = "entangled"

    def __post_init__(self) -> None:
        check_mixture(self.options)

    def angle(self, job: Job) -> float | None:
        """The angle for this job."""
        return self.angle_by(job.side, job.size, job._coins.pair.word(job.pair_index))

    def angle_by(self, side: int, size: float, word: int) -> float | None:
        """The angle for this size under the given coin word."""
        # `pick` would give the same, but the call is a noticeable part of a decision.
        options = self.options
        option = options[0] if len(options) == 1 else pick(options, word)
        return option.at(side ^ (word >> 1 & 1), size)

    def server(self, job: Job, outcome: int | None) -> int:
        """The server for this job."""
        if outcome is None:
            return self.fallback.server(job, None)
        return SERVER_OF[outcome]


@dataclass(frozen=True)
class ClassicalOnArrival(BuiltIn):
    """Thresholds with no clock: the coins change every `window` units instead of every pair.

    Jobs in one window share a coin, so this is not balanced afresh for every pair.
    """

    uses_pair_index: ClassVar[bool] = False
    rule: Classical
    window: float
    kind: Literal["classical-on-arrival"] = "classical-on-arrival"

    def __post_init__(self) -> None:
        require(self.window >= 1e-3, "policies", "given a window of at least 0.001", self.window)

    def server(self, job: Job, outcome: int | None) -> int:
        """The server for this job."""
        return self.rule.server_by(job, job._coins.pair.word(int(job.time / self.window)))
