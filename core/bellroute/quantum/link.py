"""The link that supplies Bell pairs: which indexes have one, and in what state."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Annotated, Any, Self

import numpy as np

from bellroute.arrays import Bools, Floats, Ints
from bellroute.errors import InputError, require, require_type
from bellroute.options import Option, check_options, flag
from bellroute.quantum.chsh import Counts
from bellroute.quantum.memory import HORIZON, MAX_SLOTS, Memory, Taken
from bellroute.quantum.pair_log import PairLog, Replay, steady_times
from bellroute.quantum.planes import Z_X, Planes
from bellroute.quantum.state import (
    MIN_FIDELITY,
    NOISE_NAMES,
    PHI_PLUS,
    Noise,
    State,
    density,
    noisy,
    overlap,
    relax,
)
from bellroute.randomness import RandomStream
from bellroute.versioned import Stored, adapter

# Light covers half the fibre to a midpoint station, and the herald comes back, at 200,000 km/s.
_DELAY_S_PER_KM = 5e-6
_AGE_BINS = 1000
# The solver replays a pair log over this many stretches of indexes, spread along the log.
_STRETCHES = 64
_STRETCH = 4096

# The fields of a link for which None means no limit. Infinity is kept as None, which JSON can hold.
_UNLIMITED = ("pair_rate_hz", "coherence_ms", "cutoff_ms", "t1_ms", "t2_ms")
_MEASURED: dict[str, Any] = {"state": State, "counts": Counts, "pair_log": PairLog}
_OF_STATE = (*_MEASURED, "fidelity", "noise", "coherence_ms", "t1_ms", "t2_ms")

_option = partial(Option, panel="Link")
_chance = partial(_option, within=(0, 1))
_unlimited = partial(_option, default="inf", within=(1e-6, 1e9))
_chances = partial(_option, metavar="P01,P10", rule="two chances, as in 0.01,0.03")
_file = partial(_option, metavar="FILE")


@dataclass(frozen=True)
class Demand(Stored):
    """How a run consumes pair indexes: one every `period_s`, on a clock or at Poisson times."""

    period_s: float
    regular: bool = True

    def __post_init__(self) -> None:
        require(1e-9 <= self.period_s <= 1e9, "period_s", "from 1e-9 to 1e9", self.period_s)


@dataclass(frozen=True, eq=False)
class Quality:
    """Each grade of pair's fidelity, long-run share of all indexes, and Pauli form."""

    fidelities: Floats
    shares: Floats
    states: Floats


@dataclass(frozen=True, eq=False)
class Supply:
    """What the link delivers for a stretch of pair indexes.

    Attributes:
        available: Whether the index has a pair. The other fields mean nothing where it has not.
        fidelity: The pair's fidelity when it is used.
        bell_state: An index into `bellroute.quantum.bell.STATES`.
        herald: The link's own number for the pair. Later pairs have higher numbers, with gaps.
        age_s: How long before its use the pair was made, or was delivered if it is from a log.
        fresh: Its fidelity then.
    """

    available: Bools
    fidelity: Floats
    bell_state: Ints
    herald: Ints
    age_s: Floats
    fresh: Floats


@dataclass(frozen=True)
class Link(Stored):
    """A source of entangled pairs. docs/link-model.md describes the model.

    A rate or a time that is None has no limit. `state` takes a density matrix or ket from NumPy,
    QuTiP or Qiskit (router A has qubit 0), `counts` a 4 × 4 table, and `pair_log` what
    `read_pair_log` gives. `Experiment.changed` takes each of them as a file. `state="best"` sets
    `best_state`: the source makes whichever pure state the solver chooses.
    """

    fidelity: Annotated[
        float, _option("Overlap of a fresh pair with its Bell state.", within=(0.25, 1))
    ] = 1.0
    _: KW_ONLY
    availability: Annotated[
        float, _chance("Share of pair indexes with a pair, where both sides know of a missing one.")
    ] = 1.0
    efficiency: Annotated[
        float, _chance("Chance that a side detects its half, where neither knows of the other's.")
    ] = 1.0
    efficiency_a: Annotated[float | None, _chance("Router A's own efficiency.")] = None
    efficiency_b: Annotated[float | None, _chance("Router B's own efficiency.")] = None
    readout_error: Annotated[
        float, _option("Chance that an outcome is read wrongly.", within=(0, 0.5))
    ] = 0.0
    pair_rate_hz: Annotated[float | None, _unlimited("Heralded pairs a second.")] = None
    fibre_km: Annotated[
        float, _option("Fibre between the routers, which delays each herald.", within=(0, 40_000))
    ] = 0.0
    memory_slots: Annotated[
        int, _option("Pairs that can wait to be used.", within=(1, MAX_SLOTS))
    ] = 1
    coherence_ms: Annotated[
        float | None, _unlimited("Time in which white noise shrinks a correlation by a factor e.")
    ] = None
    cutoff_ms: Annotated[float | None, _unlimited("Age at which a pair is discarded.")] = None
    noise: Annotated[Noise, _option("How a fidelity is meant; werner is white noise.")] = "werner"
    state: Annotated[
        State | None,
        _file(
            "A fresh pair's density matrix in the basis 00, 01, 10, 11, with router A's qubit "
            "first: .npy, text, or JSON with real and imag. Or best, to optimise it."
        ),
    ] = None
    t1_ms: Annotated[float | None, _unlimited("Relaxation time of each memory qubit.")] = None
    t2_ms: Annotated[
        float | None, _unlimited("Dephasing time of each memory qubit.", default="2 T1")
    ] = None
    readout_error_a: Annotated[
        tuple[float, float] | None,
        _chances("Router A's chances of reading 0 as 1, and 1 as 0."),
    ] = None
    readout_error_b: Annotated[tuple[float, float] | None, _chances("The same for router B.")] = (
        None
    )
    counts: Annotated[
        Counts | None,
        _file(
            "A CHSH test of the link: CSV of setting_a, setting_b, outcome_a, outcome_b, and "
            "count unless a row is one trial."
        ),
    ] = None
    pair_log: Annotated[
        PairLog | None, _file("Delivered pairs to replay: CSV of time_s and fidelity.")
    ] = None
    best_state: bool = False

    def __post_init__(self) -> None:
        self._check_hardware()
        self._take_measurements()
        least = MIN_FIDELITY[self.noise]
        require(
            self.fidelity >= least,
            "fidelity",
            f"from {least:g} to 1 under {self.noise}",
            self.fidelity,
        )

    def _check_hardware(self) -> None:
        vars(self).update({name: None for name in _UNLIMITED if getattr(self, name) == math.inf})
        check_options(self)
        for name in ("readout_error_a", "readout_error_b"):
            if (given := getattr(self, name)) is not None:
                errors = np.ravel(given)
                sound = errors.dtype.kind in "if" and all(0 <= each <= 0.5 for each in errors)
                require(sound and 1 <= len(errors) <= 2, name, "two chances from 0 to 0.5", given)
                vars(self)[name] = (float(errors[0]), float(errors[-1]))
        if self.t1_ms and self.t2_ms:
            require(self.t2_ms <= 2 * self.t1_ms, "t2_ms", "at most twice t1-ms", self.t2_ms)
        rule = f"longer than the heralding delay of {self.herald_delay_s * 1e3:g} ms"
        require(self._storage_s > 0, "cutoff_ms", rule, self.cutoff_ms)

    def _take_measurements(self) -> None:
        """Set the fidelity from the state, the counts or the pair log, whichever was given."""
        if is_best(self.state):
            vars(self).update(state=None, best_state=True)
        for name in _OF_STATE * self.best_state:
            if getattr(self, name) != getattr(Link, name):
                cause = "--state best sets the state, which is then free of noise"
                raise InputError(f"{flag(name)} cannot apply: {cause}", name)
        for name, kind in _MEASURED.items():
            if isinstance(stored := getattr(self, name), dict):
                vars(self)[name] = adapter(kind).validate_python(stored)
        if self.state is not None and not isinstance(self.state, State):
            vars(self)["state"] = State.of(self.state)
        if self.counts is not None and not isinstance(self.counts, Counts):
            require_type(self.counts, list | tuple | np.ndarray, "counts", "read_counts(path)")
            vars(self)["counts"] = Counts(self.counts)
        require_type(self.pair_log, PairLog | None, "pair_log", "read_pair_log(path)")
        _either("state", self.state, "noise", self.noise != "werner", "kind of noise")
        _either("counts", self.counts, "state", self.state, "fidelity")
        _either("counts", self.counts, "pair_log", self.pair_log, "fidelity")
        _either("pair_log", self.pair_log, "pair_rate_hz", self.pair_rate_hz, "rate")
        if self.state is not None:
            name, fidelity = "state", self.state.fidelity
        elif self.counts is not None:
            name, fidelity = "counts", self.fidelity_for(self.counts.chsh)
        elif self.pair_log is not None:
            mean = round(float(self.pair_log.fidelities.mean()), 12)
            name, fidelity = "pair_log", max(mean, MIN_FIDELITY[self.noise])
        else:
            return
        other = self.fidelity != 1 and abs(self.fidelity - fidelity) > 1e-9
        _either(name, True, "fidelity", other, "fidelity")
        vars(self)["fidelity"] = fidelity

    def changed(self, **changes: Any) -> Self:
        """This link with some fields replaced, and without those that the new ones override."""
        if is_best(changes.get("state")):
            del changes["state"]
            changes["best_state"] = True
        overridden: dict[str, dict[str, Any]] = {
            "fidelity": {"state": None, "counts": None},
            "state": {"noise": "werner", "counts": None, "best_state": False},
            "counts": {"state": None},
            "efficiency": {"efficiency_a": None, "efficiency_b": None},
            "pair_log": {"pair_rate_hz": None, "counts": None},
        }
        measured = any(changes.get(name, getattr(self, name)) is not None for name in _MEASURED)
        kept: dict[str, Any] = {"fidelity": 1.0} if measured else {}
        for name in changes:
            kept |= overridden.get(name, {})
        return replace(self, **kept | changes)

    def with_fidelity(self, fidelity: float) -> Self:
        """This link, were every fresh pair of this fidelity, with the same kind of noise."""
        state, log = self.state, self.pair_log
        if state is not None:
            state = State.of(density(state.at(np.array(fidelity))))
        if log is not None:
            log = PairLog.of(log.times_s, np.full(len(log.times_s), fidelity))
        fidelity = 1.0 if state or log else fidelity
        return replace(
            self, fidelity=fidelity, state=state, counts=None, pair_log=log, best_state=False
        )

    def making(self, state: State | None) -> Self:
        """This link, with its source set to the state that a strategy brings, if it brings one."""
        return self.changed(best_state=True).changed(state=state) if state else self

    @property
    def werner(self) -> bool:
        """Whether every pair is a Werner state when it is used, and readout errors are alike."""
        others = self.state, self.t1_ms, self.t2_ms, self.readout_error_a, self.readout_error_b
        return self.noise == "werner" and others == (None,) * len(others)

    @property
    def noise_name(self) -> str:
        """In words, the kind of noise that the fidelity stands for."""
        return "the given state's noise" if self.state else NOISE_NAMES[self.noise]

    @property
    def rate_hz(self) -> float | None:
        """The mean pair rate, given or logged. None is unlimited."""
        return self.pair_log.rate_hz if self.pair_log else self.pair_rate_hz

    @property
    def herald_delay_s(self) -> float:
        """How old a pair is when both sides learn of it."""
        return self.fibre_km * _DELAY_S_PER_KM

    @property
    def first_age_s(self) -> float:
        """The least age at which a pair is used. A logged pair's fidelity is that on delivery."""
        return 0.0 if self.pair_log else self.herald_delay_s

    @property
    def _storage_s(self) -> float:
        """How long a heralded pair may wait."""
        return math.inf if self.cutoff_ms is None else self.cutoff_ms / 1e3 - self.herald_delay_s

    @cached_property
    def readout(self) -> tuple[tuple[float, float], ...]:
        """For each side, the chances of reading 0 as 1, and 1 as 0."""
        alike = self.readout_error, self.readout_error
        return self.readout_error_a or alike, self.readout_error_b or alike

    @cached_property
    def efficiencies(self) -> tuple[float, float]:
        """For each side, the chance that it detects its half of a pair."""
        a, b = self.efficiency_a, self.efficiency_b
        return self.efficiency if a is None else a, self.efficiency if b is None else b

    @property
    def lossy(self) -> bool:
        """Whether a side may detect nothing, without the other's knowing."""
        return min(self.efficiencies) < 1

    @property
    def contrast(self) -> float:
        """The factor by which readout errors scale a correlation."""
        return math.prod(1 - (zero + one) for zero, one in self.readout)

    @property
    def bell_state(self) -> int:
        """The herald whose state `states` gives."""
        return self.state.bell_state if self.state else 0

    @cached_property
    def planes(self) -> Planes:
        """Where a policy measures if it has no planes of its own: the best for a fresh pair."""
        if self.werner:
            return Z_X
        fresh = self.states(np.array(self.fidelity), np.array(self.herald_delay_s))
        return Planes.best(fresh[1:, 1:], self.bell_state)

    def states(self, fresh: Floats, age_s: Floats) -> Floats:
        """The Pauli forms of pairs of these fresh fidelities, at these ages."""
        fresh = np.maximum(fresh, MIN_FIDELITY[self.noise])
        states = self.state.at(fresh) if self.state else noisy(self.noise, fresh)
        if not (self.coherence_ms or self.t1_ms or self.t2_ms):
            return states
        t1_ms = self.t1_ms or math.inf
        times_ms = 2 * (self.coherence_ms or math.inf), t1_ms, self.t2_ms or 2 * t1_ms
        white, excited, phase = (np.exp(-1e3 / time * age_s) for time in times_ms)
        return relax(states, white * phase, white * excited, white * (1 - excited))

    def fidelity_at(self, age_s: Floats, fresh: Floats | None = None) -> Floats:
        """The fidelity of pairs of these ages, to the state that they were meant to be in."""
        fresh = np.array(float(self.fidelity)) if fresh is None else fresh
        if not self.werner:
            ideal = self.state.ideal if self.state else PHI_PLUS
            fresh = np.clip(overlap(self.states(fresh, age_s), ideal), 0, 1)
        elif self.coherence_ms is not None:
            return 0.25 + (fresh - 0.25) * np.exp(-1e3 / self.coherence_ms * age_s)
        return np.full(np.shape(age_s), fresh)

    def visibility(self, fidelity: Floats) -> Floats:
        """The factor by which noise and readout scale the correlation of such Werner pairs."""
        return (4 * fidelity - 1) / 3 * self.contrast

    def correlations(self, quality: Quality) -> Floats:
        """Each grade's correlation matrix, scaled for readout errors."""
        return self.contrast * quality.states[:, 1:, 1:]

    def fidelity_for(self, chsh: float) -> float:
        """The fidelity at which this noise and readout give this S, at the standard settings."""
        fidelities = np.linspace(MIN_FIDELITY[self.noise], 1, 501)
        values = np.linalg.svd(noisy(self.noise, fidelities)[:, 1:, 1:], compute_uv=False)
        # Under heavy damping S stops falling, and the best fidelity that fits is not the safe one.
        rising = np.maximum.accumulate(math.sqrt(2) * self.contrast * values[:, :2].sum(axis=1))
        return round(float(np.interp(chsh, rising, fidelities)), 12)

    def _grades(self, ages_s: Floats, shares: Floats) -> Quality:
        states = self.states(np.full(len(ages_s), self.fidelity), ages_s)
        return Quality(self.fidelity_at(ages_s), self.availability * shares, states)

    def quality(self, demand: Demand) -> Quality:
        """What the solver needs to know of this link."""
        if self.pair_log is not None:
            return _replayed_quality(self, self.pair_log.span_s, demand)
        if self.pair_rate_hz is None:
            return self._grades(np.array([self.herald_delay_s]), np.ones(1))
        memory = Memory(self.pair_rate_hz * demand.period_s, self.memory_slots, demand.regular)
        edges = np.array([0.0, min(self._storage_s / demand.period_s, memory.longest())])
        if times_ms := [each for each in (self.coherence_ms, self.t1_ms, self.t2_ms) if each]:
            fast, slow = (each(times_ms) / 1e3 / demand.period_s for each in (min, max))
            shortest = 1e-4 * min(1 / (memory.rate + 1), fast, edges[1])
            fine = np.geomspace(shortest, min(edges[1], 30 * slow), _AGE_BINS)
            edges = np.concatenate([[0.0], fine, edges[1:]])
        within = np.minimum(np.maximum.accumulate(memory.within(edges)), 1.0)
        ages_s = self.herald_delay_s + (edges[:-1] + edges[1:]) / 2 * demand.period_s
        return self._grades(ages_s, np.diff(within))

    def _steady(self, demand: Demand, seed: int, start: int, count: int) -> Taken | None:
        """What indexes find in the memory if they come steadily, with storage in seconds."""
        if self.pair_log is not None:
            times = steady_times(seed, start - HORIZON, start + count, demand.regular)
            replay = Replay(self.pair_log, self.memory_slots)
            replay.take(times[:HORIZON] * demand.period_s)
            return replay.take(times[HORIZON:] * demand.period_s)
        if self.pair_rate_hz is None:
            return None
        memory = Memory(self.pair_rate_hz * demand.period_s, self.memory_slots, demand.regular)
        taken = memory.take(seed, start, count)
        return replace(taken, stored=taken.stored * demand.period_s)

    def supply(
        self, demand: Demand, seed: int, start: int, count: int, taken: Taken | None = None
    ) -> Supply:
        """The pairs for indexes `start` to `start + count`, the same however they are chunked.

        `taken` is what a `Replay` of the pair log found at the requests' real times, if known.
        """
        words = RandomStream(seed, "link").words(start, count)
        available = (words >> np.uint64(11)) < self.availability * 2.0**53
        herald, age_s = np.arange(start, start + count), np.full(count, self.first_age_s)
        if taken := taken or self._steady(demand, seed, int(start), int(count)):
            available &= taken.found & (taken.stored <= self._storage_s)
            herald, age_s = taken.herald, age_s + taken.stored
        fresh = np.array(float(self.fidelity))
        if self.pair_log is not None:
            fresh = self.pair_log.fidelities[herald % len(self.pair_log.fidelities)]
        # Only Werner pairs age and are read alike whichever Bell state was heralded.
        bell = (words & np.uint64(3)).astype(np.int64) if self.werner else self.bell_state
        fidelity, bell_state = self.fidelity_at(age_s, fresh), np.broadcast_to(bell, count)
        return Supply(available, fidelity, bell_state, herald, age_s, np.broadcast_to(fresh, count))


def is_best(state: object) -> bool:
    """Whether what was given as a state asks for the best one."""
    return isinstance(state, str) and state == "best"


def _either(name: str, given: object, other: str, also: object, what: str) -> None:
    if given and also:
        both = f"--{name} or --{other}".replace("_", "-")
        raise InputError(f"give either {both}: both set the {what}", name)


@lru_cache(maxsize=16)
def _replayed_quality(link: Link, span_s: float, demand: Demand) -> Quality:
    """The pairs that steady indexes get from a log, in grades 0.0005 of fidelity wide."""
    stride = max(_STRETCH, int(span_s / demand.period_s / _STRETCHES))
    whole_link = replace(link, availability=1.0)
    parts = [whole_link.supply(demand, 0, n * stride, _STRETCH) for n in range(_STRETCHES)]
    fidelity, fresh, age_s = (
        np.concatenate([getattr(part, name)[part.available] for part in parts])
        for name in ("fidelity", "fresh", "age_s")
    )
    _, grade, pairs = np.unique(np.rint(fidelity * 2000), return_inverse=True, return_counts=True)
    fidelities = np.bincount(grade, fidelity) / pairs
    states = noisy("werner", fidelities)
    if not link.werner:
        states = np.zeros((len(pairs), 4, 4))
        np.add.at(states, grade, link.states(fresh, age_s) / pairs[grade, None, None])
    shares = link.availability * pairs / (_STRETCHES * _STRETCH)
    return Quality(fidelities, shares, states)
