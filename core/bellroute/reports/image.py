"""A Plotly figure of ours, with its user's edits, as Matplotlib draws it for image files."""

import html
import re
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, is_color_like, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bellroute.errors import InputError
from bellroute.reports import plots

_POINTS_A_PIXEL = 0.72
# Below this many pixels, as in a journal's column, print and marks are smaller.
_NARROW = 500
_MARKERS = dict(zip(plots.SYMBOLS, "osD^v*h", strict=True))
_DASHES: dict[str | None, Any] = {None: "-", "solid": "-", "dot": ":", "dash": "--"}
_DASHES |= {"dashdot": "-.", "longdash": (0, (8, 3)), "longdashdot": (0, (8, 2, 1, 2))}
_ERROR_BARS: dict[str, Any] = {"elinewidth": 0.8, "capsize": 2}
_RGB = re.compile(r"rgba?\(([\d.]+),([\d.]+),([\d.]+),?([\d.]*)\)")
_MAIN, _MINOR = ("main",), ("minor",)
# The properties that are drawn, or that only a page has any use for. Any other is refused.
_TRACE = r"type|customdata|name|visible|showlegend|legendgroup|hover.*|x|y"
_BAR = rf"{_TRACE}|marker\.color|error_y\.array(minus)?"
_LINE = r"line\.(color|width|dash)"
_KNOWN = {
    "bar": _BAR,
    "scatter": rf"{_BAR}|{_LINE}|error_x\.array(minus)?|marker\.(size|symbol)|mode|cliponaxis"
    "|text|textposition",
    "contour": rf"{_TRACE}|z|zmin|zmax|colorbar\.title\.text",
    "line": rf"type|layer|[xy](0|1|ref)|{_LINE}",
    "rect": r"type|layer|[xy](0|1|ref)|line\.width|fillcolor|opacity",
}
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


def _require(drawable: object, edit: str) -> None:
    if not drawable:
        raise InputError(
            f"{edit} cannot be drawn without a browser. Edit the figure from "
            "plot().to_matplotlib() instead, or use plotly.io.write_image, with Kaleido"
        )


def _properties(values: plots.Spec, prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        yield from _properties(value, f"{prefix}{key}.") if type(value) is dict else [prefix + key]


def _require_known(part: Any, what: str) -> None:
    for name in _properties(part.to_plotly_json()):
        _require(re.fullmatch(_KNOWN.get(part.type, ""), name), f"this {what}'s {name}")


def _text(label: str | None) -> str:
    """What Plotly shows for a label. Here a bare dollar sign would start mathematics."""
    return html.unescape((label or "").replace("<br>", "\n")).replace("$", r"\$")


def _colour(value: Any) -> str:
    if found := _RGB.fullmatch(str(value).replace(" ", "")):
        red, green, blue = (min(float(part) / 255, 1) for part in found.groups()[:3])
        return to_hex((red, green, blue, min(float(found[4] or 1), 1)), keep_alpha=True)
    _require(isinstance(value, str) and is_color_like(value), f"the colour {value!r}")
    return str(value)


def _line(line: Any, scale: float = 1) -> dict[str, Any]:
    _require(line.dash in _DASHES, f"the dash {line.dash!r}")
    width = (2 if line.width is None else line.width) * scale * _POINTS_A_PIXEL
    return {"color": _colour(line.color or plots.INK), "lw": width, "ls": _DASHES[line.dash]}


def _numbers(trace: Any, side: str) -> tuple[Any, Any]:
    bars = trace[f"error_{side}"]
    reach = [each for each in (bars.arrayminus, bars.array) if each is not None]
    return np.array(trace[side], float), np.abs(np.array(reach, float)) if reach else None


def _scatter(axes: Axes, trace: Any, narrow: bool) -> Any:
    (x, x_error), (y, y_error), marker = _numbers(trace, "x"), _numbers(trace, "y"), trace.marker
    shape, hollow, _ = str(marker.symbol).partition("-open")
    _require(shape in _MARKERS, f"this trace's marker {marker.symbol!r}")
    _require(np.isscalar(marker.size), f"the marker size {marker.size!r}")
    scale, shade = 0.7 if narrow else 1, _colour(marker.color)
    style: dict[str, Any] = {"color": shade, "ls": "none"}
    style |= _line(trace.line, scale) if "lines" in trace.mode else {}
    style |= {"marker": _MARKERS[shape] * ("markers" in trace.mode), "mfc": shade, "mec": shade}
    style |= {"ms": marker.size * scale * _POINTS_A_PIXEL * 0.85}
    if narrow and trace.customdata == _MINOR:
        style |= dict.fromkeys(("color", "mfc", "mec"), "#b4bac4")
        style |= {"marker": "o", "ms": 2.5, "lw": _POINTS_A_PIXEL, "zorder": 1.9}
    fill: Any = {
        "fillstyle": "none" if hollow else "full",
        "clip_on": trace.cliponaxis is not False,
    }
    (line,) = axes.plot(x, y, **style, **fill)
    axes.errorbar(x, y, y_error, x_error, fmt="none", ecolor=style["color"], **_ERROR_BARS)
    _require(type(trace.text) is type(trace.textposition) is not str, "this trace's text")
    for text, where, *at in zip(trace.text or (), trace.textposition or (), x, y, strict=False):
        right, up = ("right" in where) - ("left" in where), ("top" in where) - ("bottom" in where)
        place: Any = {"xytext": (4 * right, 4 * up), "textcoords": "offset points"}
        place |= {"ha": ("center", "left", "right")[right], "va": ("center", "bottom", "top")[up]}
        axes.annotate(_text(text), tuple(at), fontsize=8, in_layout=False, **place)
    return line


def _contour(axes: Axes, trace: Any) -> None:
    shades = LinearSegmentedColormap.from_list("", plots.SHADING)
    grid = trace.x, trace.y, np.array(trace.z)
    # As vectors, smooth shading shows seams in PDF viewers and makes an SVG huge.
    mesh = axes.pcolormesh(*grid, cmap=shades, shading="gouraud", rasterized=True)
    mesh.set_clim(trace.zmin, trace.zmax)
    bar = axes.figure.colorbar(mesh, label=_text(trace.colorbar.title.text), aspect=30, pad=0.03)
    axes.grid(False)
    if np.ptp(grid[2]):
        style: Any = {"colors": plots.colour("entangled"), "linewidths": 0.5}
        axes.clabel(axes.contour(*grid, bar.get_ticks()[1:], **style), fontsize=7)


def _traces(axes: Axes, traces: list[Any], narrow: bool) -> dict[str, Any]:
    """Draw the traces, and return the legend's entries."""
    bars, entries = [id(trace) for trace in traces if trace.type == "bar"], dict[str, Any]()
    for trace in traces:
        _require(trace.customdata in (_MAIN, _MINOR), "an added trace")
        _require_known(trace, "trace")
        name = "others" if narrow and trace.customdata == _MINOR else _text(trace.name)
        if trace.type == "bar":
            (y, error), width, shade = _numbers(trace, "y"), 0.8 / len(bars), trace.marker.color
            x = np.add(trace.x, width * (bars.index(id(trace)) + 0.5) - 0.4)
            drawn = axes.bar(x, y, width, color=_colour(shade), yerr=error, error_kw=_ERROR_BARS)
        elif trace.type == "scatter":
            drawn = _scatter(axes, trace, narrow)
        else:
            _contour(axes, trace)
            continue
        if name and trace.showlegend is not False:
            entries.setdefault(name, drawn)
    return entries


def _shape(axes: Axes, shape: Any) -> None:
    """A line across the plot, or shading with no border."""
    _require_known(shape, "shape")
    x, y = (shape.x0, shape.x1), (shape.y0, shape.y1)
    wide, tall = shape.xref != "x" and x == (0, 1), shape.yref != "y" and y == (0, 1)
    if shape.type == "line":
        (at, end), across = (y, axes.axhline) if wide else (x, axes.axvline)
        _require(wide != tall and at == end, "this shape")
        across(at, zorder=1.8, **_line(shape.line))
        return
    _require(
        shape.xref == "x" and (tall or shape.yref == "y") and shape.line.width == 0, "this shape"
    )
    fill: Any = {"color": _colour(shape.fillcolor), "alpha": shape.opacity, "linewidth": 0}
    if tall:
        axes.axvspan(*x, **fill)
    else:
        axes.fill_between(x, *y, **fill)


def _axis(axes: Axes, side: str, axis: Any) -> None:
    drawn, log = getattr(axes, f"{side}axis"), axis.type == "log"
    drawn.set_label_text(_text(axis.title.text), wrap=True)
    if axis.ticktext is not None:
        drawn.set_ticks(axis.tickvals, list(map(_text, axis.ticktext)))
        drawn.grid(False)
        letters = len(axis.ticktext) * max(map(len, axis.ticktext))
        if side == "x" and letters > 0.11 * axes.figure.bbox.width:
            axes.tick_params("x", labelrotation=35, labelrotation_mode="xtick")
    if axis.tickformat == ".0%":
        drawn.set_major_formatter(PercentFormatter(1))
    if axis.range or (axis.rangemode == "tozero" and not log):
        ends = [10**end if log and end is not None else end for end in axis.range or (0, None)]
        axes.set(**{f"{side}lim": ends})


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


def draw(source: Any, width: float, height: float) -> Figure:
    """A Plotly figure at this size in pixels, 100 to the inch. No edit to its content is lost."""
    layout, narrow = source.layout, width < _NARROW
    _require(not layout.annotations, "an annotation")
    with matplotlib.rc_context(STYLE | ({"font.size": 8} if narrow else {})):
        figure = Figure((width / 100, height / 100), dpi=100, layout="constrained")
        axes = figure.subplots()
        axes.grid()
        axes.set(**{f"{side}scale": "log" for side in "xy" if layout[f"{side}axis"].type == "log"})
        entries = _traces(axes, [t for t in source.data if t.visible in (None, True)], narrow)
        for shape in layout.shapes:
            _shape(axes, shape)
        _axis(axes, "x", layout.xaxis)
        _axis(axes, "y", layout.yaxis)
        axes.set_title(_text(layout.title.text), wrap=True)
        if layout.showlegend is not False:
            _legend(figure, entries)
    return figure
