"""The emulated source of correlated outcomes. docs/emulation.md explains the three modes."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from bellroute.arrays import Bools, Floats
from bellroute.quantum.bell import ANGLE_SIGN, OUTCOME_SIGN, PAULI_SIGNS
from bellroute.quantum.link import Demand, Link, Supply
from bellroute.quantum.memory import Taken
from bellroute.quantum.pair_log import Replay
from bellroute.quantum.planes import Z_X, Axis, Planes
from bellroute.randomness import RandomStream

SourceName = Literal["stream", "live", "blind"]
SOURCES: tuple[SourceName, ...] = ("stream", "live", "blind")

BACK_CHANNELS: dict[SourceName, str] = {
    "stream": "router A's sizes were announced to the broker ahead of time",
    "live": "each router told the broker its measurement angle while deciding",
    "blind": "none: the routers had shared randomness only",
}

# In place of a phase, which is otherwise from 0 to 2π or infinite: this side detects nothing.
UNDETECTED = -1.0

_TURN = tuple(2.0 * sign for sign in ANGLE_SIGN)


def read_phase(phase: float, angle: float, side: int, bell_state: int) -> int:
    """A streamed half's outcome at `angle`, corrected for the Bell state; 0 if undetected."""
    if phase == UNDETECTED:
        return 0
    # Every decision comes here, and Python is quicker if a float never meets an int.
    try:
        if side:
            sign = OUTCOME_SIGN[bell_state]
            return sign if math.cos(phase - _TURN[bell_state] * angle) >= 0.0 else -sign
        return 1 if math.cos(phase - 2.0 * angle) >= 0.0 else -1
    except ValueError:
        # An infinite phase is a readout that gives its sign, whatever the angle.
        return 1 if phase > 0.0 else -1


class Source:
    """One run's pairs, fixed by a seed that no router may learn.

    `planes` are those in which the routers' angles lie, by default the link's. They may bring
    their own state.
    """

    def __init__(self, link: Link, demand: Demand, seed: int, planes: Planes | None = None) -> None:
        self.planes = planes or link.planes
        link = link.making(self.planes.state)
        self.link, self.demand, self.seed = link, demand, seed
        # Whether E[ab] is a visibility times cos 2(θ_A − θ_B), which has quicker formulas.
        self.isotropic = link.werner and self.planes == Z_X
        self.outcome = RandomStream(seed, "outcome")
        self.noise = RandomStream(seed, "noise")
        self.noise_phase = RandomStream(seed, "noise-phase")
        self.detection = [RandomStream(seed, f"detection/{side}") for side in (0, 1)]
        log = None if demand.regular else link.pair_log
        # Set if what an index finds depends on when the requests really come.
        self.replay = log and Replay(log, link.memory_slots)

    def supply(self, start: int, count: int, taken: Taken | None = None) -> Supply:
        """Which of these indexes have a pair, and what pair."""
        return self.link.supply(self.demand, self.seed, start, count, taken)

    def take(self, times_s: Floats) -> Taken | None:
        """Let the next indexes, which come at these times, drain a pair log's memory."""
        return self.replay.take(times_s) if self.replay else None

    def detected(self, start: int, count: int) -> Bools:
        """For each side, whether it detects its half at these indexes, whatever the other does."""
        coins = np.array([each.uniforms(start, count) for each in self.detection])
        return np.asarray(coins < np.array(self.link.efficiencies)[:, None])

    def phases(self, start: int, angles_a: Floats, supply: Supply) -> tuple[Floats, Floats]:
        """Each side's phases from index `start`, given router A's angles (NaN where unknown)."""
        draw = self._isotropic if self.isotropic else self.steered
        phase_a, phase_b = draw(start, angles_a, supply)
        # B's phase is given as it would be before B's correction for the Bell state.
        raw_b = phase_b * np.take(ANGLE_SIGN, supply.bell_state)
        raw_b += np.pi * (np.take(OUTCOME_SIGN, supply.bell_state) < 0)
        # Reduced to one turn, or a large value would give router A's angle away.
        for phase, raw in ((phase_a, phase_a), (phase_b, raw_b)):
            np.mod(raw, 2 * np.pi, out=phase, where=np.isfinite(raw))
        if self.link.lossy:
            lost_a, lost_b = ~self.detected(start, len(angles_a))
            phase_a[lost_a], phase_b[lost_b] = UNDETECTED, UNDETECTED
        return phase_a, phase_b

    def _isotropic(self, start: int, angles_a: Floats, supply: Supply) -> tuple[Floats, Floats]:
        """With density ∝ |cos(φ − 2θ_A)| the outcomes sign cos(φ − 2θ) are exactly quantum.

        That density makes sin(φ − 2θ_A) uniform, on either half-turn. With no angle, φ is uniform.
        """
        count = len(angles_a)
        coin = self.outcome.uniforms(start, count)
        half_turn = coin >= 0.5
        offset = np.arcsin(4 * coin - 1 - 2 * half_turn) + np.pi * half_turn
        phase_a = np.where(np.isnan(angles_a), 2 * np.pi * coin, 2 * angles_a + offset)
        intact = self.noise.uniforms(start, count) < self.link.visibility(supply.fidelity)
        unrelated = 2 * np.pi * self.noise_phase.uniforms(start, count)
        return phase_a, np.where(intact, phase_a, unrelated)

    def steered(self, start: int, angles_a: Floats, supply: Supply) -> tuple[Floats, Floats]:
        """Both sides' phases for any state, with B's already corrected for the Bell state.

        A's outcome is drawn first, and leaves B's qubit a Bloch vector whose part in B's plane is
        r. With probability |r|, B's phase has density ∝ cos(φ − arg r) on that half-turn, and is
        otherwise uniform. Its outcome at any axis b then has the mean r · b, as it should.
        """
        count, link, planes = len(angles_a), self.link, self.planes

        def uniforms(label: str) -> Floats:
            return RandomStream(self.seed, label).uniforms(start, count)

        states = self._states(supply)
        states = states * PAULI_SIGNS[link.bell_state ^ planes.bell_state]
        # With no angle known, one at random keeps B's statistics right and tells it nothing.
        turn = np.where(np.isnan(angles_a), 2 * np.pi * uniforms("blind"), 2 * angles_a)
        axes = np.stack([np.cos(turn), np.sin(turn)], axis=1) @ np.array(planes.a)
        given_a = np.einsum("...i,...ij->...j", axes, states[..., 1:, :])
        minus = self.outcome.uniforms(start, count) >= (1 + given_a[:, 0]) / 2
        left = states[..., 0, :] + (1 - 2 * minus)[:, None] * given_a
        along, across = np.array(planes.b) @ left[:, 1:].T
        offset = np.arcsin(2 * uniforms("offset") - 1)
        intact = self.noise.uniforms(start, count) * left[:, 0] < np.hypot(along, across)
        unrelated = 2 * np.pi * self.noise_phase.uniforms(start, count)
        phases = (
            turn + offset + np.pi * minus,
            np.where(intact, np.arctan2(across, along) + offset, unrelated),
        )
        for side, (zero, one) in enumerate(link.readout):
            if zero or one:
                # Misreading is the same as sometimes giving +1, or −1, whatever the qubit holds.
                coin = uniforms(f"readout/{side}")
                signs = np.take([planes.correction(side, k) for k in range(4)], supply.bell_state)
                stuck = np.where(coin < one, np.inf, -np.inf) * signs
                np.copyto(phases[side], stuck, where=coin < zero + one)
        return phases

    def _states(self, supply: Supply) -> Floats:
        # Without a log one fresh state serves for all, which is several times quicker.
        fresh = supply.fresh if self.link.pair_log else supply.fresh[:1]
        return self.link.states(fresh, supply.age_s)

    def delivered(self, supply: Supply) -> Floats:
        """Each pair's Pauli form as it was heralded, before B's correction."""
        changes = np.take(PAULI_SIGNS, supply.bell_state ^ self.link.bell_state, axis=0)
        return np.asarray(self._states(supply) * changes[:, None, :])


def collapse(
    rows: list[list[float]], weights: Sequence[float], coin: float
) -> tuple[int, list[float]]:
    """Measure an `observable` on one qubit: the outcome, and the state that it leaves the other.

    `rows` is a Pauli form of any trace, whose columns are the measured qubit's. A qubit that is
    left alone has one row.
    """
    # Written out, since NumPy's overhead on four numbers would double a measurement's cost.
    a, b, c, d = weights
    means = [a * i + b * x + c * y + d * z for i, x, y, z in rows]
    outcome = 1 if coin < (1 + means[0] / rows[0][0]) / 2 else -1
    return outcome, [row[0] + outcome * mean for row, mean in zip(rows, means, strict=True)]


def observable(axis: Axis, readout: tuple[float, float]) -> tuple[float, float, float, float]:
    """The weights of I, X, Y and Z in a measurement along this axis, with these readout errors."""
    (zero, one), (x, y, z) = readout, axis
    contrast = 1 - zero - one
    return one - zero, contrast * x, contrast * y, contrast * z
