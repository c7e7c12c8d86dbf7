"""A Plotly figure that saves itself without a browser, with the edits that its user made."""

import html
import io
import json
import os
import re
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal, get_args

import matplotlib.figure
import plotly.graph_objects as go
from matplotlib.colors import is_color_like, to_hex
from plotly.io.json import to_json_plotly

from bellroute import versioned
from bellroute.errors import InputError, require
from bellroute.reports.image import STYLE, draw
from bellroute.reports.interactive import specification
from bellroute.reports.plots import INK, Area, Axis, Bars, Dash, Guide, Mark, Plot, Series

_BAR = ("visible", "name", "showlegend", "marker.color")
_SCATTER = (*_BAR, "marker.size", "line.color", "line.width", "line.dash")
_FOLLOWED = {"contour": ("visible",), "bar": _BAR, "scatter": _SCATTER}
_RGB = re.compile(r"rgba?\(([\d.]+),([\d.]+),([\d.]+),?([\d.]*)\)")
_FORMATS = ("pdf", "svg", "png", "jpg", "jpeg", "webp", "eps")


def _require(drawable: bool, edit: str) -> None:
    if not drawable:
        raise InputError(
            f"{edit} cannot be drawn without a browser. Edit the figure from "
            "plot().to_matplotlib() instead, or use plotly.io.write_image, with Kaleido"
        )


def plain(text: str | None) -> str:
    """The text that Plotly shows for this label."""
    return html.unescape((text or "").replace("<br>", "\n"))


def _colour(value: Any) -> str:
    if found := _RGB.fullmatch(str(value).replace(" ", "")):
        red, green, blue = (min(float(part) / 255, 1) for part in found.groups()[:3])
        return to_hex((red, green, blue, min(float(found[4] or 1), 1)), keep_alpha=True)
    _require(isinstance(value, str) and is_color_like(value), f"the colour {value!r}")
    return str(value)


def _number(value: Any, what: str) -> float:
    _require(isinstance(value, Real), f"the {what} {value!r}")
    return float(value)


def _dash(line: Any) -> Any:
    _require(line.dash in (None, *get_args(Dash)), f"the dash {line.dash!r}")
    return line.dash or "solid"


def _mark(mark: Mark, trace: Any) -> Mark:
    if not isinstance(mark, Series | Bars):
        return mark
    name = "" if trace.showlegend is False else plain(trace.name)
    shade = _colour(trace.marker.color)
    if isinstance(mark, Bars):
        return replace(mark, name=name, colour=shade)
    return replace(
        mark,
        name=name,
        colour=_colour(trace.line.color) if mark.line else shade,
        marker_colour=shade,
        line=mark.line and _dash(trace.line),
        width=_number(trace.line.width, "line width"),
        size=_number(trace.marker.size, "marker size"),
    )


def _guide(shape: Any) -> Guide:
    """The line that `add_hline` or `add_vline` made."""
    side: Literal["x", "y"] = "x" if shape.xref == "x" else "y"
    along, at, line = "y" if side == "x" else "x", shape[f"{side}0"], shape.line
    made = {"type": "line", f"{side}ref": side, f"{side}0": at, f"{side}1": at}
    made |= {f"{along}ref": f"{along} domain", f"{along}0": 0, f"{along}1": 1}
    _require(shape == go.layout.Shape(made, line=line.to_plotly_json() or None), "this shape")
    width = 2 if line.width is None else line.width
    return Guide(side, _number(at, "position"), _dash(line), _colour(line.color or INK), width)


def _axis(axis: Axis, layout: Any) -> Axis:
    log = layout.type == "log"
    ends = layout.range and tuple(10**e if log and e is not None else e for e in layout.range)
    return replace(axis, title=plain(layout.title.text), log=log, range=ends)


def restyled(plot: Plot, figure: go.Figure) -> Plot:
    """The plot as the figure now shows it. An edit to its content that would be lost is refused."""
    fresh, layout = go.Figure(specification(plot)), figure.layout
    kinds = [trace.type for trace in figure.data]
    _require(kinds == [trace.type for trace in fresh.data], "an added or removed trace")
    _require(not layout.annotations, "an annotation")
    own = len(fresh.layout.shapes)
    _require(layout.shapes[:own] == fresh.layout.shapes, "an edited shape")
    for original, trace in zip(fresh.data, figure.data, strict=True):
        original.update({key: trace[key] for key in _FOLLOWED[trace.type]})
        was, now = (json.loads(to_json_plotly(each)) for each in (original, trace))
        edited = sorted(key for key in was | now if was.get(key) != now.get(key))
        _require(not edited, f"this change to a trace's {' and '.join(edited)}")
    marks, traces = list[Mark](), iter(figure.data)
    for mark in plot.marks:
        if isinstance(mark, Area | Guide):
            marks.append(mark)
        elif (trace := next(traces)).visible in (None, True):
            marks.append(_mark(mark, trace))
    marks += map(_guide, layout.shapes[own:])
    return replace(plot, x=_axis(plot.x, layout.xaxis), y=_axis(plot.y, layout.yaxis), marks=marks)


class Figure(go.Figure):  # type: ignore[misc]
    """A Plotly figure whose images Matplotlib draws from the same plot: Kaleido needs Chrome."""

    _plot: Plot

    def __reduce__(self) -> tuple[Any, ...]:
        return (*super().__reduce__(), {"_plot": self._plot})

    def to_matplotlib(
        self, width: int | None = None, height: int | None = None
    ) -> matplotlib.figure.Figure:
        """The plot in Matplotlib, as this figure has been restyled."""
        layout, title = self.layout, plain(self.layout.title.text)
        size = width or layout.width or 700, height or layout.height or 500
        return draw(restyled(self._plot, self), *size, title, layout.showlegend is not False)

    def to_image(
        self,
        format: str | None = None,
        width: int | None = None,
        height: int | None = None,
        scale: float | None = None,
        validate: bool = True,
    ) -> bytes:
        """The image's bytes. Sizes are in pixels, 100 to the inch; `scale` multiplies a PNG's."""
        format, stream = (format or "png").lower(), io.BytesIO()
        require(format in _FORMATS, "format", f"one of {', '.join(_FORMATS)}", format)
        with matplotlib.rc_context(STYLE):
            self.to_matplotlib(width, height).savefig(stream, format=format, dpi=100 * (scale or 3))
        return stream.getvalue()

    def write_image(self, file: Any, format: str | None = None, **options: Any) -> None:
        """Write the image to a binary stream, or to a path whose suffix gives the format."""
        if not isinstance(file, str | os.PathLike):
            file.write(self.to_image(format, **options))
            return
        image = self.to_image(format or Path(file).suffix[1:] or "a name with no suffix", **options)
        with versioned.replacing(file, binary=True) as stream:
            stream.write(image)


def figure_of(plot: Plot) -> Figure:
    figure = Figure(specification(plot))
    figure.layout.height, figure._plot = plot.height, plot
    return figure
