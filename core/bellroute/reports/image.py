"""A plot as Matplotlib draws it, for image files."""

from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bellroute.reports import plots
from bellroute.reports.plots import Axis, Plot, Values, error_bars

_POINTS_A_PIXEL = 0.72
# Below this many pixels, as in a journal's column, print and marks are smaller.
_NARROW = 500
_MARKERS = "osD^v*h"
_DASHES: dict[str | None, Any] = {None: "none", "solid": "-", "dot": ":", "dash": "--"}
_DASHES |= {"dashdot": "-.", "longdash": (0, (8, 3)), "longdashdot": (0, (8, 2, 1, 2))}
_ERROR_BARS: dict[str, Any] = {"elinewidth": 0.8, "capsize": 2}
STYLE: Any = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": plots.GRID,
    "text.parse_math": True,
    # Journals refuse Type 3 fonts, and text that stays text can be searched and edited.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "text.usetex": False,
}


def _literal(text: str) -> str:
    """A bare dollar sign would start mathematics."""
    return text.encode(errors="replace").decode().replace("$", r"\$")


def _numbers(values: Values) -> tuple[Any, Any]:
    means, *reach = np.array(error_bars(values), float)
    return means, None if np.isnan(reach).all() else np.abs(reach)


def _series(axes: Axes, series: plots.Series) -> Any:
    (x, x_error), (y, y_error) = _numbers(series.x), _numbers(series.y)
    (line,) = axes.plot(
        x,
        y,
        color=series.colour,
        linestyle=_DASHES[series.line],
        linewidth=series.width * _POINTS_A_PIXEL,
        marker="" if series.marker is None else _MARKERS[series.marker % len(_MARKERS)],
        markersize=series.size * _POINTS_A_PIXEL * 0.85,
        markerfacecolor=series.marker_colour or series.colour,
        markeredgecolor=series.marker_colour or series.colour,
        fillstyle="none" if series.hollow else "full",
        clip_on=not series.labels,
    )
    axes.errorbar(x, y, y_error, x_error, fmt="none", ecolor=series.colour, **_ERROR_BARS)
    for (text, right, up), *at in zip(series.labels, x, y, strict=False):
        place: Any = {"xytext": (4 * right, 4 * up), "textcoords": "offset points"}
        place |= {"ha": ("center", "left", "right")[right], "va": ("center", "bottom", "top")[up]}
        axes.annotate(_literal(text), tuple(at), fontsize=8, in_layout=False, **place)
    return line


def _narrow(series: plots.Series) -> plots.Series:
    if series.minor:
        grey: Any = {"colour": "#b4bac4", "marker_colour": None}
        return replace(series, name="others", marker=0, size=4, width=1, **grey)
    return replace(series, size=0.7 * series.size, width=0.7 * series.width)


def _surface(axes: Axes, surface: plots.Surface) -> None:
    shades = LinearSegmentedColormap.from_list("", plots.SHADING)
    grid = surface.x, surface.y, np.array(surface.z)
    # As vectors, smooth shading shows seams in PDF viewers and makes an SVG huge.
    mesh = axes.pcolormesh(*grid, cmap=shades, shading="gouraud", rasterized=True)
    mesh.set_clim(0, surface.most)
    axes.figure.colorbar(mesh, label=_literal(surface.name), aspect=30, pad=0.03)
    axes.grid(False)
    if np.ptp(grid[2]):
        levels = mesh.colorbar.get_ticks()[1:] if mesh.colorbar else None
        lines = axes.contour(*grid, levels, colors=plots.colour("entangled"), linewidths=0.5)
        axes.clabel(lines, fontsize=7)


def _marks(axes: Axes, plot: Plot) -> dict[str, Any]:
    """Draw the marks, and return the legend's entries."""
    bars, entries = [id(m) for m in plot.marks if isinstance(m, plots.Bars)], dict[str, Any]()
    for mark in plot.marks:
        match mark:
            case plots.Series():
                entries.setdefault(mark.name, _series(axes, mark))
            case plots.Bars(name, values, shade):
                (y, error), width = _numbers(values), 0.8 / len(bars)
                x = np.arange(len(y)) + width * (bars.index(id(mark)) + 0.5) - 0.4
                entries[name] = axes.bar(x, y, width, color=shade, yerr=error, error_kw=_ERROR_BARS)
            case plots.Surface():
                _surface(axes, mark)
            case plots.Area(across, None, shade, opacity):
                axes.axvspan(*across, color=shade, alpha=opacity, linewidth=0)
            case plots.Area(across, (low, high), shade, opacity):
                axes.fill_between(across, low, high, color=shade, alpha=opacity, linewidth=0)
            case plots.Guide(side, at, dash, shade, width):
                across_plot = axes.axvline if side == "x" else axes.axhline
                across_plot(at, color=shade, lw=width * _POINTS_A_PIXEL, linestyle=_DASHES[dash])
    return {_literal(name): drawn for name, drawn in entries.items() if name}


def _axis(axes: Axes, side: str, axis: Axis) -> None:
    drawn = getattr(axes, f"{side}axis")
    drawn.set_label_text(_literal(axis.title), wrap=True)
    if axis.ticks:
        drawn.set_ticks(list(axis.ticks), list(map(_literal, axis.ticks.values())))
        drawn.grid(False)
        letters = len(axis.ticks) * max(map(len, axis.ticks.values()))
        if side == "x" and letters > 0.11 * axes.figure.bbox.width:
            axes.tick_params("x", labelrotation=35, labelrotation_mode="xtick")
    if axis.percent:
        drawn.set_major_formatter(PercentFormatter(1))
    if axis.range or axis.from_zero:
        axes.set(**{f"{side}lim": axis.range or (0, None)})


def _legend(figure: Figure, entries: dict[str, Any]) -> None:
    """Below the plot, in as many columns as fit. A narrow figure gets smaller print."""
    style: Any = {"loc": "outside lower center", "frameon": False, "columnspacing": 1}
    style |= {"fontsize": 9, "handletextpad": 0.4, "borderpad": 0}
    if figure.bbox.width < _NARROW:
        style |= {"fontsize": 7, "handlelength": 1.4, "columnspacing": 0.6, "labelspacing": 0.3}
    for columns in range(min(len(entries), 5), 0, -1):
        legend = figure.legend(entries.values(), entries.keys(), ncols=columns, **style)
        if columns == 1 or legend.get_window_extent().width < 0.99 * figure.bbox.width:
            return
        legend.remove()


def draw(plot: Plot, width: float, height: float, title: str, legend: bool) -> Figure:
    """The plot at this size in pixels, 100 to the inch."""
    if narrow := width < _NARROW:
        marks = [_narrow(mark) if isinstance(mark, plots.Series) else mark for mark in plot.marks]
        plot = replace(plot, marks=sorted(marks, key=lambda mark: not vars(mark).get("minor")))
    with matplotlib.rc_context(STYLE | ({"font.size": 8} if narrow else {})):
        figure = Figure((width / 100, height / 100), dpi=100, layout="constrained")
        axes = figure.subplots()
        axes.grid()
        axes.set(xscale="log" if plot.x.log else "linear", yscale="log" if plot.y.log else "linear")
        entries = _marks(axes, plot)
        _axis(axes, "x", plot.x)
        _axis(axes, "y", plot.y)
        axes.set_title(_literal(title), wrap=True)
        if legend:
            _legend(figure, entries)
    return figure
