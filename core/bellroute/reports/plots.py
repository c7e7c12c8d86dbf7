"""What every plot shares: colours, a theme, axes, error bars and literal text."""

import html
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bellroute.reports.parts import Plot, Record
from bellroute.stats.intervals import Interval

WAIT = "Mean wait (mean service times)"
THROUGHPUT = "Baseline throughput"
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "star", "hexagon")

# From the palettes of Okabe and Ito and of Paul Tol, which suit colour-blind readers.
_FIXED = {
    "entangled": "#0072b2",
    "classical": "#d55e00",
    "oracle": "#6b7280",
    "size-interval": "#009e73",
    "block-round-robin": "#cc79a7",
}
_SPARE = ("#e69f00", "#56b4e9", "#332288", "#882255", "#999933", "#44aa99", "#aa4499", "#000000")

_TEMPLATE_KEYS = ("hovertemplate", "texttemplate")
_AXIS = {
    "gridcolor": "#e8eaee",
    "linecolor": "#b6bcc6",
    "zeroline": False,
    "automargin": True,
    "title": {"standoff": 10, "font": {"size": 13}},
    "ticklabelstandoff": 4,
}
THEME = {
    "layout": {
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#1c2330"},
        "colorway": [*_FIXED.values(), *_SPARE],
        "margin": {"l": 10, "r": 10, "t": 24, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1},
        "title": {"automargin": True},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


def colour(policy: str) -> str:
    """A policy's colour, the same on every page."""
    return (
        _FIXED.get(policy.partition(":")[0])
        or _SPARE[zlib.crc32(ascii(policy).encode()) % len(_SPARE)]
    )


def colours(policies: Iterable[str]) -> dict[str, str]:
    """Each policy's own colour, or a spare one where an earlier policy has taken it."""
    chosen: dict[str, str] = {}
    for policy in policies:
        own = colour(policy)
        chosen[policy] = next((c for c in (own, *_SPARE) if c not in chosen.values()), own)
    return chosen


def axis(title: str, **options: object) -> Record:
    """The layout of an axis with this title."""
    return {"title": {"text": title}, **options}


def error_bars(values: Sequence[Interval | None], shade: str, scale: float = 1.0) -> Record:
    """Plotly's `error_x` or `error_y` for these intervals."""
    return {
        "array": [(v.high - v.mean) * scale if v and v.high is not None else None for v in values],
        "arrayminus": [
            (v.mean - v.low) * scale if v and v.low is not None else None for v in values
        ],
        "color": shade,
        "thickness": 1.2,
        "width": 3,
    }


def marker(place: int, shade: str, size: int = 10, hollow: bool = False) -> Record:
    """A marker whose shape goes by its place in the legend, so that it reads without colour."""
    symbol = SYMBOLS[place % len(SYMBOLS)] + "-open" * hollow
    return {"color": shade, "size": size, "symbol": symbol}


def band(low: float, high: float) -> Record:
    """A shape that shades the range of x in which entanglement gains."""
    shape = {"type": "rect", "x0": low, "x1": high, "yref": "paper", "y0": 0, "y1": 1}
    fill = {"layer": "below", "opacity": 0.08, "fillcolor": colour("entangled")}
    return shape | fill | {"line": {"width": 0}}


def _plain(value: Any) -> Any:
    """A figure's data with every string made literal for Plotly, which reads labels as HTML."""
    if isinstance(value, str):
        readable = value.encode(errors="replace").decode()
        return html.escape(readable, quote=False).replace("\n", "<br>")
    if isinstance(value, Mapping):
        return {key: item if key in _TEMPLATE_KEYS else _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value


def specification(plot: Plot) -> Record:
    """A plot as Plotly takes it, in the theme and with every string shown literally.

    Only `hovertemplate` and `texttemplate` are read as Plotly's markup, so those must refer to
    users' text (`%{fullData.name}`, `%{text}`) and never hold it.
    """
    return {"data": _plain(plot.data), "layout": _plain(plot.layout) | {"template": THEME}}
