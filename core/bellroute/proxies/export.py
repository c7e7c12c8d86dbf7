"""A strategy as the files that nginx or HAProxy runs."""

import math
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined

from bellroute.errors import InputError, require
from bellroute.experiment.runs import STANDING_CLOCK, Standing
from bellroute.model.fleet import rotation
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


_TEMPLATES = Environment(
    loader=PackageLoader("bellroute.proxies"),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters |= {"at_least": patterns.at_least, "plain": _plain, "rotation": rotation}
_TEMPLATES.globals |= {"COIN_SIDES": COIN_SIDES, "CUT_DIGITS": CUT_DIGITS}


def _readings(size_from: SizeFrom, mean_s: float) -> list[tuple[str, str]]:
    """Rewrites, first match first, of what a request gives into a plain decimal."""
    if size_from.kind == "table":
        return [(route.pattern, _plain(route.seconds)) for route in size_from.routes]
    # From the first power of ten past a minute and past 1,000 means, a size is absurd.
    digits = max(math.ceil(math.log10(max(60, 1000 * mean_s) / size_from.per_unit_s)), 1)
    if size_from.kind == "body":
        return [(rf"^0*(\d{{1,{digits}}})$", r"\1"), ("^$", "0")]
    # Python, Java and Go write small numbers with an exponent.
    exponent = r"^(\d)\.?(\d{0,30})[eE]-0{0,3}"
    return [
        (rf"^0*(\d{{1,{digits}}}$|\d{{1,{digits}}}\.\d{{1,30}})\d*$", r"\1"),
        (r"^(\.\d{1,30})\d*$", r"0\1"),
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


def _backed_up(strategy: Strategy) -> int:
    """A backend's slots, and a queue that an M/M/1 at this load has only a tenth of the time."""
    return strategy.fleet.slots + max(math.ceil(math.log(0.1, strategy.load)), 4)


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
    mean_s, notes = strategy.mean_service_ms / 1e3, []
    if size_from.base_s > mean_s:
        problem = f"gives every request more than the mean of {strategy.mean_service_ms:g} ms"
        raise InputError(f"--size-from {problem}: set --mean-service-ms", "size_from")
    names, slices = [CONFIGS[proxy]], _slice_patterns(rules)
    deadline_ms = _deadline_ms(strategy, deployment) if rules.asks_router else 0
    if proxy == "haproxy":
        names += ["sizes.map", "turns.map", "pools.map", "decide.lua"]
        if rules.balancer == "power-of-two":
            notes.append(
                "HAProxy draws its two servers from a hash ring and may draw one twice, so it "
                "balances a little less well than power-of-two as simulated."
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
    context = {
        # A strategy file may call its policy anything.
        "policy": ascii(strategy.policy)[1:-1],
        "mean_s": mean_s,
        "readings": _readings(size_from, mean_s),
        "uses_pairs": rules.asks_router and strategy.rules[strategy.policy].uses_pair_index,
        "deadline_ms": deadline_ms,
        "rules": rules,
        "slices": slices,
        "fleet": fleet,
        "backed_up": _backed_up(strategy),
        "at": deployment,
        "size": size_from,
        "folder": where,
        "notes": notes,
    }
    texts = {name: _TEMPLATES.get_template(f"{name}.j2").render(context) for name in names}
    files = {name: text for name, text in texts.items() if text}
    return Export(files, tuple(notes), rules.asks_router)
