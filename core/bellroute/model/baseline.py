"""The task that a server runs while it has no customer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from bellroute.arrays import Bools, Floats
from bellroute.errors import InputError, number, require

BUILT_IN = ("warmup", "setup", "linear")
FORMS = "warmup, setup:COST, linear, module:function, or a table of idle and output"
# A curve of this many points still fits in one environment variable.
MAX_POINTS = 2500
# A point may lie this share above a convex curve, as rounding leaves it.
_ROUNDING = 2e-4


@dataclass(frozen=True)
class Baseline:
    """How much an uninterrupted idle spell produces. Every spell starts cold.

    `warmup` speeds up as 1 − exp(−parameter · t), `setup` produces nothing for the first
    `parameter` units and then runs at full speed, and `linear` always runs at full speed.
    """

    kind: Literal["warmup", "setup", "linear", "curve"]
    parameter: float = 0.0

    @property
    def full_speed(self) -> float:
        """No throughput is above this."""
        return max(self.speed(math.inf), 1.0)

    def output(self, idle: Floats) -> Floats:
        """The output of spells of these lengths, in units of time at full speed."""
        if self.kind == "warmup":
            return idle + np.expm1(-self.parameter * idle) / self.parameter
        return np.maximum(idle - self.parameter, 0.0)

    def speed(self, idle: float) -> float:
        """The speed reached this long into a spell."""
        if self.kind == "warmup":
            return -math.expm1(-self.parameter * idle)
        return float(idle >= self.parameter)

    def efficiency(self, interruption_rate: float) -> float:
        """Output for each unit of idle time, when spells end at this Poisson rate."""
        if self.kind == "warmup":
            return self.parameter / (self.parameter + interruption_rate)
        return math.exp(-self.parameter * interruption_rate)


@dataclass(frozen=True, kw_only=True)
class Curve(Baseline):
    """A user's own output: straight lines through these points, of which the last goes on."""

    name: str
    idle: tuple[float, ...]
    outputs: tuple[float, ...]

    @cached_property
    def speeds(self) -> Floats:
        """The speed from each point on."""
        return np.asarray(np.diff(self.outputs) / np.diff(self.idle))

    def output(self, idle: Floats) -> Floats:
        beyond = np.maximum(idle - self.idle[-1], 0.0) * self.speeds[-1]
        return np.asarray(np.interp(idle, self.idle, self.outputs) + beyond)

    def speed(self, idle: float) -> float:
        return float(self.speeds[np.searchsorted(self.idle[1:-1], idle, side="right")])

    def efficiency(self, interruption_rate: float) -> float:
        # Each rise in speed is a `setup` task of its own.
        reached = np.exp(-interruption_rate * np.array(self.idle[:-1]))
        return float(np.diff(self.speeds, prepend=0.0) @ reached)


def _corners(idle: Floats, output: Floats, where: Callable[[int], str] | None = None) -> Floats:
    """The corners of the convex curve from (0, 0) through these points, at rising idle times."""

    def refuse(badness: Floats | Bools, problem: str) -> None:
        if badness[at := int(badness.argmax())] > 0:
            place = f"the output {output[at]:g} at idle time {idle[at]:g} {problem}"
            raise InputError(f"{where(at)}: {place}" if where else place, "baseline")

    refuse(~np.isfinite(output), "is not finite")
    refuse((idle == 0) & (output != 0), "must be 0")
    refuse(output < 0, "is below 0")
    kept = [(0.0, 0.0)]
    for t, y in zip(idle[idle > 0].tolist(), output[idle > 0].tolist(), strict=True):
        while len(kept) > 1:
            (t0, y0), (t1, y1) = kept[-2:]
            if (y1 - y0) * (t - t0) < (y - y0) * (t1 - t0):
                break
            kept.pop()
        kept.append((t, y))
    times, outputs = corners = np.transpose(kept)
    allowed = _ROUNDING * (output + idle * np.interp(10, times, outputs) / 10)
    excess = (output - np.interp(idle, times, outputs)) / (allowed + 1e-300) - 1
    refuse(excess, "lies above the line between two others, so the output is not convex")
    if not outputs[-1] > 0:
        raise InputError("the output is 0 at every idle time", "baseline")
    return corners


def curve_text(
    name: str, idle: Floats, output: Floats, where: Callable[[int], str] | None = None
) -> str:
    """`curve:NAME:IDLE OUTPUT IDLE OUTPUT ...`, by which results and servers hold a user's task."""
    return f"curve:{name}:{' '.join(f'{n:.12g}' for n in _corners(idle, output, where).T.flat)}"


@lru_cache(maxsize=16)
def _curve(text: str) -> Curve:
    name, _, listed = text.rpartition(":")
    numbers = np.array([number(each, "baseline", "a curve's numbers") for each in listed.split()])
    whole = 0 < len(numbers) <= 2 * MAX_POINTS + 2 and len(numbers) % 2 == 0
    require(whole and all(np.diff(numbers[::2]) > 0), "baseline", FORMS, text[:40])
    idle, outputs = map(tuple, _corners(numbers[::2], numbers[1::2]).tolist())
    return Curve("curve", name=name, idle=idle, outputs=outputs)


def baseline_name(text: str) -> str:
    """A `--baseline` value as its user gave it."""
    return _curve(text[6:]).name if text.startswith("curve:") else text


def parse_baseline(text: str, warmup_rate: float) -> Baseline:
    """The task that a `--baseline` value names. It reads no file and runs no user's code."""
    if text.startswith("curve:"):
        return _curve(text[6:])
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
    raise InputError(f"baseline must be {FORMS}, not {text!r}", "baseline")
