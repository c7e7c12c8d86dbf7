"""A Plotly figure that saves itself without a browser."""

import io
import os
from pathlib import Path
from typing import Any

import matplotlib.figure
import plotly.graph_objects as go

from bellroute import versioned
from bellroute.errors import require
from bellroute.reports.image import STYLE, draw
from bellroute.reports.interactive import specification
from bellroute.reports.plots import Plot
from bellroute.reports.restyling import plain, restyled

_FORMATS = ("pdf", "svg", "png", "jpg", "jpeg", "webp", "eps")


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
