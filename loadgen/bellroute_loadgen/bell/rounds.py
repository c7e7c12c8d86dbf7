"""What the two ends of a link answered, as arrays with a row for each side."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bellroute.arrays import Bools
from bellroute.quantum import chsh
from bellroute.quantum.bell import STATES
from bellroute_proto.v1.device_pb2 import Reading

# One end's reading, the CHSH setting that it was asked for, and its outcome as a router uses it.
READING = np.dtype(
    {
        "names": ["state", "outcome", "herald", "bell_state", "fidelity", "setting", "corrected"],
        "formats": ["i4", "i4", "u8", "i4", "f8", "i1", "i4"],
    }
)

Readings = NDArray[Any]


def measured(readings: Readings) -> Bools:
    """Where an end says that it measured its half."""
    return np.asarray(readings["state"] == Reading.STATE_MEASURED)


def well_formed(readings: Readings) -> Bools:
    """Where a reading is one that the contract allows for a half that is asked for once."""
    sound = (np.abs(readings["outcome"]) == 1) & np.isin(readings["bell_state"], range(len(STATES)))
    sound &= np.abs(readings["fidelity"] - 0.5) <= 0.5
    empty = (Reading.STATE_NO_PAIR, Reading.STATE_EXPIRED, Reading.STATE_TOO_EARLY)
    return np.where(measured(readings), sound, np.isin(readings["state"], empty))


def complete(rounds: Readings) -> Readings:
    """The rounds in which both ends gave an outcome."""
    return rounds[:, (measured(rounds) & well_formed(rounds)).all(axis=0)]


def estimate(rounds: Readings) -> tuple[float, float] | None:
    """S and its standard error from complete rounds, or None if there are none."""
    columns = *rounds["setting"].tolist(), *rounds["corrected"].tolist()
    return chsh.estimate(map(chsh.score, *columns))


class Evidence(NamedTuple):
    """All that a test saw.

    Attributes:
        rounds: The rounds of the experiment.
        extra: Both ends' readings for indexes outside it, which must agree too.
        repeats: The readings from asking again for halves that had been measured.
        late: The readings from asking for halves after their expiry, or why none was asked for.
    """

    rounds: Readings
    extra: Readings
    repeats: Readings
    late: Readings | str
