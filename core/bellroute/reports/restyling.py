"""A user's edits to a Plotly figure, read back into the description of its plot."""

import html
import json
import re
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, get_args

import plotly.graph_objects as go
from matplotlib.colors import is_color_like, to_hex
from plotly.io.json import to_json_plotly

from bellroute.errors import InputError
from bellroute.reports.interactive import specification
from bellroute.reports.plots import INK, Area, Axis, Bars, Dash, Guide, Mark, Plot, Series

_BAR = ("visible", "name", "showlegend", "marker.color")
_SCATTER = (*_BAR, "marker.size", "line.color", "line.width", "line.dash")
_FOLLOWED = {"contour": ("visible",), "bar": _BAR, "scatter": _SCATTER}
_RGB = re.compile(r"rgba?\(([\d.]+),([\d.]+),([\d.]+),?([\d.]*)\)")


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
