"""The report of `link-map`: the gain over fidelity and pair rate."""

import math

from bellroute.quantum.link import Link
from bellroute.reports.numbers import MISSING, count
from bellroute.reports.parts import Points, Record, Report, Table, section
from bellroute.reports.plots import INK, Axis, Mark, Plot, Series, Surface, colour
from bellroute.reports.wording import BALANCED, describe_hardware, provenance, workload
from bellroute.studies.link_map import LinkMap, MappedLink

_TICKS = (0.25, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999, 0.9999, 0.99999)
_MARKERS = {"measured": 0, "proposed": 2, "yours": 5}


def _status(placed: MappedLink) -> str:
    return placed.preset.status if placed.preset else "yours"


def _gain(gain: float) -> str:
    return f"{gain:.3g}" if gain else "none"


def _cells(placed: MappedLink) -> tuple[str, ...]:
    link, best = placed.link, placed.best
    return (
        placed.name,
        _status(placed),
        f"{link.fidelity:g}",
        "no limit" if link.rate_hz is None else f"{link.rate_hz:,g}",
        _gain(placed.gain),
        f"{best.split:g}" if best else MISSING,
        _gain(best.gain if best else 0.0),
        count(best.pairs_needed if best else None),
    )


def _answer(found: LinkMap) -> list[str]:
    split, link = found.settings.split, found.settings.link
    if not found.perfect_gain:
        return [f"At split {split:g} even perfect pairs gain nothing for these sizes."]
    presets = [placed for placed in found.links if placed.preset]
    need = (
        "no fidelity is enough, with this loss, readout error and ageing in the fibre"
        if found.break_even is None
        else f"a link needs a fidelity above {found.break_even:.3f}, "
        f"with {link.noise_name}" + " and this detection efficiency" * link.lossy
    )
    lines = [f"At split {split:g}{', on Bell pairs,' * link.best_state} {need}."]
    if least := found.critical_efficiency:
        pairs = "Perfect pairs gain" if link == Link() else "Your link gains"
        lines.append(f"{pairs} nothing below a detection efficiency of {least:.3f} a side.")
    return [
        *lines,
        f"The routers ask for {found.demand_hz:,.6g} pairs a second. Perfect pairs for all of them "
        f"would gain {found.perfect_gain:.3g} mean service times, over {BALANCED}.",
        f"At this split, {sum(not placed.gain for placed in presets)} of the {len(presets)} "
        "published links gain nothing.",
    ]


def _height(fidelity: float) -> float:
    """The place of a fidelity on the map, on which each further 9 is one step up."""
    return -math.log10(1 - fidelity)


def _markers(found: LinkMap, status: str) -> Series:
    """Links of one status. Those with no limit, or beyond the map, sit on its edge."""
    links = [placed for placed in found.links if _status(placed) == status]
    rates, top = found.pair_rates_hz, found.fidelities[-1]
    xs = [placed.link.rate_hz or rates[-1] for placed in links]
    ys = [_height(min(placed.link.fidelity, top)) for placed in links]
    # A label points away from the break-even line and from the nearer side.
    labels = [
        (each.name, -1 if x > rates[-4] else 1, 1 if each.gain or each.link.fidelity < 0.6 else -1)
        for each, x in zip(links, xs, strict=True)
    ]
    hover = ["{0}\nfidelity {2}, pairs/s: {3}\ngain: {4}".format(*_cells(each)) for each in links]
    shape, hollow = _MARKERS[status], status == "proposed"
    return Series(status, xs, ys, INK, marker=shape, hollow=hollow, labels=labels, hover=hover)


def _plot(found: LinkMap) -> Plot:
    rates, heights = found.pair_rates_hz, [_height(fidelity) for fidelity in found.fidelities]
    across, up = (rates[0], rates[-1]), (heights[0], heights[-1])
    names, most = [f"fidelity {each:.4f}" for each in found.fidelities], found.perfect_gain or 1.0
    demand = f"demand, {found.demand_hz:,.6g} pairs/s"
    marks: list[Mark] = [
        Surface("Gain (mean service times)", rates, heights, found.gains, most, names),
        Series(demand, [found.demand_hz] * 2, up, colour("oracle"), line="dot"),
    ]
    if (even := found.break_even) is not None:
        name, level = f"break-even, {even:.3f}", [_height(even)] * 2
        marks.append(Series(name, across, level, colour("classical"), line="solid"))
    marks += [links for status in _MARKERS if (links := _markers(found, status)).x]
    x = Axis("Heralded pairs a second", range=across, log=True)
    y = Axis("Fidelity of a fresh pair", range=up, ticks={_height(f): f"{f:g}" for f in _TICKS})
    shaded = found.settings.link.changed(best_state=False)
    caption = (
        "The gain is the classical wait less the entangled wait at equal throughput, for paired "
        f"Poisson arrivals. The shading is for a link with {describe_hardware(shaded)}"
        ". The break-even line is level because routers measure only the pairs that help: a slow "
        "link gains little, and never loses."
    )
    return Plot("map", "Gain against fidelity and pair rate", x, y, marks, 540, caption)


def describe(found: LinkMap) -> Report:
    """The link that is needed, the map, and the published links on it."""
    columns = ("link", "status", "fidelity", "pairs/s", "gain here", "best split", "gain there")
    caption = (
        "Each link has its own noise, memory, readout and efficiency, and not the map's. Published "
        "links are heralded, and are taken to detect every half. A run of the "
        "pairs needed shows the gain at the best split nine times in ten, inferred from decisions. "
        "The gain is over balanced classical policies only. Size-interval routing needs no link "
        "and can beat both: bellroute solve compares it for your workload."
    )
    table = Table("links", (*columns, "pairs needed"), list(map(_cells, found.links)), caption)
    summary = [Points(found.notes), _plot(found), *section("The links on the map", table)]
    sources = [f"{k.name} ({p.platform}). {provenance(p)}" for k in found.links if (p := k.preset)]
    setting = workload(found.settings, found.trace)
    answer, details = Points(_answer(found), tone="plain"), section("Sources", Points(sources))
    return Report("What link do I need?", setting, answer, summary, list(details))


def rows(found: LinkMap) -> list[Record]:
    return [
        {"fidelity": fidelity, "pair_rate_hz": rate, "gain": gain}
        for fidelity, gains in zip(found.fidelities, found.gains, strict=True)
        for rate, gain in zip(found.pair_rates_hz, gains, strict=True)
    ]
