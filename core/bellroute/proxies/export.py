"""A strategy as the files that nginx or HAProxy runs."""

import math
from decimal import Decimal
from pathlib import Path
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined

from bellroute.errors import InputError, require
from bellroute.experiment.runs import STANDING_CLOCK, Standing
from bellroute.model.fleet import rotation
from bellroute.policies.policy import ProxyForm
from bellroute.policies.strategy import Strategy
from bellroute.proxies import patterns
from bellroute.proxies.deployment import Deployment
from bellroute.proxies.rules import COIN_SIDES, CUT_DIGITS, bands_of, form_of, pools_of
from bellroute.proxies.size_from import SizeFrom

Proxy = Literal["nginx", "haproxy"]
CONFIGS = {"nginx": "nginx.conf", "haproxy": "haproxy.cfg"}

_MIN_DEADLINE_MS = 250
# A request may wait this many ticks of the clock for a pair. At the usual rate few wait longer.
_TICKS = 10
_MAX_PATTERN = 600
_MINUTE_MS = 60_000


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


def _slice_patterns(cycle: list[str], slice_us: int) -> dict[str, str] | None:
    """For each pool, its milliseconds of every minute; None if that cannot be short and exact."""
    slice_ms, rest = divmod(slice_us, 1000)
    if not cycle or rest or _MINUTE_MS % (slice_ms * len(cycle)):
        return None
    minute = [cycle[ms // slice_ms % len(cycle)] for ms in range(_MINUTE_MS)]
    found = {pool: patterns.among([each == pool for each in minute]) for pool in sorted({*cycle})}
    return found if max(map(len, found.values())) <= _MAX_PATTERN else None


def _deadline_ms(strategy: Strategy) -> int:
    ticks = _TICKS * strategy.rules[strategy.policy].uses_pair_index
    tick_ms = Standing(strategy).specs()[STANDING_CLOCK].demand.period_s * 1e3
    # Half of the deadline is for the clock.
    return max(_MIN_DEADLINE_MS, math.ceil(2 * ticks * tick_ms))


def export(
    proxy: Proxy, strategy: Strategy, at: Deployment, folder: Path
) -> tuple[dict[str, str], list[str]]:
    """The files that run the strategy's policy from `folder`, and what their user must know."""
    fleet, where, mean_s = strategy.fleet, str(folder.absolute()), strategy.mean_service_ms / 1e3
    if len(at.backend) != fleet.servers:
        problem = f"is for {fleet}, so give --backend {fleet.servers} times"
        raise InputError(f"the strategy {problem}, not {len(at.backend)}", "backend")
    if at.size_from.base_s > mean_s:
        problem = f"gives every request more than the mean of {strategy.mean_service_ms:g} ms"
        raise InputError(f"--size-from {problem}: set --mean-service-ms", "size_from")
    require(at.side in fleet.sides, "side", f"a to {fleet.sides[-1]}", at.side)
    quotable = where.isprintable() and not set(where) & set('"$\\')
    require(quotable, "out", 'a path with no ", $, \\ or line break', where)
    native = form_of(strategy)
    if native is None and at.router is None:
        problem = "cannot run in a proxy alone: give --router URL, such as http://127.0.0.1:8701"
        raise InputError(f"{strategy.policy} {problem}", "router")
    form, pools = native or ProxyForm("least-connections"), pools_of(native, fleet.servers)
    # Slices go to one cycle of pools, counted from the Unix epoch.
    link, turns = fleet.sides.index(at.side) // 2, range(len(fleet.rotation) if form.period else 0)
    cycle = [f"s{fleet.scheduled(link, turn)}" for turn in turns]
    slice_us = round(form.period * strategy.mean_service_ms * 1e3)
    slices = _slice_patterns(cycle, slice_us)
    deadline_ms = 0 if native else round(at.deadline_ms or _deadline_ms(strategy))
    names, notes = [CONFIGS[proxy]], []
    if proxy == "haproxy":
        names += ["sizes.map", "turns.map", "pools.map", "decide.lua"]
        if form.balancer == "power-of-two":
            notes.append(
                "HAProxy draws its two servers from a hash ring and may draw one twice, so it "
                "balances a little less well than power-of-two as simulated."
            )
    elif cycle and not slices:
        names.append("slices.js")
        notes.append(
            f"Slices of {slice_us / 1e3:g} ms need nginx's njs module (Debian's "
            "libnginx-mod-http-js). Round ones whose cycle divides a minute need none."
        )
    if native is None:
        late = f"If the router fails or takes over {deadline_ms} ms"
        notes.append(f"{late}, the proxy uses {form.balancer}.")
    elif at.router is not None:
        notes.append("The proxy runs this policy alone, so --router is not used.")
    if native and fleet.turns(strategy.order) == "short-first":
        notes.append("A proxy alone holds no jobs, so pairs may wait longer than was solved for.")
    context = {
        # A strategy file may call its policy anything.
        "policy": ascii(strategy.policy)[1:-1],
        "at": at,
        "fleet": fleet,
        "mean_s": mean_s,
        "readings": _readings(at.size_from, mean_s),
        "asks_router": native is None,
        "uses_pairs": native is None and strategy.rules[strategy.policy].uses_pair_index,
        "deadline_ms": deadline_ms,
        "balancer": form.balancer,
        "pools": pools,
        "bands": bands_of(form, list(pools), strategy, at.size_from) if form.ends else [],
        "cycle": cycle,
        "slice_us": slice_us,
        "slices": slices,
        # A backend's slots, and a queue that an M/M/1 at this load has only a tenth of the time.
        "backed_up": fleet.slots + max(math.ceil(math.log(0.1, strategy.load)), 4),
        "folder": where,
        "notes": notes,
    }
    texts = {name: _TEMPLATES.get_template(f"{name}.j2").render(context) for name in names}
    return {name: text for name, text in texts.items() if text}, notes
