"""Two classical policies taken in turn, which can reach a floor that lies between them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

from bellroute.model.formulas import Model
from bellroute.policies import blend
from bellroute.studies.advice.candidates import Candidate


@dataclass(frozen=True)
class Blend:
    """`first` for `share` of the time and `second` for the rest, and the wait that this gives."""

    first: str
    second: str
    share: float
    wait: float


def best_blend(
    points: Mapping[Candidate, tuple[float, float]], floor: float, model: Model
) -> tuple[Candidate, Blend] | None:
    """Of these waits and throughputs, the two that average to the least wait at the floor."""
    blends = []
    below = [each for each, (_, throughput) in points.items() if throughput < floor]
    above = [each for each, (_, throughput) in points.items() if throughput > floor]
    for first, second in itertools.product(below, above):
        (quick, less), (slow, more) = points[first], points[second]
        # A blend has one clock, and a policy that is run on another is not the one that was tried.
        if quick < slow and first.clock == second.clock:
            share = int(1000 * (more - floor) / (more - less)) / 1000
            blends += [(share * quick + (1 - share) * slow, share, first, second)] * (share > 0)
    if not blends:
        return None
    wait, share, first, second = min(blends, key=lambda each: each[0])
    splits = {first.split, second.split} - {None}
    candidate = Candidate(
        f"blend:{share:g}:{first.name}+{second.name}",
        blend.Blend.of(first.rule, second.rule, share, model),
        split=second.split if first.split is None else first.split,
        clock=first.clock,
        by_name=first.by_name and second.by_name and len(splits) < 2,
    )
    return candidate, Blend(first.name, second.name, share, wait)
