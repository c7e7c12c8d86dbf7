"""The link that supplies Bell pairs: which indexes have one, and how good it is."""

from dataclasses import dataclass

import numpy as np

from bellroute.arrays import Bools, Floats, Ints
from bellroute.draws import Tape
from bellroute.errors import require
from bellroute.policies.rule import Stored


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
        bell_state: An index into `bellroute.bell.STATES`.
        herald: The link's own number for the pair.
        age_s: How long before its use the pair was made.
    """

    available: Bools
    fidelity: Floats
    bell_state: Ints
    herald: Ints
    age_s: Floats


@dataclass(frozen=True)
class Link(Stored):
    """A source of Werner pairs.

    Attributes:
        fidelity: Overlap of a fresh pair with its Bell state, from 0.25 (noise) to 1.
        availability: Share of pair indexes that have a pair.
        readout_error: Chance that each side's outcome is read wrongly.
    """

    fidelity: float = 1.0
    availability: float = 1.0
    readout_error: float = 0.0

    def __post_init__(self) -> None:
        require(0.25 <= self.fidelity <= 1, "fidelity", "from 0.25 to 1", self.fidelity)
        require(0 <= self.availability <= 1, "availability", "from 0 to 1", self.availability)
        require(
            0 <= self.readout_error <= 0.5, "readout_error", "from 0 to 0.5", self.readout_error
        )

    def visibility(self, fidelity: Floats) -> Floats:
        """The factor by which noise and readout scale the correlation of such pairs."""
        return (4 * fidelity - 1) / 3 * (1 - 2 * self.readout_error) ** 2

    def quality(self, demand: Demand) -> Quality:
        """What the solver needs to know of this link."""
        return Quality(np.array([self.fidelity]), np.array([self.availability]))

    def supply(self, demand: Demand, seed: int, start: int, count: int) -> Supply:
        """The pairs for indexes `start` to `start + count`, the same however they are chunked."""
        words = Tape(seed, "link").words(start, count)
        return Supply(
            available=(words >> np.uint64(11)) < self.availability * 2.0**53,
            fidelity=np.full(count, self.fidelity),
            bell_state=(words & np.uint64(3)).astype(np.int64),
            herald=np.arange(start, start + count),
            age_s=np.zeros(count),
        )
