"""Arrival processes, read in order and in chunks of any length."""

from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError, number, require
from bellroute.randomness import generator

FORMS = "poisson, deterministic, mmpp:Q, mmpp-shared:Q or trace"

_SPELLS_AT_ONCE = 4096

_Kind = Literal["poisson", "deterministic", "mmpp", "mmpp-shared", "trace"]


class _Poisson:
    def __init__(self, rate: float, rng: np.random.Generator) -> None:
        self._gap, self._rng, self._now = 1 / rate, rng, 0.0

    def take(self, count: int) -> Floats:
        times = self._rng.standard_exponential(count)
        if count:
            times *= self._gap
            # Adding here rather than afterwards makes the rounding independent of the chunks.
            times[0] += self._now
            # Not in place, since NumPy would then hold the GIL and stall the other workers.
            times = np.cumsum(times)
            self._now = times[-1]
        return times


class _Deterministic:
    def __init__(self, rate: float, rng: np.random.Generator) -> None:
        self._gap, self._phase, self._taken = 1 / rate, rng.random(), 0

    def take(self, count: int) -> Floats:
        self._taken += count
        return (np.arange(self._taken - count, self._taken) + self._phase) * self._gap


class _OnOff:
    """Poisson arrivals at twice the rate on a clock that stands still during silences."""

    def __init__(
        self, rate: float, switching: float, rng: np.random.Generator, state: np.random.Generator
    ) -> None:
        self._active = _Poisson(2 * rate, rng)
        self._state, self._spell = state, 1 / switching
        # Active spell i ends at active time _ends[i], and follows _silence[i] of silence in all.
        self._ends = state.exponential(self._spell, 1)
        self._silence = state.exponential(self._spell, 1) * (state.random() < 0.5)

    def take(self, count: int) -> Floats:
        times = self._active.take(count)
        done = 0
        while True:
            until = done + int(np.searchsorted(times[done:], self._ends[-1]))
            stretch = times[done:until]
            stretch += self._silence[np.searchsorted(self._ends, stretch, side="right")]
            done = until
            if done == count:
                return times
            active, silent = self._state.exponential(self._spell, (2, _SPELLS_AT_ONCE))
            self._ends = self._ends[-1] + np.cumsum(active)
            self._silence = self._silence[-1] + np.cumsum(silent)


@dataclass(frozen=True)
class Arrivals:
    """An arrival process. `switching` is the rate at which an MMPP turns on and off."""

    kind: _Kind
    switching: float = 0.0

    def times(self, rate: float, seed: int, side: int) -> _Poisson | _Deterministic | _OnOff:
        """One router's endless arrival times at this mean rate. `take(count)` gives the next."""
        rng = generator(seed, f"arrivals/{side}")
        if self.kind == "poisson":
            return _Poisson(rate, rng)
        if self.kind == "deterministic":
            return _Deterministic(rate, rng)
        if self.kind == "trace":
            raise InputError("a trace's arrival times come from its file", "arrivals")
        owner = 0 if self.kind == "mmpp-shared" else side
        return _OnOff(rate, self.switching, rng, generator(seed, f"bursts/{owner}"))


def parse_arrivals(text: str) -> Arrivals:
    name, colon, argument = text.strip().lower().partition(":")
    if not colon and name in ("poisson", "deterministic", "trace"):
        return Arrivals(cast(_Kind, name))
    if name in ("mmpp", "mmpp-shared"):
        switching = number(argument, "arrivals", f"{name}:Q")
        require(1e-4 <= switching <= 100, "arrivals", f"{name} with Q from 0.0001 to 100", text)
        return Arrivals(cast(_Kind, name), switching)
    raise InputError(f"arrivals must be {FORMS}, not {text!r}", "arrivals")


def parse_pairing(text: str) -> float | None:
    """The clock's rate as a multiple of one router's arrival rate, or None with no clock."""
    name, colon, argument = text.strip().lower().partition(":")
    if name in ("paired", "none") and not colon:
        return None
    if name == "clock":
        ratio = number(argument, "pairing", "clock:R")
        limits = "clock with R above 1 (or the routers' buffers grow for ever) and at most 100"
        require(1 < ratio <= 100, "pairing", limits, text)
        return ratio
    raise InputError(f"pairing must be paired, clock:R or none, not {text!r}", "pairing")
