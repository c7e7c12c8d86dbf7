"""A Plotly figure that saves itself without a browser, with the edits that its user made."""

import io
import os
from pathlib import Path
from typing import Any

import matplotlib.figure
import plotly.graph_objects as go

from bellroute import versioned
from bellroute.errors import require
from bellroute.reports.image import STYLE, draw

_FORMATS = ("pdf", "svg", "png", "jpg", "jpeg", "webp", "eps")


class Figure(go.Figure):  # type: ignore[misc]
    """A Plotly figure whose images Matplotlib draws: Kaleido needs Chrome."""

    def to_matplotlib(
        self, width: int | None = None, height: int | None = None
    ) -> matplotlib.figure.Figure:
        """The plot in Matplotlib, as this figure has been restyled."""
        return draw(self, width or self.layout.width or 700, height or self.layout.height or 500)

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
