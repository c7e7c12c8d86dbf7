"""Tables in LaTeX, for the package booktabs: a result's rows, and a report's table."""

import textwrap
from itertools import zip_longest
from typing import Any

import pandas as pd

from bellroute.reports.parts import Table

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After the \\ that ends a row, LaTeX would take these for its arguments.
    | {character: f"{{{character}}}" for character in "[*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
    | {"−": "$-$", "–": "--", "±": r"$\pm$", "≥": r"$\geq$", "\N{NO-BREAK SPACE}": "~"}
)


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


def tabular(table: Table) -> str:
    """A `tabular` with intervals below their estimates, and the page's caption as a comment."""
    rows = []
    for row in table.cells:
        rows.append([cell.text.translate(_ESCAPES) for cell in row])
        small = ([rf"\footnotesize {text.translate(_ESCAPES)}" for text in c.below] for c in row)
        rows += map(list, zip_longest(*small, fillvalue=""))
    special = dict.fromkeys(table.prose, "p{10em}") | {"policy": "l"}
    sides = "l" + "".join(special.get(name, "r") for name in table.columns[1:])
    frame = pd.DataFrame(rows, columns=[name.translate(_ESCAPES) for name in table.columns])
    comment = "".join(f"% {line}\n" for line in textwrap.wrap(table.caption, 98))
    return comment + frame.to_latex(index=False, column_format=sides)
