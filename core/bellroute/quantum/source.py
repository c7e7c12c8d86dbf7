"""The emulated source of correlated outcomes. docs/emulation.md explains the three modes."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bellroute.arrays import Floats
from bellroute.quantum.bell import ANGLE_SIGN, OUTCOME_SIGN
from bellroute.quantum.link import Demand, Link, Supply
from bellroute.randomness import RandomStream

SourceName = Literal["stream", "live", "blind"]
SOURCES: tuple[SourceName, ...] = ("stream", "live", "blind")

BACK_CHANNELS: dict[SourceName, str] = {
    "stream": "router A's sizes were announced to the broker ahead of time",
    "live": "each router told the broker its measurement angle while deciding",
    "blind": "none: the routers had shared randomness only",
}

_TURN = tuple(2.0 * sign for sign in ANGLE_SIGN)


@dataclass(frozen=True, eq=False)
class Phases:
    """A stretch of a stream: for each side, the phase φ that fixes every outcome of each pair."""

    supply: Supply
    sides: tuple[Floats, Floats]


def read_phase(phase: float, angle: float, side: int, bell_state: int) -> int:
    """The outcome of measuring a streamed half at `angle`, corrected for the Bell state."""
    # Every decision comes here, and Python is quicker if a float never meets an int.
    if side:
        sign = OUTCOME_SIGN[bell_state]
        return sign if math.cos(phase - _TURN[bell_state] * angle) >= 0.0 else -sign
    return 1 if math.cos(phase - 2.0 * angle) >= 0.0 else -1


class Source:
    """One run's pairs, fixed by a seed that no router may learn."""

    def __init__(self, link: Link, demand: Demand, seed: int) -> None:
        self.link = link
        self.demand = demand
        self.seed = seed
        self.outcome = RandomStream(seed, "outcome")
        self.noise = RandomStream(seed, "noise")
        self.noise_phase = RandomStream(seed, "noise-phase")

    def supply(self, start: int, count: int) -> Supply:
        """Which of these indexes have a pair, and what pair."""
        return self.link.supply(self.demand, self.seed, start, count)

    def phases(self, start: int, angles_a: Floats) -> Phases:
        """The stream from index `start`, given router A's angles (NaN where none is known).

        With density ∝ |cos(φ − 2θ_A)| the outcomes sign cos(φ − 2θ) are exactly quantum. That
        density makes sin(φ − 2θ_A) uniform, on either half-turn. With no angle, φ is uniform.
        """
        count = len(angles_a)
        supply = self.supply(start, count)
        coin = self.outcome.uniforms(start, count)
        half_turn = coin >= 0.5
        offset = np.arcsin(4 * coin - 1 - 2 * half_turn) + np.pi * half_turn
        phase_a = np.where(np.isnan(angles_a), 2 * np.pi * coin, 2 * angles_a + offset)
        intact = self.noise.uniforms(start, count) < self.link.visibility(supply.fidelity)
        phase_b = np.where(intact, phase_a, 2 * np.pi * self.noise_phase.uniforms(start, count))
        phase_b = phase_b * np.take(ANGLE_SIGN, supply.bell_state)
        phase_b += np.pi * (np.take(OUTCOME_SIGN, supply.bell_state) < 0)
        # Reduced to one turn, or a large value would give router A's angle away.
        return Phases(supply, (phase_a % (2 * np.pi), phase_b % (2 * np.pi)))

    def first_outcome(self, index: int) -> int:
        """What the first side to measure a pair gets, whatever its angle: a fair bit."""
        return 1 if self.outcome.uniform(index) < 0.5 else -1

    def second_outcome(
        self, index: int, angles: tuple[float, float], bell_state: int, visibility: float
    ) -> int:
        """What the second side gets, given both sides' uncorrected angles (A's, then B's)."""
        turn = 2 * (angles[0] - ANGLE_SIGN[bell_state] * angles[1])
        correlation = visibility * OUTCOME_SIGN[bell_state] * math.cos(turn)
        agrees = self.noise.uniform(index) < (1 + correlation) / 2
        return self.first_outcome(index) * (1 if agrees else -1)
