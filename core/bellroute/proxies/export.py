"""A strategy as the files that nginx or HAProxy runs."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined

from bellroute.errors import InputError, require
from bellroute.experiment.runs import STANDING_CLOCK, Standing
from bellroute.policies.strategy import Strategy
from bellroute.proxies import patterns
from bellroute.proxies.deployment import Deployment
from bellroute.proxies.rules import COIN_SIDES, CUT_DIGITS, FALLBACK, Rules, rules_for
from bellroute.proxies.size_from import SizeFrom

Proxy = Literal["nginx", "haproxy"]
CONFIGS = {"nginx": "nginx.conf", "haproxy": "haproxy.cfg"}

_MIN_DEADLINE_MS = 250
# A request may wait this many ticks of the clock for a pair. At the usual rate few wait longer.
_TICKS = 10
_MAX_HAPROXY_WEIGHT = 256
_MAX_PATTERN = 600
_MINUTE_MS = 60_000


@dataclass(frozen=True)
class Export:
    """Each file's text by its name, and what its user must know."""

    files: dict[str, str]
    notes: tuple[str, ...]
    asks_router: bool


def _plain(value: float) -> str:
    return f"{Decimal(f'{value:.10g}'):f}"


@cache
def _templates() -> Environment:
    found = Environment(
        loader=PackageLoader("bellroute.proxies"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    found.filters |= {
        "at_least": patterns.at_least,
        "plain": _plain,
        "variable": lambda header: "$http_" + header.lower().replace("-", "_"),
    }
    return found


def _readings(size_from: SizeFrom, mean_s: float) -> list[tuple[str, str]]:
    """Rewrites, first match first, of what a request gives into a plain decimal."""
    if size_from.kind == "table":
        return [(route.pattern, _plain(route.seconds)) for route in size_from.routes]
    # From the first power of ten past a minute and past 1,000 means, a size is absurd.
    digits = max(math.ceil(math.log10(max(60, 1000 * mean_s) / size_from.per_unit_s)), 1)
    if size_from.kind == "body":
        return [(rf"^0*(\d{{1,{digits}}})$", r"\1"), ("^$", "0")]
    # Python, Java and Go write small numbers with an exponent.
    exponent = r"^(\d)\.?(\d*)[eE]-0*"
    return [
        (rf"^0*(\d{{1,{digits}}}(\.\d+)?)$", r"\1"),
        (r"^(\.\d+)$", r"0\1"),
        *((f"{exponent}{zeros + 1}$", rf"0.{'0' * zeros}\1\2") for zeros in range(6)),
        (rf"{exponent}\d+$", "0"),
    ]


def _slice_patterns(rules: Rules) -> dict[str, str] | None:
    """For each pool, its milliseconds of every minute; None if that cannot be short and exact."""
    slice_ms, rest = divmod(rules.slice_us, 1000)
    if not rules.slices or rest or _MINUTE_MS % (slice_ms * len(rules.slices)):
        return None
    minute = [rules.slices[ms // slice_ms % len(rules.slices)] for ms in range(_MINUTE_MS)]
    found = {pool: patterns.among([each == pool for each in minute]) for pool in rules.pools}
    return found if max(map(len, found.values())) <= _MAX_PATTERN else None


def _deadline_ms(strategy: Strategy, deployment: Deployment) -> int:
    if deployment.deadline_ms is not None:
        return round(deployment.deadline_ms)
    ticks = _TICKS * strategy.rules[strategy.policy].uses_pair_index
    tick_ms = Standing(strategy).specs()[STANDING_CLOCK].demand.period_s * 1e3
    # Half of the deadline is for the clock.
    return max(_MIN_DEADLINE_MS, math.ceil(2 * ticks * tick_ms))


def _differences(proxy: Proxy, rules: Rules, weights: list[int]) -> list[str]:
    """Where the proxy's own balancer is not quite the policy that Bellroute simulates."""
    if proxy == "nginx":
        return []
    if rules.balancer == "power-of-two":
        return [
            "HAProxy draws its two servers from a hash ring and may draw one twice, so it balances "
            "a little less well than power-of-two as simulated."
        ]
    takes_turns = not rules.pools or max(map(len, rules.pools.values())) > 1
    if takes_turns and rules.balancer != "random" and len(set(weights)) > 1:
        return ["HAProxy gives unequal servers the simulated shares of turns, in another order."]
    return []


def export(proxy: Proxy, strategy: Strategy, deployment: Deployment, folder: Path) -> Export:
    """The files that run the strategy's policy, once they are written to `folder`."""
    require(proxy in CONFIGS, "proxy", "nginx or haproxy", proxy)
    fleet, size_from, where = strategy.fleet, deployment.size_from, str(folder.absolute())
    if len(deployment.backends) != fleet.servers:
        problem = f"is for {fleet}, so give --backend {fleet.servers} times"
        raise InputError(f"the strategy {problem}, not {len(deployment.backends)}", "backend")
    require(deployment.side in fleet.sides, "side", f"a to {fleet.sides[-1]}", deployment.side)
    quotable = where.isprintable() and not set(where) & set('"$\\')
    require(quotable, "out", 'a path with no ", $, \\ or line break', where)
    rules = rules_for(strategy, size_from, fleet.sides.index(deployment.side) // 2)
    if rules.asks_router and deployment.router is None:
        problem = "cannot run in a proxy alone: give --router URL, such as http://127.0.0.1:8701"
        raise InputError(f"{strategy.policy} {problem}", "router")
    weights = fleet.weights.tolist()
    if proxy == "haproxy" and max(weights) > _MAX_HAPROXY_WEIGHT and rules.balancer != "random":
        problem = f"need a weight of {max(weights)}, and HAProxy's end at {_MAX_HAPROXY_WEIGHT}"
        raise InputError(f"these speeds {problem}: round them", "speeds")

    mean_s, notes = strategy.mean_service_ms / 1e3, _differences(proxy, rules, weights)
    if size_from.base_s > mean_s:
        problem = f"gives every request more than the mean of {strategy.mean_service_ms:g} ms"
        raise InputError(f"--size-from {problem}: set --mean-service-ms", "size_from")
    names, slices = [CONFIGS[proxy]], _slice_patterns(rules)
    deadline_ms = _deadline_ms(strategy, deployment) if rules.asks_router else 0
    if proxy == "haproxy":
        names += (
            ["sizes.map"] + ["pools.map"] * bool(rules.bands) + ["decide.lua"] * rules.asks_router
        )
    elif rules.slices and not slices:
        names.append("slices.js")
        notes.append(
            f"Slices of {rules.slice_us / 1e3:g} ms need nginx's njs module (Debian's "
            "libnginx-mod-http-js). Round ones whose cycle divides a minute need none."
        )
    if rules.asks_router:
        notes.append(
            f"If the router fails or takes over {deadline_ms} ms, the proxy uses {FALLBACK}."
        )
    elif deployment.router is not None:
        notes.append("The proxy runs this policy alone, so --router is not used.")
    turns: dict[str, list[int]] = {pool: [] for pool in rules.pools}
    for turn, pool in enumerate(rules.slices):
        turns[pool].append(turn)
    context = {
        # A strategy file may call its policy anything.
        "policy": ascii(strategy.policy)[1:-1],
        "mean_ms": strategy.mean_service_ms,
        "mean_reading": _plain(size_from.reading_of(mean_s)),
        "readings": _readings(size_from, mean_s),
        "uses_pairs": rules.asks_router and strategy.rules[strategy.policy].uses_pair_index,
        "deadline_ms": deadline_ms,
        "rules": rules,
        "slices": slices,
        "turns": turns,
        "weights": weights,
        "at": deployment,
        "size": size_from,
        "folder": where,
        "notes": notes,
        "COIN_SIDES": COIN_SIDES,
        "CUT_DIGITS": CUT_DIGITS,
    }
    files = {name: _templates().get_template(f"{name}.j2").render(context) for name in names}
    return Export(files, tuple(notes), rules.asks_router)
