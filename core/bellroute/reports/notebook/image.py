"""A Plotly figure drawn by Matplotlib: lines, markers, bars, contours, shapes and labels."""

import html
import math
from typing import IO, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, PercentFormatter
from matplotlib.transforms import blended_transform_factory

from bellroute.errors import InputError
from bellroute.reports.parts import Record

_POINTS_A_PIXEL = 0.72
_MARKERS = {"square": "s", "diamond": "D", "star": "*", "hexagon": "h", "x": "X", "cross": "P"}
_MARKERS |= {"triangle-up": "^", "triangle-down": "v"}
_DASHES: Record = {"dot": ":", "dash": "--", "dashdot": "-.", "longdash": (0, (8, 3))}
_DASHES["longdashdot"] = (0, (8, 2, 1, 2))
_STYLE: Any = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    # Journals refuse Type 3 fonts, and text that stays text can be searched and edited.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "text.usetex": False,
}


def _text(label: object) -> str:
    """A Plotly label as Matplotlib's, in which a bare dollar sign would start mathematics."""
    return html.unescape(str(label).replace("<br>", "\n")).replace("$", r"\$")


def _title(owner: Record) -> str:
    return _text(owner.get("title", {}).get("text", ""))


def _numbers(values: Any) -> Any:
    return np.array(values, dtype=float)


def _errors(bars: Record | None) -> Any:
    if not bars or "array" not in bars:
        return None
    return np.abs(_numbers([bars.get("arrayminus", bars["array"]), bars["array"]]))


def _line(line: Record) -> Record:
    dash = _DASHES.get(line.get("dash", ""), "-")
    return {"linestyle": dash, "linewidth": line.get("width", 2) * _POINTS_A_PIXEL}


def _label(axes: Axes, text: str, at: tuple[float, float], position: str) -> None:
    right = ("right" in position) - ("left" in position)
    up = ("top" in position) - ("bottom" in position)
    sides: Record = {
        "ha": ("center", "left", "right")[right],
        "va": ("center", "bottom", "top")[up],
    }
    offset = (4 * right, 4 * up)
    axes.annotate(_text(text), at, offset, textcoords="offset points", fontsize=8, **sides)


def _scatter(axes: Axes, trace: Record, x: Any) -> Any:
    mode, y = trace.get("mode", "lines+markers"), _numbers(trace["y"])
    line, marker = trace.get("line", {}), trace.get("marker", {})
    style = _line(line) if "lines" in mode else {"linestyle": "none"}
    if "markers" in mode:
        symbol = str(marker.get("symbol", "circle"))
        style["marker"] = _MARKERS.get(symbol.removesuffix("-open"), "o")
        style["markersize"] = marker.get("size", 6) * _POINTS_A_PIXEL * 0.85
        style["fillstyle"] = "none" if symbol.endswith("-open") else "full"
    colour, clip = line.get("color") or marker.get("color"), trace.get("cliponaxis", True)
    (drawn,) = axes.plot(x, y, color=colour, clip_on=clip, **style)
    errors = _errors(trace.get("error_y")), _errors(trace.get("error_x"))
    axes.errorbar(x, y, *errors, fmt="none", ecolor=drawn.get_color(), elinewidth=0.8, capsize=2)
    if "text" in mode:
        places = np.broadcast_to(trace.get("textposition", "top center"), len(y))
        for text, *at, place in zip(trace["text"], x, y, places, strict=False):
            _label(axes, text, tuple(at), place)
    return drawn


def _bar(axes: Axes, trace: Record, x: Any, place: int, bars: int) -> Any:
    width, colour = 0.8 / bars, trace.get("marker", {}).get("color")
    x = x + width * (place + 0.5) - 0.4
    errors = {"yerr": _errors(trace.get("error_y")), "error_kw": {"elinewidth": 0.8, "capsize": 2}}
    return axes.bar(x, _numbers(trace["y"]), width, color=colour, **errors)


def _contour(axes: Axes, trace: Record) -> None:
    x, y, z = (_numbers(trace[key]) for key in "xyz")
    scale = trace.get("colorscale")
    shades = LinearSegmentedColormap.from_list("", list(map(tuple, scale))) if scale else None
    limits: Record = {"vmin": trace.get("zmin"), "vmax": trace.get("zmax")}
    # As vectors, smooth shading shows seams in PDF viewers and makes an SVG huge.
    mesh = axes.pcolormesh(x, y, z, cmap=shades, shading="gouraud", rasterized=True, **limits)
    axes.figure.colorbar(mesh, label=_title(trace.get("colorbar", {})), aspect=30, pad=0.03)
    if np.nanmax(z) > np.nanmin(z):
        count, colour = trace.get("ncontours", 10), trace.get("line", {}).get("color")
        levels = MaxNLocator(count).tick_values(np.nanmin(z), np.nanmax(z))[1:]
        axes.clabel(axes.contour(x, y, z, levels, colors=colour, linewidths=0.5), fontsize=7)


def _shape(axes: Axes, shape: Record) -> None:
    """A line or a rectangle, either side of which may be measured across the plot's frame."""
    x_free, y_free = (shape.get(ref, "").endswith(("paper", "domain")) for ref in ("xref", "yref"))
    frame = blended_transform_factory(
        *(axes.transAxes if free else axes.transData for free in (x_free, y_free))
    )
    x0, x1, y0, y1 = (shape[key] for key in ("x0", "x1", "y0", "y1"))
    if shape.get("type") == "line":
        line = shape.get("line", {})
        axes.plot([x0, x1], [y0, y1], color=line.get("color", "k"), transform=frame, **_line(line))
    else:
        fill = {"color": shape.get("fillcolor"), "alpha": shape.get("opacity", 0.2), "linewidth": 0}
        box = Rectangle((x0, y0), x1 - x0, y1 - y0, transform=frame, **fill)
        axes.add_artist(box)


def _axis(axes: Axes, name: str, options: Record) -> None:
    axis, log = getattr(axes, f"{name}axis"), options.get("type") == "log"
    axis.set_label_text(_title(options))
    axis.set_visible(options.get("visible", True))
    axis.grid(options.get("showgrid", True), which="major")
    if "tickvals" in options:
        ticks = list(options["tickvals"])
        axis.set_ticks(ticks, [_text(tick) for tick in options.get("ticktext") or ticks])
    if options.get("tickformat", "").endswith("%"):
        axis.set_major_formatter(PercentFormatter(1))
    if options.get("zeroline"):
        (axes.axvline if name == "x" else axes.axhline)(0, color="#5a6372", linewidth=0.8)
    if "range" in options:
        axes.set(**{f"{name}lim": [10**end if log else end for end in options["range"]]})
    elif options.get("rangemode") == "tozero":
        axes.set(**{f"{name}lim": (min(0, axis.get_data_interval()[0]), None)})


def _traces(axes: Axes, data: list[Record], layout: Record) -> list[tuple[Any, str]]:
    """Draw the traces, and return the legend's entries."""
    xs = [x for trace in data for x in trace["x"]]
    names = list(dict.fromkeys(xs)) if any(isinstance(x, str) for x in xs) else []
    bars, entries = [id(trace) for trace in data if trace["type"] == "bar"], []
    for trace in data:
        x = _numbers([names.index(each) for each in trace["x"]] if names else trace["x"])
        if trace["type"] == "contour":
            _contour(axes, trace)
            continue
        if trace["type"] == "bar":
            drawn = _bar(axes, trace, x, bars.index(id(trace)), len(bars))
        else:
            drawn = _scatter(axes, trace, x)
        if "name" in trace and trace.get("showlegend", True):
            entries.append((trace.get("legendrank", 1000), drawn, _text(trace["name"])))
    if names:
        slanted: Record = {"rotation": 25, "ha": "right"} if len(str(names)) > 100 else {}
        axes.set_xticks(range(len(names)), list(map(_text, names)), **slanted)
    shown = layout.get("showlegend", len(entries) > 1)
    return [entry[1:] for entry in sorted(entries, key=lambda entry: entry[0])] if shown else []


def draw(
    data: list[Record], layout: Record, size: tuple[int, int], to: IO[bytes], form: str, dpi: float
) -> None:
    """Write the image of a figure's traces and layout, of this size in pixels at 100 dpi."""
    data = [t for t in data if t.get("visible", True) is True and t.get("xaxis", "x") == "x"]
    for trace in data:
        if trace["type"] not in ("scatter", "bar", "contour") or not {"x", "y"} <= trace.keys():
            raise InputError(
                f"only scatter, bar and contour traces with x and y can be drawn without a "
                f"browser, not this {trace['type']}: use plotly.io.write_image, with Kaleido"
            )
    with matplotlib.rc_context(_STYLE | {"grid.color": "#e8eaee"}):
        figure = Figure((size[0] / 100, size[1] / 100), layout="constrained")
        axes = figure.subplots()
        for name in "xy":
            if layout.get(f"{name}axis", {}).get("type") == "log":
                axes.set(**{f"{name}scale": "log"})
        entries = _traces(axes, data, layout)
        for shape in layout.get("shapes", ()):
            _shape(axes, shape)
        for note in layout.get("annotations", ()):
            _label(axes, note.get("text", ""), (note.get("x", 0), note.get("y", 0)), "top center")
        for name in "xy":
            _axis(axes, name, layout.get(f"{name}axis", {}))
        axes.spines["left"].set_visible(axes.yaxis.get_visible())
        if any(trace["type"] == "contour" for trace in data):
            axes.grid(False)
        if "xaxis2" in layout:
            _axis(axes.twiny(), "x", layout["xaxis2"])
            figure.axes[-1].xaxis.set_label_position("top")
        axes.set_title(_title(layout))
        if entries:
            columns = max(1, size[0] // (60 + 7 * max(len(label) for _, label in entries)))
            columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))
            place: Record = {"loc": "outside lower center", "ncols": columns, "frameon": False}
            figure.legend(*zip(*entries, strict=True), fontsize=9, **place)
        figure.savefig(to, format=form, dpi=dpi)
