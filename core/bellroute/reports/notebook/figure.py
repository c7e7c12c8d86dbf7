"""A Plotly figure that saves itself without a browser."""

import io
import os
from pathlib import Path
from typing import Any

import plotly.graph_objects as go

from bellroute import versioned
from bellroute.errors import require
from bellroute.presentable import Presentable
from bellroute.reports.kinds import describe
from bellroute.reports.parts import Plot
from bellroute.reports.plots import specification

_FORMATS = ("pdf", "svg", "png", "jpg", "jpeg", "webp", "eps")


class Figure(go.Figure):  # type: ignore[misc]
    """A Plotly figure whose images are drawn by Matplotlib, since Kaleido needs Chrome."""

    def to_image(
        self,
        format: str | None = None,
        width: int | None = None,
        height: int | None = None,
        scale: float | None = None,
        validate: bool = True,
    ) -> bytes:
        """The image's bytes. Sizes are in pixels, 100 to the inch; `scale` multiplies a PNG's."""
        from bellroute.reports.notebook.image import draw

        format = (format or "png").lower()
        require(format in _FORMATS, "format", f"one of {', '.join(_FORMATS)}", format)
        size = (width or self.layout.width or 700, height or self.layout.height or 500)
        data, stream = [trace.to_plotly_json() for trace in self.data], io.BytesIO()
        draw(data, self.layout.to_plotly_json(), size, stream, format, 100 * (scale or 3))
        return stream.getvalue()

    def write_image(self, file: Any, format: str | None = None, **options: Any) -> None:
        """Write the image to a binary stream, or to a path whose suffix gives the format."""
        if not isinstance(file, str | os.PathLike):
            file.write(self.to_image(format, **options))
            return
        image = self.to_image(format or Path(file).suffix[1:] or "a name with no suffix", **options)
        with versioned.replacing(file, binary=True) as stream:
            stream.write(image)


def figure_of(result: Presentable, name: str | None) -> Figure:
    """One of the plots on a result's page."""
    plot = describe(result).find(Plot, name)
    return Figure(specification(plot)).update_layout(height=plot.height)  # type: ignore[no-any-return]
