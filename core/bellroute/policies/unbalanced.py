"""Maps from size to server with no memory, and no fair coin to load the servers alike."""

from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, Literal

import numpy as np

from bellroute.arrays import Floats
from bellroute.errors import InputError
from bellroute.model.formulas import Figures, Model
from bellroute.policies.policy import Elementwise, Name, Planner, Resolved, check

# Every two maps are tried, so each further range of sizes takes four times as long.
_RANGES = 7
_HALVINGS = 45


@dataclass(frozen=True)
class Unbalanced(Elementwise):
    """A shared coin picks the first two `maps` for `share` of the pairs, and else the last two.

    A map gives one router's server for each range of sizes that `cuts` divide.
    """

    cuts: tuple[float, ...]
    maps: tuple[tuple[Literal[0, 1], ...], ...]
    share: float
    kind: Literal["unbalanced"] = "unbalanced"

    takes_split = solved = True
    rival = False
    forms: ClassVar = {
        "unbalanced": "The best maps from size to server, which may favour a server."
    }

    def __post_init__(self) -> None:
        check(self, 0 <= self.share <= 1, "the share must be from 0 to 1", self.share)
        if list(map(len, self.maps)) != [len(self.cuts) + 1] * 4 or any(np.diff(self.cuts) < 0):
            raise InputError("unbalanced: needs rising cuts, and four maps that fit", "policies")

    def choose(self, job: Any) -> Any:
        row = 2 * (job.shared_coin() >= self.share) + job.side
        return np.array(self.maps)[row, np.searchsorted(self.cuts, job.size)]

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        """The least wait found with the throughput of a balanced policy at the split."""
        name.numbers()
        model, split = planner.model, planner.split
        target = model.throughput(split) - 1e-12
        model.require_independent(cls.kind)
        cuts, maps, moments = _every_two_maps(model)
        wait, throughput = model.unbalanced(moments)
        prices = model.typical_price * np.geomspace(1e-3, 1e3, 200)
        best = np.unique([np.argmin(wait - price * throughput) for price in (0.0, *prices)])
        # The mirror image of a row, with the servers exchanged, is as far from the other end.
        above = np.append(best[throughput[best] >= target], throughput.argmax())
        first, second = np.transpose([*product(above, [*best, *(len(maps) - 1 - best)])])

        def mixed(share: Floats) -> Floats:
            return share * moments[..., first] + (1 - share) * moments[..., second]

        low, share = np.zeros(len(first)), np.ones(len(first))
        for _ in range(_HALVINGS):
            enough = model.unbalanced(mixed(middle := (low + share) / 2))[1] >= target
            low, share = np.where(enough, low, middle), np.where(enough, middle, share)
        wait, throughput = model.unbalanced(mixed(share))
        at, balanced = wait.argmin(), planner.solver.classical(split)
        if throughput[at] < target - 1e-12 or wait[at] > balanced.figures.wait:
            return Resolved(balanced.rule, balanced.figures)
        chosen = tuple(map(tuple, maps[[first[at], second[at]]].reshape(4, -1).tolist()))
        apart = max(1 - float(mixed(share)[:, 0, at].sum()), 0.0)
        figures = Figures(float(wait[at]), apart, float(throughput[at]))
        return Resolved(cls(tuple(cuts.tolist()), chosen, float(share[at])), figures)


def _every_two_maps(model: Model) -> tuple[Floats, Any, Floats]:
    """The cuts, both routers' maps in every way, and what each way gives each server of a pair.

    That is the chance of both jobs, the number of jobs, the work, its square, and the wait behind
    the partner.
    """
    cells = model.sizes.cells()
    sizes, weights, ranges = cells.inner.sizes, cells.inner.weights, np.arange(len(cells.cuts) + 1)
    if len(sizes) > _RANGES:
        below = np.cumsum(weights * (1 + sizes) / 2) - weights * (1 + sizes) / 4
        ranges = np.unique((below * _RANGES).astype(int).clip(0, _RANGES - 1), return_inverse=True)[
            1
        ]
    cuts, count = cells.cuts[np.diff(ranges) > 0], ranges[-1] + 1
    squares = -np.diff(model.sizes.above(np.append(0.0, cuts), 2), append=0.0)
    mass = np.eye(count)[ranges].T * weights
    maps = np.array([*product((0, 1), repeat=2 * count)]).reshape(-1, 2, count)
    a, b = np.stack([1 - maps, maps]).transpose(2, 0, 1, 3)
    jobs, work = mass.sum(axis=1), mass @ sizes
    behind = (a @ (mass @ model.behind(sizes[:, None], sizes) @ mass.T) * b).sum(axis=2)
    square = (a + b) @ squares + 2 * (a @ work) * (b @ work)
    parts = (a @ jobs) * (b @ jobs), (a + b) @ jobs, (a + b) @ work, square, behind
    return cuts, maps, np.stack(parts, axis=1)
