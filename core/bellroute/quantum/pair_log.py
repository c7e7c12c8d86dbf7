"""A log of delivered pairs, and its replay through the memory."""

import base64
import binascii
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bellroute.arrays import Floats, Ints
from bellroute.errors import InputError
from bellroute.quantum.memory import HORIZON, Taken, match
from bellroute.randomness import generator
from bellroute.versioned import Stored

MAX_PAIRS = 1_000_000
MAX_PACKED_BYTES = 8 * MAX_PAIRS
# How far outside 0 to 1 a simulator's arithmetic may leave a fidelity.
FIDELITY_ROUNDING = 1e-6

_RECORD = np.dtype([("gap_s", "<f4"), ("fidelity", "<u2")])
_FIDELITY_STEPS = 50_000


@dataclass(frozen=True)
class PairLog(Stored):
    """Delivery times and fidelities. A run that outlasts the log starts it again.

    Attributes:
        packed: Base64 of six little-endian bytes a pair: the seconds since the pair before as a
            float32, and the fidelity times 50,000 as a uint16.
    """

    packed: str = field(repr=False)

    def __post_init__(self) -> None:
        try:
            gaps = self._records["gap_s"]
            sound = (gaps >= 0).all() and (self.fidelities <= 1).all() and 0 < self.span_s < np.inf
        except (binascii.Error, ValueError):
            sound = False
        if not sound:
            raise InputError("the packed pair log is damaged", "pair_log")
        if not 1e-6 <= self.rate_hz <= 1e9:
            raise InputError(
                f"the log has {self.rate_hz:.3g} pairs a second, outside 1e-6 to 1e9: "
                "are its times in seconds?",
                "pair_log",
            )

    @classmethod
    def of(cls, times_s: ArrayLike, fidelities: ArrayLike) -> Self:
        """The log of pairs that reached both routers at these times, with these fidelities."""
        times, values = np.asarray(times_s, float), np.asarray(fidelities, float)
        if times.ndim != 1 or times.shape != values.shape or not 2 <= len(times) <= MAX_PAIRS:
            cause = f"needs a time and a fidelity for each of 2 to {MAX_PAIRS:,} pairs"
        elif not (np.abs(times) < 1e30).all() or not np.ptp(times):
            cause = "needs finite times that are not all the same"
        elif len(bad := values[~(np.abs(values - 0.5) <= 0.5 + FIDELITY_ROUNDING)]):
            cause = f"needs fidelities from 0 to 1, not {bad[0]:g}"
        else:
            order, records = np.argsort(times, kind="stable"), np.empty(len(times), _RECORD)
            # One mean gap joins the log's end to its start.
            records["gap_s"] = np.append(np.ptp(times) / (len(times) - 1), np.diff(times[order]))
            records["fidelity"] = np.rint(values[order] * _FIDELITY_STEPS)
            return cls(base64.b64encode(records.tobytes()).decode())
        raise InputError(f"a pair log {cause}", "pair_log")

    @cached_property
    def _records(self) -> NDArray[Any]:
        return np.frombuffer(base64.b64decode(self.packed, validate=True), _RECORD)

    @cached_property
    def fidelities(self) -> Floats:
        """Each pair's fidelity when it was delivered."""
        return np.asarray(self._records["fidelity"] / _FIDELITY_STEPS)

    @cached_property
    def times_s(self) -> Floats:
        """Each pair's delivery time within one pass of the log."""
        gaps = self._records["gap_s"]
        return np.asarray(np.cumsum(gaps, dtype=float) - float(gaps[0]) / 2)

    @cached_property
    def span_s(self) -> float:
        """The length of one pass."""
        return float(self._records["gap_s"].sum(dtype=float))

    @property
    def rate_hz(self) -> float:
        """The mean rate of deliveries."""
        return len(self._records) / self.span_s

    def delivered_by(self, times_s: Floats) -> Ints:
        """How many pairs have come by each time."""
        passes, within = np.divmod(times_s, self.span_s)
        earlier = passes.astype(np.int64) * len(self._records)
        return np.asarray(earlier + np.searchsorted(self.times_s, within, side="right"))


class Replay:
    """A memory that a log fills and that requests empty, each taking the newest pair."""

    def __init__(self, log: PairLog, slots: int) -> None:
        self._log, self._slots = log, slots
        # The times of as many earlier requests as can bear on the next.
        self._before: Floats = np.empty(0)

    def take(self, times_s: Floats) -> Taken:
        """What the next requests find, at these rising times. Storage times are in seconds."""
        log, slots = self._log, self._slots
        times = np.maximum.accumulate(np.concatenate([self._before, times_s]))
        delivered = log.delivered_by(times)
        # The link has long been running, so the first request finds a full memory.
        arrived = np.diff(delivered, prepend=delivered[:1] - slots)
        new = slice(len(self._before), None)
        found, gap, rank = match(np.minimum(arrived, slots), slots)
        found, gap, rank = found[new], gap[new], rank[new]
        self._before = times[-HORIZON if slots > 1 else -1 :]
        herald = np.where(found, delivered[gap] - 1 - rank, 0)
        passes, place = np.divmod(herald, len(log.times_s))
        stored_s = np.maximum(times[new] - passes * log.span_s - log.times_s[place], 0.0)
        # A whole number of passes is added, so that no herald's number is negative.
        return Taken(found, herald + slots * len(log.times_s), np.where(found, stored_s, 0.0))


def steady_times(seed: int, first: int, end: int, regular: bool) -> Floats:
    """The times of indexes `first` to `end` in mean periods, on a clock or at Poisson times."""
    if regular:
        return np.arange(first, end, dtype=float)
    # Each block's indexes fall at random in that block's span, so any stretch can be drawn alone.
    blocks = range(first // HORIZON, (end - 1) // HORIZON + 1)
    times = [block + np.sort(generator(seed, f"times/{block}").random(HORIZON)) for block in blocks]
    return HORIZON * np.concatenate(times)[first % HORIZON :][: end - first]
