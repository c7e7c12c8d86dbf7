"""Two policies taken in turn, which average their figures and so reach a floor between them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bellroute.compare.candidates import Candidate
from bellroute.model.formulas import Model
from bellroute.policies.blend import Blend

# Each candidate's wait and throughput.
Points = Mapping[Candidate, tuple[float, float]]


@dataclass(frozen=True)
class Mix:
    """`first` for `share` of the time and `second` for the rest.

    Attributes:
        price: The wait that a unit of throughput costs between the two.
    """

    first: Candidate
    second: Candidate
    share: float
    wait: float
    price: float

    @property
    def rounded_share(self) -> float:
        """The share to three decimals, rounded towards more throughput."""
        return int(1000 * self.share) / 1000

    def candidate(self, model: Model) -> Candidate:
        """The `blend` that runs it."""
        first, second, share = self.first, self.second, self.rounded_share
        return Candidate(
            f"blend:{share:g}:{first.name}+{second.name}",
            Blend.of(first.rule, second.rule, share, model),
            split=second.split if first.split is None else first.split,
            clock=first.clock,
            by_name=first.by_name
            and second.by_name
            and len({first.split, second.split} - {None}) < 2,
        )


def best_mix(points: Points, floor: float) -> Mix | None:
    """The two that average to the least wait at the floor, one on each side of it."""
    candidates = list(points)
    wait, throughput = np.array([*points.values()]).reshape(-1, 2).T
    clock = np.array([each.clock or 0.0 for each in candidates])
    # A run has one clock, and a policy that is run on another is not the one that was tried.
    first, second = np.nonzero(
        (throughput[:, None] < floor)
        & (throughput > floor)
        & (wait[:, None] < wait)
        & (clock[:, None] == clock)
    )
    if not len(first):
        return None
    span = throughput[second] - throughput[first]
    share, price = (throughput[second] - floor) / span, (wait[second] - wait[first]) / span
    mixed = share * wait[first] + (1 - share) * wait[second]
    at = int(mixed.argmin())
    figures = (float(each[at]) for each in (share, mixed, price))
    return Mix(candidates[first[at]], candidates[second[at]], *figures)
