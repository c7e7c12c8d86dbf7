"""A sweep in the terminal."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as Grid

from bellroute.reports.numbers import number
from bellroute.reports.terminal import literal
from bellroute.studies.sweep.table import Table

_MAX_ROWS = 60


def show(table: Table, console: Console) -> None:
    """Print the main figures of the first rows."""
    shown = Grid(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    # The column of policies would only repeat the next.
    keys = [*(name for name in table.varied if name != "policies"), "policy"]
    for name in (*keys, "wait", "split", "throughput", "gain"):
        shown.add_column(literal(name, console), overflow="fold")
    rows: list[Any] = list({tuple(row[key] for key in keys): row for row in table.rows}.values())
    for row in rows[:_MAX_ROWS]:
        gain = number(row["gain"], 4) + ("" if row["verdict"] == "advantage" else "*")
        shown.add_row(
            *(literal(str(row[name]), console) for name in keys),
            "unstable" if row["unstable"] else number(row["wait"]),
            number(row["split"]),
            number(row["throughput"]),
            gain if row["policy"] == "entangled" and row["gain"] is not None else "",
        )
    console.print(shown)
    if len(rows) > _MAX_ROWS:
        console.print(f"... and {len(rows) - _MAX_ROWS:,} more rows.")
    if any(row["gain"] is not None for row in rows):
        console.print(
            "The gain is over classical policies with a fresh fair coin for every pair. "
            "A * marks a point at which no advantage is claimed."
        )
    if any(row["notes"] for row in rows):
        console.print("Some points have notes: see the page, or the table's last column.")
