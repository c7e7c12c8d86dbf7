"""What every result can do: be stored, plotted, tabulated and shown in a notebook."""

import importlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, cast

from typing_extensions import TypeVar

from bellroute import __version__, versioned

if TYPE_CHECKING:
    import pandas
    import plotly.graph_objects

_Item = TypeVar("_Item", default=str)


def _reports(module: str) -> Any:
    """Reports are drawn from results and load plotting libraries, so they are imported on use."""
    return importlib.import_module(f"bellroute.reports.{module}")


class Worded(Generic[_Item]):
    """A result's attribute that is its facts in sentences, such as `finding = Worded()`.

    The function of the same name in the result's report module composes them. They are written to
    the result's JSON for its readers, and never read back.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Presentable | None", owner: type) -> tuple[_Item, ...]:
        if result is None:
            return cast(Any, self)  # type: ignore[no-any-return]
        # A file that lacks the facts keeps its sentences.
        if self._name in (stored := getattr(result, "stored_sentences", {})):
            return tuple(stored[self._name])
        return tuple(getattr(_reports("kinds").module_of(result), self._name)(result))


@dataclass(frozen=True, kw_only=True, repr=False)
class Presentable:
    """Base of every result. A subclass has `format` and `format_version`, and a row in `KINDS`.

    Attributes:
        bellroute_version: The version that made the result; None if its file does not say.
    """

    bellroute_version: str | None = field(default=__version__, compare=False, repr=False)

    def plot(self, name: str | None = None) -> "plotly.graph_objects.Figure":
        """The main figure, or the one of this name. Its `write_image` needs no browser."""
        plot = _reports("kinds").describe(self).find(_reports("plots").Plot, name)
        return _reports("figure").Figure(plot.spec()).update_layout(height=plot.height)

    def to_frame(self) -> "pandas.DataFrame":
        """The numbers as a pandas table, whose `to_latex` escapes text."""
        return cast("pandas.DataFrame", _reports("latex").Frame(_reports("kinds").rows(self)))

    def save(self, path: str | os.PathLike[str], name: str | None = None) -> Path:
        """Write the kind of file that the path's suffix names, and return the path.

        Args:
            path: `.pdf`, `.svg` or `.png` for a figure, `.tex` for a table, `.csv` or `.parquet`
                for the rows of `to_frame`, `.html` for the page, or `.json` for the whole result.
            name: Which figure or table, if not the main one.
        """
        return cast(Path, _reports("files").save(self, Path(path), name))

    def to_json(self) -> str:
        """The result as `--json` prints it."""
        return versioned.to_json(self._as_data())

    def _as_data(self) -> dict[str, Any]:
        worded = [name for name, each in vars(type(self)).items() if isinstance(each, Worded)]
        return {**versioned.to_data(self), **{name: getattr(self, name) for name in worded}}

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a result from its JSON file."""
        return versioned.load(path, cls)

    def __repr__(self) -> str:
        return cast(str, _reports("kinds").as_text(self))

    def _repr_html_(self) -> str:
        return cast(str, _reports("html").fragment(self))
