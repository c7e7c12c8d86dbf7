"""A report's table as LaTeX, for the package booktabs."""

import textwrap
from collections.abc import Iterable

from bellroute.reports.parts import Table

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After the \\ that ends a row, LaTeX would take these for its arguments.
    | {character: f"{{{character}}}" for character in "[*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "}
    | {"−": "$-$", "–": "--", "±": r"$\pm$", "≥": r"$\geq$", "\N{NO-BREAK SPACE}": "~"}
)


def _row(cells: Iterable[str], size: str = "") -> str:
    return " & ".join(size * bool(cell) + cell.translate(_ESCAPES) for cell in cells) + r" \\"


def tabular(table: Table) -> str:
    """A `tabular` to put in a table of your own. Intervals go below their estimates.

    The page's caption comes first, as a comment, for your own to draw on.
    """
    sides = (
        "p{10em}" if name in table.prose and name != "policy" else "r" for name in table.columns
    )
    left = ["l" if not n or table.columns[n] == "policy" else s for n, s in enumerate(sides)]
    lines = [
        *(f"% {line}" for line in textwrap.wrap(table.caption, 98)),
        rf"\begin{{tabular}}{{{''.join(left)}}}",
        r"\toprule",
        _row(table.columns),
        r"\midrule",
    ]
    for row in table.cells:
        lines.append(_row(cell.text for cell in row))
        for depth in range(max(len(cell.below) for cell in row)):
            below = ("".join(cell.below[depth : depth + 1]) for cell in row)
            lines.append(_row(below, r"\footnotesize "))
    return "\n".join((*lines, r"\bottomrule", r"\end{tabular}", ""))
