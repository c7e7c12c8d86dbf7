"""The paper's claims in the terminal, and as a page with its two results figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from bellroute import versioned
from bellroute.reports.html import axis, colour, figure, render
from bellroute.stats.intervals import Interval
from bellroute.studies.paper.claims import PaperReport
from bellroute.studies.paper.clocked import Sweep
from bellroute.studies.paper.tradeoff import TradeoffRow

_TONES = {"holds": "good", "does not hold": "bad", "not resolved": "warn"}
_BASELINES = {
    "equal_thresholds": ("equal thresholds", "#0072b2", "#8cbfdc"),
    "best_thresholds": ("best paired thresholds", "#d55e00", "#ecb78c"),
}


def show(report: PaperReport, console: Console) -> None:
    """Print the table of claims, and then each one's remark and commands."""
    table = Table("claim", "paper", "Bellroute", "verdict", show_lines=True)
    for claim in report.claims:
        table.add_row(claim.statement, claim.paper, claim.ours, claim.verdict)
    console.print(table)
    if report.sweeps:
        console.print("Savings are against equal thresholds, with 95% intervals in brackets.")
    for claim in report.claims:
        console.print(f"\n{claim.statement}. {claim.remark}")
        for command in filter(None, (claim.command, claim.see_also)):
            console.print(f"  {command}", soft_wrap=True)


def _tradeoff_plot(rows: Sequence[TradeoffRow]) -> dict[str, Any]:
    lines = (
        ("paper_bound", "classical: the paper's bound", "classical", "solid"),
        ("polynomial", "entangled: degree-2 angles", "entangled", "solid"),
        ("classical", "classical: exact", "classical", "dot"),
        ("entangled", "entangled: optimal", "entangled", "dot"),
    )
    data = [
        {
            "name": name,
            "x": [row.throughput for row in rows],
            "y": [getattr(row, field) - row.oracle for row in rows],
            "text": [f"split {row.split:g}" for row in rows],
            "mode": "lines+markers" if dash == "solid" else "lines",
            "line": {"color": colour(policy), "dash": dash},
        }
        for field, name, policy, dash in lines
    ]
    certified = [row.throughput for row in rows if row.paper_gain > 0]
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "opacity": 0.08}
    band |= {"x0": min(certified), "x1": max(certified), "fillcolor": colour("entangled")}
    span = [rows[-1].throughput - 0.002, rows[0].throughput + 0.002]
    ticks = rows[1::2]
    top = axis("Split", overlaying="x", side="top", range=span, showgrid=False)
    top |= {"tickvals": [r.throughput for r in ticks], "ticktext": [f"{r.split:g}" for r in ticks]}
    # Plotly draws an axis only if some trace uses it.
    anchor = {"x": span, "y": [None, None], "xaxis": "x2", "showlegend": False}
    layout = {
        "xaxis": axis("Baseline throughput", range=span),
        "xaxis2": top,
        "yaxis": axis("Wait above the oracle's", range=[0, 0.42]),
        "legend": {"y": -0.2, "yanchor": "top"},
        "shapes": [band],
    }
    return {"data": [*data, anchor], "layout": layout}


def _bars(name: str, labels: list[str], savings: list[Interval], tint: str) -> dict[str, Any]:
    return {
        "type": "bar",
        "name": name,
        "x": labels,
        "y": [saving.mean for saving in savings],
        "error_y": {
            "array": [(saving.high or saving.mean) - saving.mean for saving in savings],
            "thickness": 1,
            "width": 2,
        },
        "marker": {"color": tint},
    }


def _savings_plot(sweeps: dict[str, Sweep], title: str) -> dict[str, Any]:
    data, labels = [], list(sweeps)
    for field, (name, dark, pale) in _BASELINES.items():
        found = [getattr(sweep, field) for sweep in sweeps.values()]
        best, mean = [each.best.saving for each in found], [each.mean for each in found]
        data.append(_bars(f"best, against {name}", labels, best, dark))
        data.append(_bars(f"mean, against {name}", labels, mean, pale))
    layout = {
        "xaxis": axis(title, type="category"),
        "yaxis": axis("Share of the wait saved", tickformat=".0%", hoverformat=".1%"),
    }
    return {"data": data, "layout": layout}


def write(report: PaperReport, folder: Path) -> Path:
    """Write `paper.json` and `paper.html`, and return the page's path."""
    versioned.write_text(folder / "paper.json", versioned.to_json(report))
    by_load = {f"{s.scenario.load:g}": s for s in report.sweeps if s.scenario.arrivals == "poisson"}
    by_arrivals = {s.scenario.arrivals: s for s in report.sweeps if s.scenario.load == 0.9}
    panels = {"Load, with Poisson arrivals": by_load, "Arrivals, at load 0.9": by_arrivals}
    page = render(
        "paper.html",
        report=report,
        tones=_TONES,
        tradeoff=report.tradeoff
        and figure(_tradeoff_plot(report.tradeoff), "Wait gap against throughput", 500),
        panels=[figure(_savings_plot(s, title), title, 380) for title, s in panels.items() if s],
    )
    versioned.write_text(folder / "paper.html", page)
    return folder / "paper.html"
