"""A policy in the terms that both proxies have: pools of servers, and ways to pick a pool."""

import math
from collections import Counter
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from itertools import pairwise

from bellroute.errors import InputError
from bellroute.model.formulas import CUT_TOLERANCE
from bellroute.policies.proxy_form import ProxyForm
from bellroute.policies.strategy import Strategy
from bellroute.proxies.size_from import SizeFrom

FALLBACK = "least-connections"
# Sizes that agree with a cut to this many digits count as on it.
CUT_DIGITS = 8
# nginx's `split_clients` takes hundredths of a percent.
COIN_SIDES = 10_000


@dataclass(frozen=True)
class Band:
    """The readings from `start` up to the next band's, and each pool's sides of a coin."""

    start: Decimal
    sides: dict[str, int]


@dataclass(frozen=True)
class Rules:
    """What a proxy does. With no bands, slices or router, `balancer` picks among all the servers.

    Attributes:
        pools: Each pool's servers, which it takes in turn.
        slices: One cycle of pools, each for `slice_us`, counted from the Unix epoch.
    """

    balancer: str = "round-robin"
    pools: dict[str, range] = field(default_factory=dict)
    bands: tuple[Band, ...] = ()
    slices: tuple[str, ...] = ()
    slice_us: int = 0
    asks_router: bool = False


def _pools(ends: range | tuple[int, ...]) -> dict[str, range]:
    groups = [range(*edges) for edges in pairwise((0, *ends))]
    return {f"s{g[0]}" + f"_{g[-1]}" * (len(g) > 1): g for g in groups}


def _bands(
    form: ProxyForm, pools: list[str], strategy: Strategy, size_from: SizeFrom
) -> tuple[Band, ...]:
    cuts, weight = form.cuts[: len(pools) - 1], strategy.estimate_weight

    def on(size: float) -> dict[str, int]:
        """The pools of a job of this very size. One coin settles every cut that it lies on."""
        below = sum(cut < size for cut, _ in cuts)
        edges = sorted(round(share * COIN_SIDES) for cut, share in cuts if cut == size)
        widths = (high - low for low, high in pairwise((0, *edges, COIN_SIDES)))
        return dict(+Counter(dict(zip(pools[below:], widths, strict=False))))

    def edge(size: float, rounding: str) -> Decimal:
        reading = size_from.reading_of((1 + (size - 1) / weight) * strategy.mean_service_ms / 1e3)
        if size_from.kind == "body":
            return Decimal(math.ceil(min(max(reading, 0), 1e18)))
        return Context(CUT_DIGITS, rounding).create_decimal(min(max(reading, 0), 1e18)).normalize()

    if not weight:
        return (Band(Decimal(0), on(1.0)),)
    # A later band replaces an earlier one that starts at the same reading, and so is empty.
    starts = {Decimal(0): on(-math.inf)}
    for cut in dict.fromkeys(cut for cut, _ in cuts):
        starts[edge(cut * (1 - CUT_TOLERANCE), ROUND_FLOOR)] = on(cut)
        past = edge(cut * (1 + CUT_TOLERANCE) + 1e-12, ROUND_CEILING)
        starts[past] = on(math.nextafter(cut, math.inf))
    bands = [Band(start, starts[start]) for start in sorted(starts)]
    return bands[0], *(band for last, band in pairwise(bands) if band.sides != last.sides)


def rules_for(strategy: Strategy, size_from: SizeFrom, link: int = 0) -> Rules:
    """The rules that run a strategy's policy, at a proxy that stands for a router of this link."""
    policy, fleet = strategy.rules[strategy.policy], strategy.fleet
    singles = _pools(range(1, fleet.servers + 1))
    form = policy.proxy_form(fleet)
    if form and form.period:
        cycle = tuple(f"s{fleet.scheduled(link, turn)}" for turn in range(len(fleet.rotation)))
        slice_us = round(form.period * strategy.mean_service_ms * 1e3)
        if slice_us < 1000:
            problem = f"lasts {slice_us / 1e3:g} ms, and a proxy's clock counts milliseconds"
            raise InputError(f"a slice of {strategy.policy} {problem}", "policy")
        return Rules(pools=singles, slices=cycle, slice_us=slice_us)
    if form:
        pools = _pools(form.ends)
        bands = _bands(form, list(pools), strategy, size_from) if pools else ()
        return Rules(form.balancer, pools, bands)
    if not policy.live:
        reason = "needs what neither a proxy nor a router can see, and runs in model time only"
        raise InputError(f"{strategy.policy} cannot be exported: it {reason}", "policy")
    if policy.needs in ("replies", "messages"):
        reason = f"learns from {policy.needs}, which a router that a proxy asks never sees"
        raise InputError(f"{strategy.policy} cannot be exported: it {reason}", "policy")
    return Rules(FALLBACK, singles, asks_router=True)
