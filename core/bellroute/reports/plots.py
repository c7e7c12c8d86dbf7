"""Plots, and their Plotly specification: Plotly draws it on pages, and `image` in files."""

import html
import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from bellroute.stats.intervals import Interval

WAIT = "Mean wait (mean service times)"
THROUGHPUT = "Baseline throughput"
INK, GREY, GRID = "#1c2330", "#5a6372", "#e8eaee"
SHADING = ("#ffffff", "#c5e0f3", "#9ccbeb", "#6db3df", "#3f9bd4")

Dash = Literal["solid", "dash", "dot", "dashdot", "longdash", "longdashdot"]
Values = Sequence[Interval | float | None]
Spec = dict[str, Any]

# From the palettes of Okabe and Ito and of Paul Tol, which suit colour-blind readers.
_FIXED = {"entangled": "#0072b2", "classical": "#d55e00", "oracle": "#6b7280"}
_SPARE = ["#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255", "#999933", "#44aa99"]
_SPARE += ["#aa4499", "#000000", "#117733", "#cc6677"]

SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "star", "hexagon")
_AXIS = {"gridcolor": GRID, "zeroline": False, "automargin": True, "ticklabelstandoff": 4}
_AXIS["title"] = {"standoff": 10, "font": {"size": 13}}
_LAYOUT = {
    "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
    "margin": {"l": 10, "r": 10, "t": 24, "b": 10},
    "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
    "hoverlabel": {"namelength": -1},
    "title": {"automargin": True},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}
_ERROR_BARS = {f"error_{side}": {"thickness": 1.2, "width": 3} for side in "xy"}
_CONTOURS = {
    "ncontours": 10,
    "colorscale": [[n / (len(SHADING) - 1), shade] for n, shade in enumerate(SHADING)],
    "contours": {"coloring": "heatmap", "showlabels": True, "labelfont": {"color": INK}},
    "line": {"color": _FIXED["entangled"], "width": 0.7},
    "colorbar": {"title": {"side": "right"}, "thickness": 14},
}
# Fixed styles are kept out of the traces, so that `image` can tell when a user has set one.
_TRACES = {"scatter": [_ERROR_BARS | {"textfont": {"size": 11}}], "bar": [_ERROR_BARS]}
_THEME = {"layout": _LAYOUT, "data": _TRACES | {"contour": [_CONTOURS]}}


def colour(policy: str) -> str:
    """A policy's colour, the same on every page."""
    family = policy.partition(":")[0]
    return _FIXED.get(family) or _SPARE[zlib.crc32(ascii(family).encode()) % len(_SPARE)]


def colours(policies: Iterable[str]) -> dict[str, str]:
    """Each policy's own colour, or a spare one where an earlier policy has taken it."""
    chosen: dict[str, str] = {}
    for policy in policies:
        own = colour(policy)
        chosen[policy] = next((c for c in (own, *_SPARE) if c not in chosen.values()), own)
    return chosen


def _literal(text: str) -> str:
    """Text that Plotly, which reads labels as HTML, shows as it is."""
    return html.escape(text.encode(errors="replace").decode(), quote=False).replace("\n", "<br>")


def _values(side: str, values: Values) -> Spec:
    """Each value, and how far its interval reaches below and above it, if it has one."""
    spans = [each if isinstance(each, Interval) else Interval(0.0) for each in values]
    below = [None if each.low is None else each.mean - each.low for each in spans]
    above = [None if each.high is None else each.high - each.mean for each in spans]
    bars = {f"error_{side}": {"arrayminus": below, "array": above}} if any(above + below) else {}
    return {side: [each.mean if isinstance(each, Interval) else each for each in values], **bars}


def _extent(side: str, ends: tuple[float, float] | None) -> Spec:
    """A shape's ends along one axis. With none it spans the whole plot."""
    low, high = ends or (0, 1)
    return {f"{side}0": low, f"{side}1": high, f"{side}ref": side if ends else "paper"}


@dataclass(frozen=True)
class Axis:
    """An axis. `ticks` maps positions to their labels, and replaces the grid."""

    title: str
    _: KW_ONLY
    range: tuple[float, float] | None = None
    ticks: Mapping[float, str] | None = None
    log: bool = False
    percent: bool = False
    from_zero: bool = False

    def spec(self) -> Spec:
        found: Spec = {"title": {"text": _literal(self.title)}}
        if self.range:
            found["range"] = [math.log10(end) if self.log else end for end in self.range]
        if self.ticks:
            found |= {"tickvals": [*self.ticks], "ticktext": [*map(_literal, self.ticks.values())]}
            found["showgrid"] = False
        if self.log:
            found |= {"type": "log", "dtick": 1, "exponentformat": "power"}
        if self.percent:
            found |= {"tickformat": ".0%", "hoverformat": ".1%"}
        return found | ({"rangemode": "tozero"} if self.from_zero else {})


def categories(title: str, labels: Iterable[str]) -> Axis:
    """An axis with these labels at 0, 1, 2 and so on."""
    ticks: dict[float, str] = dict(enumerate(labels))
    return Axis(title, range=(-0.5, len(ticks) - 0.5), ticks=ticks)


@dataclass(frozen=True)
class Series:
    """Points, with error bars where they are intervals. A name is in the legend once.

    Attributes:
        marker: Picks the shape. Give each series its own, so that it reads without colour.
        size: The marker's size, in pixels; `width` is the line's.
        labels: Text drawn at each point, and its offset: -1, 0 or 1 to the right, and up.
        hover: What a page shows when the pointer is on each point.
        minor: Whether a narrow image draws it in grey, under one name with the like.
    """

    name: str
    x: Values
    y: Values
    colour: str
    _: KW_ONLY
    line: Dash | None = None
    width: float = 2
    marker: int | None = None
    size: float = 10
    hollow: bool = False
    labels: Sequence[tuple[str, int, int]] = ()
    hover: Sequence[str] = ()
    minor: bool = False

    def spec(self) -> Spec:
        modes = {"lines": self.line, "markers": self.marker is not None, "text": self.labels}
        symbol = SYMBOLS[(self.marker or 0) % len(SYMBOLS)] + "-open" * self.hollow
        trace = _values("x", self.x) | _values("y", self.y)
        trace |= {
            # Not `meta`, with which Plotly would take a name for a template.
            "customdata": ["minor" if self.minor else "main"],
            "mode": "+".join(mode for mode, used in modes.items() if used),
            "line": {"color": self.colour, "width": self.width, "dash": self.line},
            "marker": {"color": self.colour, "size": self.size, "symbol": symbol},
        }
        if self.hover:
            trace |= {"hovertext": list(map(_literal, self.hover)), "hoverinfo": "text"}
        if self.labels:
            rows, columns = ("middle", "top", "bottom"), ("center", "right", "left")
            trace |= {
                "text": [_literal(text) for text, _, _ in self.labels],
                "textposition": [f"{rows[up]} {columns[right]}" for _, right, up in self.labels],
                "cliponaxis": False,
            }
        return trace


@dataclass(frozen=True)
class Bars:
    """A bar for each of the x axis's categories."""

    name: str
    y: Values
    colour: str

    def spec(self) -> Spec:
        trace = {"type": "bar", "customdata": ["main"], "marker": {"color": self.colour}}
        return trace | {"x": list(range(len(self.y)))} | _values("y", self.y)


@dataclass(frozen=True)
class Surface:
    """Shading and contours from 0 to `most`, with a row of `z` for each y."""

    name: str
    x: Sequence[float]
    y: Sequence[float]
    z: Sequence[Sequence[float]]
    most: float
    row_names: Sequence[str]

    def spec(self) -> Spec:
        return {
            "type": "contour",
            "customdata": ["main"],
            "x": self.x,
            "y": self.y,
            "z": self.z,
            "zmin": 0,
            "zmax": self.most,
            "hovertext": [[_literal(row)] * len(self.x) for row in self.row_names],
            "hovertemplate": "%{z:.3~g} at %{x:.3~r}, %{hovertext}<extra></extra>",
            "colorbar": {"title": {"text": _literal(self.name)}},
            "showlegend": False,
        }


@dataclass(frozen=True)
class Area:
    """A shaded rectangle, of the plot's whole height if it has no `y`."""

    x: tuple[float, float]
    y: tuple[float, float] | None = None
    colour: str = _FIXED["entangled"]
    opacity: float = 0.08

    def spec(self) -> Spec:
        fill = {"fillcolor": self.colour, "opacity": self.opacity, "line": {"width": 0}}
        return (
            {"type": "rect", "layer": "below"} | fill | _extent("x", self.x) | _extent("y", self.y)
        )


@dataclass(frozen=True)
class Guide:
    """A line across the whole plot, at this value of x or of y."""

    axis: Literal["x", "y"]
    at: float
    line: Dash = "solid"

    def spec(self) -> Spec:
        ends = _extent("x", None) | _extent("y", None) | _extent(self.axis, (self.at, self.at))
        line = {"color": GREY, "width": 1, "dash": self.line}
        # Below the grid, a line at a round value would be hidden.
        return {"type": "line", "layer": "above", "line": line} | ends


Mark = Series | Bars | Surface | Area | Guide


@dataclass(frozen=True)
class Plot:
    """A figure. `description` is for screen readers."""

    name: str
    description: str
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    height: int = 420
    caption: str = ""

    def spec(self) -> Spec:
        """The plot as Plotly's `data` and `layout`."""
        data, shapes, named = [], [], {""}
        for mark in self.marks:
            if isinstance(mark, Area | Guide):
                shapes.append(mark.spec())
                continue
            name = _literal(mark.name)
            legend = {"name": name, "legendgroup": name, "showlegend": name not in named}
            data.append(legend | mark.spec())
            named.add(name)
        layout = {"xaxis": self.x.spec(), "yaxis": self.y.spec(), "shapes": shapes}
        return {"data": data, "layout": layout | {"showlegend": True, "template": _THEME}}


def trade_off(
    marks: Sequence[Mark], caption: str = "", x: Axis | None = None, y: Axis | None = None
) -> Plot:
    caption = f"Lower and further right is better. {caption}".strip()
    axes = x or Axis(THROUGHPUT), y or Axis(WAIT)
    return Plot(
        "trade-off", "Each policy's wait against its throughput", *axes, marks, 500, caption
    )
