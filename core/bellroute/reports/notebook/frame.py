"""A result's numbers as a pandas table."""

from typing import Any

import pandas as pd

from bellroute.presentable import Presentable
from bellroute.reports.kinds import rows


class Frame(pd.DataFrame):
    """A DataFrame whose LaTeX compiles: by default pandas leaves `_`, `%` and `&` unescaped."""

    @property
    def _constructor(self) -> type["Frame"]:
        return Frame

    def to_latex(self, *args: Any, **options: Any) -> Any:
        """As in pandas, but escaped, with a dash for a missing value and no row numbers."""
        numbered = self.index.names == [None] and pd.api.types.is_integer_dtype(self.index)
        defaults: dict[str, Any] = {"escape": True, "na_rep": "--", "index": not numbered}
        return super().to_latex(*args, **defaults | options)


def frame_of(result: Presentable) -> Frame:
    """The rows of the result's CSV file."""
    return Frame(rows(result))
