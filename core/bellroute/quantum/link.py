"""The link that supplies Bell pairs: which indexes have one, and how good it is."""

import math
from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Bools, Floats, Ints
from bellroute.errors import require, whole
from bellroute.quantum.memory import MAX_SLOTS, Memory
from bellroute.randomness import RandomStream
from bellroute.versioned import Stored

# Light covers half the fibre to a midpoint station, and the herald comes back, at 200,000 km/s.
_DELAY_S_PER_KM = 5e-6
_AGE_BINS = 1000

# The fields of a link for which None means no limit. Infinity is kept as None, which JSON can hold.
_UNLIMITED = ("pair_rate_hz", "coherence_ms", "cutoff_ms")


@dataclass(frozen=True)
class Demand(Stored):
    """How a run consumes pair indexes: one every `period_s`, on a clock or at Poisson times."""

    period_s: float
    regular: bool = True

    def __post_init__(self) -> None:
        require(1e-9 <= self.period_s <= 1e9, "period_s", "from 1e-9 to 1e9", self.period_s)


@dataclass(frozen=True, eq=False)
class Quality:
    """The long-run share of indexes that get a pair of each fidelity. The rest get none."""

    fidelities: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class Supply:
    """What the link delivers for a stretch of pair indexes.

    Attributes:
        available: Whether the index has a pair. The other fields mean nothing where it has not.
        fidelity: The pair's fidelity when it is used.
        bell_state: An index into `bellroute.quantum.bell.STATES`.
        herald: The link's own number for the pair. Later pairs have higher numbers, with gaps.
        age_s: How long before its use the pair was made.
    """

    available: Bools
    fidelity: Floats
    bell_state: Ints
    herald: Ints
    age_s: Floats


@dataclass(frozen=True)
class Link(Stored):
    """A source of Werner pairs. docs/links.md describes the model.

    Attributes:
        fidelity: Overlap of a fresh pair with its Bell state, from 0.25 (noise) to 1.
        availability: Share of pair indexes that have a pair, of those that the rate can serve.
        readout_error: Chance that each side's outcome is read wrongly.
        pair_rate_hz: Heralded pairs a second, at Poisson times. None gives each index a new pair.
        fibre_km: Fibre between the routers. A pair ages while its herald crosses it.
        memory_slots: Heralded pairs that can wait. The newest is used, and the oldest displaced.
        coherence_ms: The time in which a pair's correlation falls by a factor e. None is for ever.
        cutoff_ms: A pair older than this is discarded. None is no cutoff.
    """

    fidelity: float = 1.0
    availability: float = 1.0
    readout_error: float = 0.0
    pair_rate_hz: float | None = None
    fibre_km: float = 0.0
    memory_slots: int = 1
    coherence_ms: float | None = None
    cutoff_ms: float | None = None

    def __post_init__(self) -> None:
        require(0.25 <= self.fidelity <= 1, "fidelity", "from 0.25 to 1", self.fidelity)
        require(0 <= self.availability <= 1, "availability", "from 0 to 1", self.availability)
        require(
            0 <= self.readout_error <= 0.5, "readout_error", "from 0 to 0.5", self.readout_error
        )
        for name in _UNLIMITED:
            if getattr(self, name) == math.inf:
                object.__setattr__(self, name, None)
            value = getattr(self, name)
            require(value is None or 1e-6 <= value <= 1e9, name, "from 1e-6 to 1e9", value)
        require(0 <= self.fibre_km <= 40_000, "fibre_km", "from 0 to 40000", self.fibre_km)
        slots = whole(self.memory_slots, "memory_slots", 1, MAX_SLOTS)
        object.__setattr__(self, "memory_slots", slots)
        rule = f"longer than the heralding delay of {self.herald_delay_s * 1e3:g} ms"
        require(self._storage_s > 0, "cutoff_ms", rule, self.cutoff_ms)

    @property
    def herald_delay_s(self) -> float:
        """How old a pair is when both sides learn of it."""
        return self.fibre_km * _DELAY_S_PER_KM

    @property
    def _storage_s(self) -> float:
        """How long a heralded pair may wait."""
        return math.inf if self.cutoff_ms is None else self.cutoff_ms / 1e3 - self.herald_delay_s

    def _memory(self, demand: Demand) -> Memory | None:
        if self.pair_rate_hz is None:
            return None
        return Memory(self.pair_rate_hz * demand.period_s, self.memory_slots, demand.regular)

    def fidelity_at(self, age_s: Floats) -> Floats:
        """The fidelity of pairs of these ages, which depolarise towards 0.25."""
        if self.coherence_ms is None:
            return np.full(np.shape(age_s), float(self.fidelity))
        return 0.25 + (self.fidelity - 0.25) * np.exp(-1e3 / self.coherence_ms * age_s)

    def visibility(self, fidelity: Floats) -> Floats:
        """The factor by which noise and readout scale the correlation of such pairs."""
        return (4 * fidelity - 1) / 3 * (1 - 2 * self.readout_error) ** 2

    def quality(self, demand: Demand) -> Quality:
        """What the solver needs to know of this link."""
        memory = self._memory(demand)
        if memory is None:
            fresh = self.fidelity_at(np.array([self.herald_delay_s]))
            return Quality(fresh, np.array([self.availability], dtype=float))
        edges = np.array([0.0, min(self._storage_s / demand.period_s, memory.longest())])
        if self.coherence_ms is not None:
            coherence = self.coherence_ms / 1e3 / demand.period_s
            shortest = 1e-4 * min(1 / (memory.rate + 1), coherence, edges[1])
            fine = np.geomspace(shortest, min(edges[1], 30 * coherence), _AGE_BINS)
            edges = np.concatenate([[0.0], fine, edges[1:]])
        within = np.minimum(np.maximum.accumulate(memory.within(edges)), 1.0)
        ages_s = self.herald_delay_s + (edges[:-1] + edges[1:]) / 2 * demand.period_s
        return Quality(self.fidelity_at(ages_s), self.availability * np.diff(within))

    def supply(self, demand: Demand, seed: int, start: int, count: int) -> Supply:
        """The pairs for indexes `start` to `start + count`, the same however they are chunked."""
        words = RandomStream(seed, "link").words(start, count)
        available = (words >> np.uint64(11)) < self.availability * 2.0**53
        herald, age_s = np.arange(start, start + count), np.full(count, self.herald_delay_s)
        memory = self._memory(demand)
        if memory is not None:
            taken = memory.take(seed, int(start), int(count))
            stored_s = taken.stored * demand.period_s
            available &= taken.found & (stored_s <= self._storage_s)
            herald, age_s = taken.herald, age_s + stored_s
        bell_state = (words & np.uint64(3)).astype(np.int64)
        return Supply(available, self.fidelity_at(age_s), bell_state, herald, age_s)
