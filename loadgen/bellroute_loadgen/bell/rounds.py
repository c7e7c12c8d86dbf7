"""What the two ends of a link answered, round by round."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bellroute.arrays import Bools, Ints
from bellroute.quantum import chsh
from bellroute.quantum.bell import OUTCOME_SIGN
from bellroute.quantum.counts import Counts
from bellroute.quantum.planes import Z_X, Planes
from bellroute_proto.v1.device_pb2 import Reading

# One end's reading. The outcome is as read, with no correction for the Bell state.
READING = np.dtype(
    [("state", "i4"), ("outcome", "i4"), ("herald", "u8"), ("bell_state", "i4"), ("fidelity", "f8")]
)

Readings = NDArray[Any]


def measured(readings: Readings) -> Bools:
    """Where an end says that it measured its half."""
    return np.asarray(readings["state"] == Reading.STATE_MEASURED)


def well_formed(readings: Readings) -> Bools:
    """Where a reading is one that the contract allows for a half that is asked for once."""
    sound = (
        (np.abs(readings["outcome"]) == 1)
        & np.isin(readings["bell_state"], range(len(OUTCOME_SIGN)))
        & (readings["fidelity"] >= 0)
        & (readings["fidelity"] <= 1)
    )
    empty = (Reading.STATE_NO_PAIR, Reading.STATE_EXPIRED, Reading.STATE_TOO_EARLY)
    return np.where(measured(readings), sound, np.isin(readings["state"], empty))


@dataclass(frozen=True, eq=False)
class Rounds:
    """Each array has a row for each side and a column for each round."""

    settings: Ints
    readings: Readings
    planes: Planes = Z_X

    def __len__(self) -> int:
        return int(self.settings.shape[1])

    def select(self, wanted: Bools) -> "Rounds":
        """Some of the rounds."""
        return Rounds(self.settings[:, wanted], self.readings[:, wanted], self.planes)

    def complete(self) -> "Rounds":
        """The rounds in which both ends gave an outcome."""
        a, b = measured(self.readings) & well_formed(self.readings)
        return self.select(a & b)

    @property
    def no_pair(self) -> Bools:
        """Where both ends say that the index has no pair."""
        return np.asarray((self.readings["state"] == Reading.STATE_NO_PAIR).all(axis=0))

    def corrected(self) -> Ints:
        """The outcomes of complete rounds as the routers use them."""
        outcomes = self.readings["outcome"].astype(np.int64)
        outcomes[1] *= np.take(
            OUTCOME_SIGN, self.readings["bell_state"][1] ^ self.planes.bell_state
        )
        return outcomes

    @property
    def fidelity(self) -> float | None:
        """The mean of the estimates that came with complete rounds' pairs."""
        return float(self.readings["fidelity"].mean()) if len(self) else None

    def counts(self) -> Counts | None:
        """The table of complete rounds, or None if some pair of settings has none."""
        if len(np.unique(2 * self.settings[0] + self.settings[1])) < 4:
            return None
        return Counts.of(np.concatenate([self.settings, self.corrected() < 0]).T)

    def estimate(self) -> tuple[float, float] | None:
        """S and its standard error from complete rounds, or None if there are none."""
        return chsh.estimate(map(chsh.score, *self.settings.tolist(), *self.corrected().tolist()))


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a test saw.

    Attributes:
        rounds: The rounds of the experiment.
        extra: Both ends' readings for indexes outside it, which must agree too.
        repeats: The readings from asking again for halves that had been measured.
        late: The readings from asking for halves after their expiry, or why none was asked for.
    """

    rounds: Rounds
    extra: Readings
    repeats: Readings
    late: Readings | str
