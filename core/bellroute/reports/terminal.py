"""A run's result in the terminal, within 80 columns."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bellroute.reports import run_tables, wording
from bellroute.reports.numbers import count, number
from bellroute.stats.result import Result

_STYLES = {"good": "bold green", "warn": "bold yellow", "bad": "bold red", "plain": "bold"}
_ASCII_DASHES = str.maketrans("−–", "--")


def literal(text: str, console: Console, style: str = "") -> Text:
    """Text that prints as it reads: no markup, no control codes, nothing that cannot be encoded."""
    visible = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return Text(
        visible.encode(console.encoding, "backslashreplace").decode(console.encoding), style
    )


def _cell(cell: run_tables.Cell, console: Console) -> Text:
    lines = [(cell.text, "bold red" if cell.alarm else ""), *((line, "dim") for line in cell.below)]
    return Text("\n").join(
        literal(line.translate(_ASCII_DASHES), console, style) for line, style in lines
    )


def _print_table(console: Console, heading: str, table: run_tables.Table) -> None:
    if not table.rows:
        return
    layout = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    layout.add_column("policy", overflow="fold", max_width=24)
    for column in table.columns:
        layout.add_column(column, justify="right", overflow="fold")
    for name, cells in table.rows.items():
        layout.add_row(literal(name, console), *(_cell(cell, console) for cell in cells))
    console.print()
    console.print(Text(heading, "bold"))
    console.print(layout)


def _print_list(console: Console, heading: str, items: Sequence[str], style: str) -> None:
    if not items:
        return
    console.print()
    console.print(Text(heading, style))
    for item in items:
        lines = literal(item, console).wrap(console, max(console.width - 2, 1))
        console.print(Text("- " + "\n  ".join(line.plain.rstrip() for line in lines)))


def _totals(result: Result) -> str:
    policies = result.policies.values()
    line = (
        f"Requests: {count(sum(p.sent for p in policies))} sent, "
        f"{count(sum(p.completed for p in policies))} completed, "
        f"{count(sum(p.failed for p in policies))} failed."
    )
    if fallbacks := sum(p.decided_by.get("fallback", 0) for p in policies):
        line += f" Decided by fallback: {count(fallbacks)}."
    lateness = [p.timing.lateness_p99_ms for p in policies if p.timing]
    if known := [ms for ms in lateness if ms is not None]:
        line += f" Worst p99 lateness: {number(max(known), 2)} ms."
    return line


def show(result: Result, console: Console) -> None:
    """Print the tables and then the finding, which so stays on the screen."""
    console.print(literal(", ".join(wording.setting(result)), console, "dim"))
    _print_table(console, wording.UNITS, run_tables.summary(result, p99=True))
    _print_table(
        console, "Against an ideal replay of the same decisions", run_tables.replay(result)
    )
    console.print()
    console.print(Text(_totals(result)))
    _print_list(console, "Notes", [*wording.unstable(result), *result.notes], "bold")
    heading, tone = wording.verdict(result)
    _print_list(console, heading, result.finding, _STYLES[tone])
    _print_list(console, "Why the run is not valid", result.problems, _STYLES["bad"])
    _print_list(console, "Faults during the run", result.faults, _STYLES["warn"])
