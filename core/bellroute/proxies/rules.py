"""A policy in the terms that both proxies have: pools of servers, and ways to pick a pool."""

import math
from collections import Counter
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from itertools import pairwise

from bellroute.errors import InputError
from bellroute.model.formulas import CUT_TOLERANCE
from bellroute.policies.policy import ProxyForm
from bellroute.policies.strategy import Strategy
from bellroute.proxies.size_from import SizeFrom

# Sizes that agree with a cut to this many digits count as on it.
CUT_DIGITS = 8
# nginx's `split_clients` takes hundredths of a percent.
COIN_SIDES = 10_000


def form_of(strategy: Strategy) -> ProxyForm | None:
    """How a proxy runs the policy alone, or None if it asks a router. Raises if neither works."""
    policy = strategy.rules[strategy.policy]
    if form := policy.proxy_form(strategy.fleet):
        slice_ms = form.period * strategy.mean_service_ms
        if not form.period or round(slice_ms, 3) >= 1:
            return form
        reason = f"has slices of {slice_ms:g} ms, and a proxy's clock counts milliseconds"
    elif not policy.live:
        reason = "needs what neither a proxy nor a router can see, and runs in model time only"
    elif policy.needs in ("replies", "messages"):
        reason = f"learns from {policy.needs}, which a router that a proxy asks never sees"
    else:
        return None
    raise InputError(f"{strategy.policy} cannot be exported: it {reason}", "policy")


def pools_of(form: ProxyForm | None, servers: int) -> dict[str, range]:
    """The servers that each pool takes in turn. With no pools, the proxy's own balancer picks.

    Round-robin and random run as pools, because a pool can pass over a server that is backed up.
    """
    if form is None or form.period or form.balancer == "random":
        return {f"s{server}": range(server, server + 1) for server in range(servers)}
    if not form.ends and form.balancer == "round-robin":
        return {"turns": range(servers)}
    groups = [range(*edges) for edges in pairwise((0, *form.ends))]
    return {f"s{g[0]}" + f"_{g[-1]}" * (len(g) > 1): g for g in groups}


def bands_of(
    form: ProxyForm, pools: list[str], strategy: Strategy, size_from: SizeFrom
) -> list[tuple[Decimal, dict[str, int]]]:
    """The reading at which each band of sizes starts, and each pool's sides of a coin in it."""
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
        return [(Decimal(0), on(1.0))]
    # A later band replaces an earlier one that starts at the same reading, and so is empty.
    starts = {Decimal(0): on(-math.inf)}
    for cut in dict.fromkeys(cut for cut, _ in cuts):
        starts[edge(cut * (1 - CUT_TOLERANCE), ROUND_FLOOR)] = on(cut)
        past = edge(cut * (1 + CUT_TOLERANCE) + 1e-12, ROUND_CEILING)
        starts[past] = on(math.nextafter(cut, math.inf))
    bands = sorted(starts.items())
    return [bands[0], *(band for last, band in pairwise(bands) if band[1] != last[1])]
