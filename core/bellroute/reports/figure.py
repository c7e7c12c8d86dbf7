"""A Plotly figure that saves itself without a browser."""

import html
import io
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.figure
import plotly.graph_objects as go

from bellroute import versioned
from bellroute.errors import InputError, require
from bellroute.reports.image import STYLE, draw
from bellroute.reports.interactive import specification
from bellroute.reports.plots import Axis, Plot

_FORMATS = ("pdf", "svg", "png", "jpg", "jpeg", "webp", "eps")


def _title(owner: Any) -> str:
    return html.unescape((owner.title.text or "").replace("<br>", "\n"))


def _restyled(axis: Axis, layout: Any) -> Axis:
    log = layout.type == "log"
    ends = layout.range and tuple(10**e if log and e is not None else e for e in layout.range)
    return replace(axis, title=_title(layout), log=log, range=ends)


def _content(figure: go.Figure) -> Any:
    drawn = {key: figure.layout[key] for key in ("shapes", "annotations")}
    return go.Figure(figure.data, drawn).to_json()


class Figure(go.Figure):  # type: ignore[misc]
    """A Plotly figure whose images Matplotlib draws from the same plot: Kaleido needs Chrome."""

    _plot: Plot

    def __reduce__(self) -> tuple[Any, ...]:
        return (*super().__reduce__(), {"_plot": self._plot})

    def to_matplotlib(
        self, width: int | None = None, height: int | None = None
    ) -> matplotlib.figure.Figure:
        """The plot in Matplotlib, with this figure's titles, ranges and log axes."""
        plot, layout = self._plot, self.layout
        if _content(self) != _content(figure_of(plot)):
            raise InputError(
                "edited traces, shapes and annotations need a browser to be drawn. Edit the "
                "figure from plot().to_matplotlib() instead, or use plotly.io.write_image, with "
                "Kaleido"
            )
        x, y = _restyled(plot.x, layout.xaxis), _restyled(plot.y, layout.yaxis)
        size = width or layout.width or 700, height or layout.height or 500
        return draw(replace(plot, x=x, y=y), *size, _title(layout), layout.showlegend is not False)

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
    """A plot as a Plotly figure."""
    figure = Figure(specification(plot))
    figure.layout.height, figure._plot = plot.height, plot
    return figure
