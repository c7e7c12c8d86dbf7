"""What every page shares: one stylesheet, safe figures, and Plotly inlined to work offline.

A page is a template in `templates/` that extends `base.html`:

    {% extends "base.html" %}
    {% block title %}The frontier{% endblock %}
    {% block content %}<h2>Wait</h2> <p>{{ wait | interval(2) }}</p> {{ plot }}{% endblock %}

and a function that renders it:

    line = {"x": xs, "y": ys, "name": name, "line": {"color": colour(name)}}
    plot = figure({"data": [line], "layout": {"xaxis": axis("Split")}}, "Wait against split")
    page = render("frontier.html", wait=wait, plot=plot)

Pass users' text as it is: templates escape it, and so does `figure`. The functions of
`bellroute.reports.numbers` and `colour` are also filters. `templates/style.css` describes
the classes that a page may use. A page can load nothing: its content security policy forbids it.
"""

import html
import zlib
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata, resources
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from pydantic_core import to_json

from bellroute.reports.numbers import count, ends, interval, number, percent

__all__ = [
    "axis",
    "colour",
    "colours",
    "count",
    "ends",
    "figure",
    "interval",
    "number",
    "percent",
    "render",
]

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
_THEME = {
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


def axis(title: str, **options: object) -> dict[str, object]:
    """The layout of an axis with this title."""
    return {"title": {"text": title}, **options}


def _plain(value: Any) -> Any:
    """A figure's data with every string made literal for Plotly, which reads labels as HTML."""
    if isinstance(value, Markup):
        return str(value)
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


def figure(plot: Any, description: str = "", height: int = 420) -> Markup:
    """A Plotly figure, or a dict of its `data` and `layout`, as HTML in the pages' theme.

    Every string is shown literally, with a newline as a line break. Only `Markup`,
    `hovertemplate` and `texttemplate` are read as Plotly's markup, so those must refer to users'
    text (`%{fullData.name}`, `%{text}`) and never hold it. `description` is for screen readers.
    """
    parts = plot if isinstance(plot, Mapping) else plot.to_plotly_json()
    layout = {**parts.get("layout", {}), "template": _THEME}
    data = to_json(_plain({"data": parts["data"], "layout": layout}), inf_nan_mode="null")
    # Without "<", nothing inside a script element can end it.
    text = Markup(data.decode().replace("<", "\\u003c"))
    return Markup(
        '<div class="plot" role="figure" aria-label="{}" style="height:{}px"></div>'
        '<script type="application/json" data-figure="plotly">{}</script>'
    ).format(description, height, text)


@cache
def _plotly() -> Markup:
    bundle = resources.files("plotly") / "package_data" / "plotly.min.js"
    return Markup(bundle.read_text(encoding="utf-8"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("bellroute.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # Jinja's own `count` is another name for `length`, which stays.
    environment.filters |= {f.__name__: f for f in (colour, count, ends, interval, number, percent)}
    environment.globals |= {
        "figure": figure,
        "plotly": _plotly,
        "version": metadata.version("bellroute"),
    }
    return environment


def render(template: str, /, **context: object) -> str:
    """A whole page. Plotly is inlined once, and only if the page has a figure."""
    page = _environment().get_template(template).render(context)
    # A file name that is not UTF-8 arrives with surrogates, which no page can hold.
    return page.encode(errors="replace").decode()
