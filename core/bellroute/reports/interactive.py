"""A plot as Plotly draws it, on a page or in a notebook."""

import html
import math
from typing import Any

from bellroute.reports import plots
from bellroute.reports.parts import Record
from bellroute.reports.plots import GRID, INK, Axis, Plot, Values, error_bars

_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "star", "hexagon")
_AXIS = {"gridcolor": GRID, "zeroline": False, "automargin": True, "ticklabelstandoff": 4}
_AXIS["title"] = {"standoff": 10, "font": {"size": 13}}
_THEME = {
    "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
    "margin": {"l": 10, "r": 10, "t": 24, "b": 10},
    "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
    "hoverlabel": {"namelength": -1},
    "title": {"automargin": True},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}


def literal(text: str) -> str:
    """Text that Plotly, which reads labels as HTML, shows as it is."""
    return html.escape(text.encode(errors="replace").decode(), quote=False).replace("\n", "<br>")


def _values(side: str, values: Values, colour: str) -> Record:
    means, below, above = error_bars(values)
    bars = {"arrayminus": below, "array": above, "color": colour, "thickness": 1.2, "width": 3}
    return {side: means} | ({f"error_{side}": bars} if any(above) or any(below) else {})


def _series(series: plots.Series, in_legend: bool) -> Record:
    name, shade = literal(series.name), series.colour
    modes = {"lines": series.line, "markers": series.marker is not None, "text": series.labels}
    symbol = _SYMBOLS[(series.marker or 0) % len(_SYMBOLS)] + "-open" * series.hollow
    trace = _values("x", series.x, shade) | _values("y", series.y, shade)
    trace |= {
        "name": name,
        "legendgroup": name,
        "showlegend": in_legend,
        "mode": "+".join(mode for mode, used in modes.items() if used),
        "line": {"color": shade, "width": series.width, "dash": series.line},
        "marker": {"color": series.marker_colour or shade, "size": series.size, "symbol": symbol},
    }
    if series.hover:
        trace |= {"hovertext": list(map(literal, series.hover)), "hoverinfo": "text"}
    if series.labels:
        rows, columns = ("middle", "top", "bottom"), ("center", "right", "left")
        trace |= {
            "text": [literal(text) for text, _, _ in series.labels],
            "textposition": [f"{rows[up]} {columns[right]}" for _, right, up in series.labels],
            "textfont": {"size": 11},
            "cliponaxis": False,
        }
    return trace


def _surface(surface: plots.Surface) -> Record:
    name = literal(surface.name)
    return {
        "type": "contour",
        "x": surface.x,
        "y": surface.y,
        "z": surface.z,
        "zmin": 0,
        "zmax": surface.most,
        "text": [[literal(row)] * len(surface.x) for row in surface.row_names],
        "hovertemplate": "%{z:.3~g} at %{x:.3~r}, %{text}<extra></extra>",
        "ncontours": 10,
        "colorscale": [[n / (len(plots.SHADING) - 1), c] for n, c in enumerate(plots.SHADING)],
        "contours": {"coloring": "heatmap", "showlabels": True, "labelfont": {"color": INK}},
        "line": {"color": plots.colour("entangled"), "width": 0.7},
        "colorbar": {"title": {"text": name, "side": "right"}, "thickness": 14},
    }


def _shape(kind: str, ends: dict[str, tuple[float, float] | None], **style: Any) -> Record:
    """A shape that spans the whole plot along any axis for which it has no ends."""
    # Below the grid, a line at a round value would be hidden.
    shape: Record = {"type": kind, "layer": "above" if kind == "line" else "below", **style}
    for side in "xy":
        low, high = ends.get(side) or (0, 1)
        shape |= {f"{side}0": low, f"{side}1": high}
        shape[f"{side}ref"] = side if ends.get(side) else "paper"
    return shape


def _axis(axis: Axis) -> Record:
    found: Record = {"title": {"text": literal(axis.title)}}
    if axis.range:
        found["range"] = [math.log10(end) if axis.log else end for end in axis.range]
    if axis.ticks:
        found |= {"tickvals": list(axis.ticks), "ticktext": list(map(literal, axis.ticks.values()))}
        found["showgrid"] = False
    if axis.log:
        found |= {"type": "log", "dtick": 1, "exponentformat": "power"}
    if axis.percent:
        found |= {"tickformat": ".0%", "hoverformat": ".1%"}
    return found | ({"rangemode": "tozero"} if axis.from_zero else {})


def specification(plot: Plot) -> Record:
    """The plot as Plotly's `data` and `layout`."""
    data: list[Record] = []
    shapes, named = [], {""}
    for mark in plot.marks:
        match mark:
            case plots.Series():
                data.append(_series(mark, mark.name not in named))
                named.add(mark.name)
            case plots.Bars(name, y, shade):
                bars = {"type": "bar", "name": literal(name), "marker": {"color": shade}}
                data.append(bars | {"x": list(range(len(y)))} | _values("y", y, INK))
            case plots.Surface():
                data.append(_surface(mark))
            case plots.Area(across, up, shade, opacity):
                fill = {"fillcolor": shade, "opacity": opacity, "line": {"width": 0}}
                shapes.append(_shape("rect", {"x": across, "y": up}, **fill))
            case plots.Guide(side, at, dash, shade, width):
                line = {"color": shade, "width": width, "dash": dash}
                shapes.append(_shape("line", {side: (at, at)}, line=line))
    layout: Record = {"xaxis": _axis(plot.x), "yaxis": _axis(plot.y), "shapes": shapes}
    return {"data": data, "layout": layout | {"showlegend": True, "template": {"layout": _THEME}}}
