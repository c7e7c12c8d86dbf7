"""Size-interval task assignment: each server takes one range of sizes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from bellroute.errors import InputError
from bellroute.model.fleet import Fleet
from bellroute.model.formulas import CUT_TOLERANCE, Figures, Model
from bellroute.policies.policy import (
    Elementwise,
    Name,
    Planner,
    Policy,
    ProxyForm,
    Resolved,
    Tuning,
    check,
)

# With one server, every job is small.
_NO_CUT = 1e300
# A cut is rounded as far as it can be without moving more than this share of the work.
_CUT_SLACK = 0.002
# With more of the work than this on one size, the cut must be able to divide that size's jobs.
_HEAVY_SIZE = 0.02
_DRAWN_CUTS, _DESCRIBED_CUTS = 101, 7


@dataclass(frozen=True)
class SizeInterval(Elementwise):
    """Jobs below `cut` go to server 0, and so do `small_share` of those on it.

    `further` has the same two numbers for each later server but the last.
    """

    cut: float
    small_share: float = 0.5
    kind: Literal["size-interval"] = "size-interval"
    further: tuple[tuple[float, float], ...] = ()

    whole_fleet = solved = True
    uses_pair_index = False
    forms: ClassVar = {"size-interval[:CUT]...": "Each server takes one range of sizes."}

    def __post_init__(self) -> None:
        below = 0.0
        for cut, share in self.cuts:
            check(self, cut >= below, f"the cut must be at least {below:g}", cut)
            check(self, 0 <= share <= 1, "small_share must be from 0 to 1", share)
            below = cut

    @property
    def cuts(self) -> tuple[tuple[float, float], ...]:
        """Every cut, with the share of the jobs on it that count as below it."""
        return (self.cut, self.small_share), *self.further

    @classmethod
    def build(cls, name: Name, planner: Planner) -> Resolved:
        if not (cuts := name.numbers(float)):
            return planner.with_figures(cls.sharing(planner.model))
        if len(cuts) != (servers := planner.model.fleet.servers) - 1:
            raise InputError(
                f"{cls.kind}: {servers} servers take {servers - 1} cuts, not {len(cuts)}; with "
                "none, each gets its share of the work",
                "policies",
            )
        return planner.with_figures(cls(cuts[0], further=tuple((cut, 0.5) for cut in cuts[1:])))

    @classmethod
    def tuning_for(cls, name: str, model: Model) -> Tuning:
        """The value is the share of the work that the first half of the fleet gets."""
        # At this distance from an equal share, a server is overloaded.
        limit = min((1 - model.load) / (2 * model.load), 0.5)
        reach = min(0.9 * (1 - model.load) / (2 * model.load), 0.49)
        grid = tuple(round(0.5 + reach * step / 4, 4) for step in range(-4, 5))
        drawn = (0.5 + limit * np.linspace(-1, 1, _DRAWN_CUTS + 2)[1:-1]).round(9).tolist()
        return Tuning(grid, decimals=4, drawn=tuple(drawn) * model.fleet.two_by_two)

    @classmethod
    def at(cls, name: str, value: float, planner: Planner) -> Resolved:
        model = planner.model
        policy, by_name = cls.sharing(model, value), value == 0.5
        if not model.fleet.two_by_two:
            return Resolved(policy, name=name, by_name=by_name)

        def small(cut: float) -> list[float]:
            """The work below a cut, without and with the jobs on it."""
            return [1 - float(model.sizes.above(cut * (1 + step), 1)) for step in (-1e-8, 1e-8)]

        least, most = small(policy.cut)
        slack = _CUT_SLACK + (most - least if most - least < _HEAVY_SIZE else 0.0)
        for digits in range(2, 13):
            text = f"{policy.cut:.{digits}g}"
            if all(abs(work - value) <= slack for work in small(float(text))):
                return planner.resolve(f"{name}:{text}")
        name = name if by_name else f"{name}:{policy.cut:.12g}"
        return replace(planner.with_figures(policy), name=name, by_name=by_name)

    @classmethod
    def dividing(cls, model: Model, shares: Sequence[float]) -> "SizeInterval":
        """The cuts below which lie these shares of the work."""
        cuts = []
        for small_work in shares:
            cut = float(model.sizes.upper_quantile(1 - small_work, 1))
            from_cut, past_cut = cls(cut)._above(model, 1)
            at_cut = from_cut - past_cut
            share = (from_cut - (1 - small_work)) / at_cut if at_cut > 0 else 0.5
            cuts.append((cut, min(max(share, 0.0), 1.0)))
        (cut, share), *further = cuts or [(_NO_CUT, 0.5)]
        return cls(cut, share, further=tuple(further))

    @classmethod
    def sharing(cls, model: Model, small_work: float = 0.5) -> "SizeInterval":
        """The cuts that load the servers alike. `small_work` tilts that: it is the share of the
        work that the first half of the fleet's capacity gets.
        """
        speeds = model.fleet.speed
        shares = np.interp(speeds.cumsum()[:-1] / speeds.sum(), (0, 0.5, 1), (0, small_work, 1))
        return cls.dividing(model, shares.tolist())

    def refit(self, model: Model) -> Policy:
        return self.sharing(model)

    def details(self, size: Callable[[float], str]) -> str:
        text = f"cut at {', '.join(size(cut) for cut, _ in self.cuts[:_DESCRIBED_CUTS])}"
        if not self.further and self.small_share != 0.5:
            return f"{text}, with {self.small_share:.0%} of the jobs on the cut counted as small"
        return text + " and so on" * (len(self.cuts) > _DESCRIBED_CUTS)

    def proxy_form(self, fleet: Fleet) -> ProxyForm:
        return ProxyForm(ends=tuple(range(1, fleet.servers + 1)), cuts=self.cuts)

    def choose(self, job: Any) -> Any:
        server, coin = np.int16(0), None
        for cut, share in self.cuts:
            large = job.size > cut * (1 + CUT_TOLERANCE)
            if np.count_nonzero(on_cut := (job.size >= cut * (1 - CUT_TOLERANCE)) ^ large):
                coin = job.own_coin() if coin is None else coin
                large = np.where(on_cut, coin >= share, large)
            server = server + large
        return server

    def _above(self, model: Model, order: int) -> tuple[float, float]:
        """E[X**order] over the sizes above the cut, with and without those on it."""
        low, high = self.cut * (1 - CUT_TOLERANCE), self.cut * (1 + CUT_TOLERANCE) + 1e-300
        return float(model.sizes.above(low, order)), float(model.sizes.above(high, order))

    def _large(self, model: Model, order: int) -> float:
        """E[X**order] over the jobs that go to server 1."""
        from_cut, past_cut = self._above(model, order)
        return past_cut + (1 - self.small_share) * (from_cut - past_cut)

    def busiest_load(self, model: Model) -> float | None:
        if not model.fleet.two_by_two:
            return None
        large = self._large(model, 1)
        return 2 * model.load * max(large, 1 - large)

    def figures(self, model: Model) -> Figures | None:
        if not model.fleet.two_by_two:
            return None
        whole = np.array([float(model.sizes.above(0.0, order)) for order in range(3)])
        large = np.array([self._large(model, order) for order in range(3)])
        jobs, work, square = np.transpose([whole - large, large])
        # E[1], E[XY] and E[behind] over the pairs that both go to each server.
        both, product, behind = jobs**2, work**2, jobs * work / 2
        if joint := model.joint:
            x, y = sizes = np.array(joint.sizes)
            on_cut = np.abs(sizes - self.cut) <= CUT_TOLERANCE * self.cut
            small = np.where(on_cut, self.small_share, sizes < self.cut)
            chances = np.prod([small, 1 - small], axis=1) * joint.chances
            both, product, behind = chances.sum(1), chances @ (x * y), chances @ model.behind(x, y)
        elif model.order == "short-first":
            # The shorter of two large jobs is the cut and what it has beyond. In a split pair the
            # shorter is the small one, and the rest of the mean is left for two small jobs.
            shorter = model.sizes.shorter
            beyond = shorter.weights @ np.maximum(shorter.sizes - self.cut, 0)
            behind[1] = (self.cut * both[1] + beyond) / 2
            behind[0] = model.mean_behind - behind[1] - jobs[1] * work[0]
        moments = np.transpose([both, 2 * jobs, 2 * work, 2 * (square + product), behind])
        wait, throughput = map(float, model.unbalanced(moments))
        return Figures(wait, max(1 - float(both.sum()), 0.0), throughput) if wait < np.inf else None
