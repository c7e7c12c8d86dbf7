"""The task that a server runs while it has no customer."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError, number, require


@dataclass(frozen=True)
class Baseline:
    """How much an uninterrupted idle spell produces. Every spell starts cold.

    `warmup` speeds up as 1 − exp(−parameter · t), `setup` produces nothing for the first
    `parameter` units and then runs at full speed, and `linear` always runs at full speed.
    """

    kind: Literal["warmup", "setup", "linear"]
    parameter: float = 0.0

    def output(self, idle: Floats) -> Floats:
        """The output of spells of these lengths, in units of time at full speed."""
        if self.kind == "warmup":
            return idle + np.expm1(-self.parameter * idle) / self.parameter
        return np.maximum(idle - self.parameter, 0.0)

    def speed(self, idle: float) -> float:
        """The speed, from 0 to 1, reached this long into a spell."""
        if self.kind == "warmup":
            return -math.expm1(-self.parameter * idle)
        return float(idle >= self.parameter)

    def efficiency(self, interruption_rate: float) -> float:
        """Output for each unit of idle time, when spells end at this Poisson rate."""
        if self.kind == "warmup":
            return self.parameter / (self.parameter + interruption_rate)
        return math.exp(-self.parameter * interruption_rate)


def parse_baseline(text: str, warmup_rate: float) -> Baseline:
    """The task that a `--baseline` value names."""
    name, colon, argument = text.strip().lower().partition(":")
    if name == "warmup" and not colon:
        require(1e-6 <= warmup_rate <= 1e9, "warmup_rate", "from 1e-6 to 1e9", warmup_rate)
        return Baseline("warmup", warmup_rate)
    if name == "linear" and not colon:
        return Baseline("linear")
    if name == "setup":
        cost = number(argument, "baseline", "setup:COST")
        require(cost >= 0, "baseline", "setup with a cost of at least 0", text)
        return Baseline("setup", cost)
    raise InputError(f"baseline must be warmup, setup:COST or linear, not {text!r}", "baseline")
