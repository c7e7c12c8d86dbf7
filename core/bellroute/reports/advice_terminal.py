"""Advice in the terminal."""

from rich.console import Console
from rich.table import Table
from rich.text import Text

from bellroute.reports.advice_page import cell, tuning, wait_heading
from bellroute.reports.terminal import literal
from bellroute.studies.advice.context import workload_in_words
from bellroute.studies.advice.result import Advice


def show(advice: Advice, console: Console) -> None:
    """Print the assumptions and the table, and then the advice, which so stays on the screen."""

    def lines(*texts: str) -> Text:
        return Text("\n").join(literal(text, console) for text in texts if text)

    table = Table("policy", wait_heading(advice), "throughput", "remark")
    for column in table.columns:
        column.overflow = "fold"
    table.columns[0].no_wrap = True
    for name, policy in advice.policies.items():
        wait = cell(policy.objective, advice.unit_ms)
        table.add_row(
            lines(name, tuning(policy)),
            lines(wait.value, wait.detail),
            lines(cell(policy.throughput).value),
            lines(policy.remark or ""),
        )
    described = " ".join(workload_in_words(advice.workload, advice.unit_ms))
    for paragraph in (" ".join(advice.assumptions), described):
        console.print(lines(paragraph))
        console.print()
    console.print(table)
    console.print(lines(" ".join(advice.method)), style="dim")
    for note in advice.notes:
        console.print(lines(note))
    doubt = "" if advice.clear_winner else " (not a clear winner)"
    if not advice.feasible:
        doubt = f" (closest, but {advice.policies[advice.recommended].standing} the constraints)"
    console.print()
    console.print(lines(f"Advice: {advice.recommended}{doubt}"), style="bold")
    for paragraph in advice.finding:
        console.print()
        console.print(lines(paragraph))
