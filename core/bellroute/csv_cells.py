"""Users' text in CSV files."""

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
