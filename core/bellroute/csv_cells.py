"""Users' text in CSV files."""

import csv
import os
from collections.abc import Iterable

from bellroute.versioned import replacing

# Spreadsheets in some locales also start a formula with the full-width forms.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def text_cell(value: str) -> str:
    """Text that a spreadsheet will not run as a formula. For text only, never for numbers.

    Risky text gets a leading apostrophe. So does text that already starts with one, which lets
    `cell_text` undo this exactly.
    """
    risky = value.startswith(("'", "\t", "\r", "\n")) or value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if risky else value


def cell_text(cell: str) -> str:
    """The text that `text_cell` was given."""
    return cell.removeprefix("'")


def write_csv(
    path: str | os.PathLike[str], header: Iterable[str], rows: Iterable[Iterable[object]]
) -> None:
    """Write a table in one step, with `text_cell` applied to all its text."""
    with replacing(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([text_cell(c) if isinstance(c, str) else c for c in row] for row in rows)
