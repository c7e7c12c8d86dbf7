"""A report in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from bellroute.presentable import Presentable
from bellroute.reports.kinds import describe
from bellroute.reports.parts import Cell, Command, Heading, Part, Points, Table

_STYLES = {"good": "bold green", "warn": "bold yellow", "bad": "bold red"}
_ASCII_DASHES = str.maketrans("−–", "--")
_MAX_ROWS = 60


def literal(text: str, console: Console, style: str = "") -> Text:
    """Text that prints as it reads: no markup, no control codes, nothing that cannot be encoded."""
    visible = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return Text(
        visible.encode(console.encoding, "backslashreplace").decode(console.encoding), style
    )


def _cell(cell: Cell, console: Console) -> Text:
    lines = [(cell.text, "bold red" if cell.alarm else ""), *((line, "dim") for line in cell.below)]
    return Text("\n").join(
        literal(line.translate(_ASCII_DASHES), console, style) for line, style in lines
    )


def _print(part: Part, console: Console) -> None:
    def say(text: str, style: str = "") -> None:
        if text:
            # A pipe gets whole sentences, so that they can be searched.
            console.print(literal(text, console, style), soft_wrap=not console.is_terminal)

    match part:
        case Heading(text):
            console.print()
            say(text, "bold")
        case Points(lines, heading, tone) if lines:
            if heading:
                console.print()
            say(heading, _STYLES.get(tone or "", "bold"))
            for line in lines:
                say(f"- {line}")
        case Command(purpose, line):
            say(purpose)
            console.print(literal(f"  {line}", console), soft_wrap=True)
        case Table() if part.rows:
            grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
            for place, name in enumerate(part.columns):
                left, title = not place or name in part.prose, literal(name, console)
                grid.add_column(title, justify="left" if left else "right", overflow="fold")
            grid.columns[0].no_wrap = all(len(row[0].text) <= 24 for row in part.cells)
            for row in part.cells[:_MAX_ROWS]:
                grid.add_row(*(_cell(cell, console) for cell in row))
            console.print(grid)
            if len(part.rows) > _MAX_ROWS:
                say(f"... and more: these are the first {_MAX_ROWS} rows.")
            say(part.caption, "dim")
        case str() if type(part) is str:
            say(part)


def show(result: Presentable, console: Console) -> None:
    """Print the answer, then the evidence, then what was run."""
    report = describe(result)
    for part in (report.answer, *report.summary):
        _print(part, console)
    console.print(literal(report.subtitle, console, "dim"))
