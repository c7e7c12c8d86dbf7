"""A sweep's page: each figure against the first varied option."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

from markupsafe import Markup

from bellroute import versioned
from bellroute.reports import html
from bellroute.studies.sweep.grid import label
from bellroute.studies.sweep.table import Row, Table, write_csv, write_parquet

_TITLES = {
    "wait": "Mean wait (mean service times)",
    "throughput": "Baseline throughput",
    "split": "Measured split",
    "gain": "Gain (mean service times)",
}
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
_MAX_LINES = 60
_MAX_ROWS = 500

_Lines = dict[tuple[str, str], list[Row]]


def _positions(values: Iterable[Any]) -> tuple[dict[Any, Any], str]:
    """Where each value goes on the axis. `clock:1.5` and `clock:2` go at their numbers."""
    distinct = list(dict.fromkeys(values))
    stems = {str(value).rpartition(":")[0] for value in distinct}
    try:
        numbers = {value: float(str(value).rpartition(":")[2]) for value in distinct}
    except ValueError:
        numbers = {}
    if len(stems) == 1 and numbers and "inf" not in distinct:
        return numbers, stems.pop().rpartition(",")[2]
    return {value: str(value) for value in distinct}, ""


def _lines(table: Table, stem: str) -> _Lines:
    """The rows of each policy at each setting of the other varied options."""
    lines: _Lines = {}
    for row in table.rows:
        policy = str(row["policy"])
        # A policy whose own parameter is on the axis makes one line.
        if table.varied[0] == "policies" and stem and str(row["policies"]).endswith(policy):
            policy = stem
        others = label({name: str(row[name]) for name in table.varied[1:]})
        lines.setdefault((policy, others), []).append(row)
    return lines


def _reach(rows: Sequence[Any], figure: str, end: str) -> list[float | None]:
    ends = [(row[figure], row[f"{figure}_{end}"]) for row in rows]
    return [None if far is None else abs(far - mean) for mean, far in ends]


def _plot(
    lines: _Lines, figure: str, column: str, positions: dict[Any, Any], title: str
) -> Markup | None:
    shades = html.colours(dict.fromkeys(policy for policy, _ in lines))
    settings = list(dict.fromkeys(others for _, others in lines))
    numeric = not any(isinstance(position, str) for position in positions.values())
    data = []
    for (policy, others), rows in lines.items():
        if (figure == "gain" and policy != "entangled") or all(r[figure] is None for r in rows):
            continue
        rows = sorted(rows, key=lambda row: positions[row[column]]) if numeric else rows
        bars = {"array": _reach(rows, figure, "high"), "arrayminus": _reach(rows, figure, "low")}
        dash = _DASHES[settings.index(others) % len(_DASHES)]
        data.append(
            {
                "name": f"{policy} ({others})" if others else policy,
                "x": [positions[row[column]] for row in rows],
                "y": [row[figure] for row in rows],
                "error_y": {**bars, "thickness": 1, "width": 3},
                "mode": "lines+markers",
                "line": {"color": shades[policy], "dash": dash},
            }
        )
    if not data:
        return None
    layout = {
        "xaxis": html.axis(title, type="linear" if numeric else "category"),
        "yaxis": html.axis(_TITLES[figure], zeroline=figure == "gain"),
        "showlegend": True,
        "legend": {"orientation": "h", "y": -0.2, "yanchor": "top"},
    }
    return html.figure({"data": data, "layout": layout}, f"{_TITLES[figure]} by {title}", 500)


def render(table: Table, command: str = "") -> str:
    """The page, which works offline."""
    column = table.varied[0]
    positions, stem = _positions(row[column] for row in table.rows)
    lines = _lines(table, stem)
    shown = dict(list(lines.items())[:_MAX_LINES])
    axis = stem or column.replace("_", " ")
    plots = {title: _plot(shown, name, column, positions, axis) for name, title in _TITLES.items()}
    return html.render(
        "sweep.html",
        command=command,
        table=table,
        plots={title: plot for title, plot in plots.items() if plot is not None},
        lines_left_out=len(lines) - len(shown),
        rows=table.rows[:_MAX_ROWS],
        notes=list(dict.fromkeys(row["notes"] for row in table.rows if row["notes"]))[:20],
    )


def write_sweep(
    table: Table, directory: Path, form: Literal["csv", "parquet"], command: str
) -> list[Path]:
    """Write the table and its page, and return their paths."""
    data, plots = directory / f"sweep.{form}", directory / "sweep.html"
    versioned.write_text(directory / "sweep.json", versioned.to_json(table))
    (write_csv if form == "csv" else write_parquet)(table, data)
    versioned.write_text(plots, render(table, command))
    return [data, plots]
