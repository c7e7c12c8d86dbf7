"""The report of `link-map`: the gain over fidelity and pair rate."""

import math

from bellroute.reports.link_text import describe_hardware
from bellroute.reports.numbers import MISSING, count
from bellroute.reports.parts import Plot, Points, Record, Report, Table, section
from bellroute.reports.plots import axis, colour
from bellroute.studies.link_map import LinkMap, MappedLink

_INK = "#1c2330"
_SHADES = [[0, "#ffffff"], [0.1, "#dcecf7"], [0.5, "#9ccbeb"], [1, "#3f9bd4"]]
_TICKS = (0.25, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999, 0.9999, 0.99999)
_SYMBOLS = {"measured": "circle", "proposed": "diamond-open", "yours": "star"}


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


def _finding(found: LinkMap) -> list[str]:
    split = found.settings.split
    if not found.perfect_gain:
        return [f"At split {split:g} even perfect pairs gain nothing for these sizes."]
    presets = [placed for placed in found.links if placed.preset]
    need = (
        "no fidelity is enough, with this readout error and ageing in the fibre"
        if found.break_even is None
        else f"a link needs a fidelity above {found.break_even:.3f}, "
        f"with {found.settings.link.noise_name}"
    )
    return [
        f"At split {split:g} {need}.",
        f"The routers ask for {found.demand_hz:,.6g} pairs a second. Perfect pairs for all of them "
        f"would gain {found.perfect_gain:.3g} mean service times, over classical policies with a "
        "fresh fair coin for every pair.",
        f"At this split, {sum(not placed.gain for placed in presets)} of the {len(presets)} "
        "published links gain nothing.",
    ]


def _height(fidelity: float) -> float:
    """The place of a fidelity on the map, on which each further 9 is one step up."""
    return -math.log10(1 - fidelity)


def _markers(found: LinkMap, status: str) -> Record:
    """Links of one status. Those with no limit, or beyond the map, sit on its edge."""
    links = [placed for placed in found.links if _status(placed) == status]
    rates, top = found.pair_rates_hz, found.fidelities[-1]
    xs = [placed.link.rate_hz or rates[-1] for placed in links]
    ys = [_height(min(placed.link.fidelity, top)) for placed in links]
    # A label points away from the break-even line and from the nearer side.
    sides = ["left" if x > rates[-4] else "right" for x in xs]
    levels = ["top" if placed.gain or placed.link.fidelity < 0.6 else "bottom" for placed in links]
    return {
        "x": xs,
        "y": ys,
        "name": status,
        "mode": "markers+text",
        "text": [placed.name for placed in links],
        "textposition": [f"{level} {side}" for level, side in zip(levels, sides, strict=True)],
        "customdata": [_cells(placed) for placed in links],
        "hovertemplate": "%{text}<br>fidelity %{customdata[2]}, pairs/s: %{customdata[3]}"
        "<br>gain: %{customdata[4]}<extra></extra>",
        "marker": {"symbol": _SYMBOLS[status], "size": 11, "color": _INK, "line": {"width": 2}},
        "cliponaxis": False,
    }


def _plot(found: LinkMap) -> Plot:
    rates, heights = found.pair_rates_hz, [_height(fidelity) for fidelity in found.fidelities]
    most = found.perfect_gain or 1.0
    surface = {
        "type": "contour",
        "x": rates,
        "y": heights,
        "z": found.gains,
        "text": [[f"{fidelity:.4f}"] * len(rates) for fidelity in found.fidelities],
        "hovertemplate": "fidelity %{text}, %{x:.3~r} pairs/s<br>gain %{z:.3~g}<extra></extra>",
        "zmin": 0,
        "zmax": most,
        "ncontours": 10,
        "colorscale": _SHADES,
        "contours": {"coloring": "heatmap", "showlabels": True, "labelfont": {"color": _INK}},
        "line": {"color": colour("entangled"), "width": 0.7},
        "colorbar": {
            "title": {"text": "Gain (mean service times)", "side": "right"},
            "thickness": 14,
        },
    }
    demand = {
        "x": [found.demand_hz] * 2,
        "y": [heights[0], heights[-1]],
        "name": f"demand, {found.demand_hz:,.6g} pairs/s",
        "mode": "lines",
        "line": {"color": colour("oracle"), "dash": "dot", "width": 1.5},
        "hoverinfo": "name",
    }
    data: list[Record] = [surface, demand]
    if found.break_even is not None:
        data.append(
            {
                "x": [rates[0], rates[-1]],
                "y": [_height(found.break_even)] * 2,
                "name": f"break-even, {found.break_even:.3f}",
                "mode": "lines",
                "line": {"color": colour("classical"), "width": 2},
                "hoverinfo": "name",
            }
        )
    data += [marks for status in _SYMBOLS if (marks := _markers(found, status))["x"]]
    layout = {
        "xaxis": axis(
            "Heralded pairs a second",
            type="log",
            range=[math.log10(rates[0]), math.log10(rates[-1])],
            dtick=1,
            exponentformat="power",
        ),
        "yaxis": axis(
            "Fidelity of a fresh pair",
            range=[heights[0], heights[-1]],
            tickvals=[_height(tick) for tick in _TICKS],
            ticktext=[f"{tick:g}" for tick in _TICKS],
        ),
    }
    caption = (
        "The gain is the classical wait less the entangled wait at equal throughput, for paired "
        f"Poisson arrivals. The shading is for a link with {describe_hardware(found.settings.link)}"
        ". The break-even line is level because routers measure only the pairs that help: a slow "
        "link gains little, and never loses."
    )
    return Plot("map", "Gain against fidelity and pair rate", data, layout, 540, caption)


def describe(found: LinkMap) -> Report:
    """The link that is needed, the map, and the published links on it."""
    columns = ("link", "status", "fidelity", "pairs/s", "gain here", "best split", "gain there")
    caption = (
        "Each link has its own noise, memory and readout, and not the map's. A run of the "
        "pairs needed shows the gain at the best split nine times in ten, inferred from decisions. "
        "The gain is over balanced classical policies only. Size-interval routing needs no link "
        "and can beat both: bellroute solve compares it for your workload."
    )
    table = Table("links", (*columns, "pairs needed"), list(map(_cells, found.links)), caption)
    summary = [Points(found.notes), _plot(found), *section("The links on the map", table)]
    sources = [f"{k.name} ({p.platform}). {p.provenance}" for k in found.links if (p := k.preset)]
    settings = found.settings
    setting = (
        f"Load {settings.load:g}, split {settings.split:g}, sizes {found.trace or settings.sizes}, "
        f"mean service time {settings.unit_s * 1000:g} ms"
    )
    answer, details = Points(_finding(found), tone="plain"), section("Sources", Points(sources))
    return Report("What link do I need?", setting, answer, summary, list(details))


def rows(found: LinkMap) -> list[Record]:
    """A row for each cell of the map."""
    return [
        {"fidelity": fidelity, "pair_rate_hz": rate, "gain": gain}
        for fidelity, gains in zip(found.fidelities, found.gains, strict=True)
        for rate, gain in zip(found.pair_rates_hz, gains, strict=True)
    ]
