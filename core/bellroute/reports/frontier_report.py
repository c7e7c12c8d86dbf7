"""A frontier in the terminal, as files and as a page."""

import csv
import io
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from bellroute.quantum.link import Link
from bellroute.reports.html import axis, colours, figure, render
from bellroute.reports.numbers import MISSING, number
from bellroute.studies.frontier import Frontier, OperatingPoint
from bellroute.studies.frontier.result import Answer
from bellroute.versioned import write_text

_Table = tuple[str, tuple[str, ...], list[tuple[str, ...]]]

_TABLE_ROWS = 11
_HOVER = "%{text}<br>wait %{y:.3f}<br>throughput %{x:.4f}<extra></extra>"
_WAIT = "Mean wait, in mean service times (lower is better)"
_THROUGHPUT = "Baseline throughput (higher is better)"


def _with_margin(value: float, margin: float | None, digits: int) -> str:
    return number(value, digits) + ("" if margin is None else f" ± {number(margin, digits)}")


def _answer_table(title: str, answer: Answer) -> _Table:
    rows: list[tuple[str, ...]] = [
        (name, "out of reach", MISSING, MISSING)
        if point is None
        else (
            point.policy,
            _with_margin(point.wait, point.wait_margin, 3),
            _with_margin(point.throughput, point.throughput_margin, 4),
            number(point.split, 4),
        )
        for name, point in answer.items()
    ]
    return title, ("policy", "wait", "throughput", "split"), rows


def _curve_table(frontier: Frontier) -> _Table:
    points = list(
        zip(*(frontier.curves[n] for n in ("oracle", "entangled", "classical")), strict=True)
    )
    shown = {round(row * (len(points) - 1) / (_TABLE_ROWS - 1)) for row in range(_TABLE_ROWS)}
    rows = [
        (
            number(oracle.split, 3),
            *(number(value, 4) for value in (oracle.throughput, oracle.wait)),
            *(number(value, 4) for p in (entangled, classical) for value in (p.wait, p.wait_bound)),
        )
        for oracle, entangled, classical in (points[place] for place in sorted(shown))
    ]
    header = ("split", "throughput", "oracle", "entangled", "bound", "classical", "bound")
    return "Mean waits, with the bound for each class", header, rows


def _tables(frontier: Frontier, max_wait: float | None, least: float | None) -> list[_Table]:
    tables = [_curve_table(frontier)]
    if max_wait is not None:
        title = f"Most throughput with a wait of at most {max_wait:g}"
        tables.append(_answer_table(title, frontier.most_throughput(max_wait)))
    if least is not None:
        title = f"Least wait with a throughput of at least {least:g}"
        tables.append(_answer_table(title, frontier.least_wait(least)))
    return tables


def show(
    frontier: Frontier, console: Console, max_wait: float | None, min_throughput: float | None
) -> None:
    """Print the curves, the answers and the finding."""
    for title, header, rows in _tables(frontier, max_wait, min_throughput):
        table = Table(*header, title=title, title_justify="left")
        for row in rows:
            table.add_row(*row)
        console.print(table)
    for sentence in (*frontier.finding, *frontier.notes):
        console.print(sentence)


def _trace(
    name: str, points: tuple[OperatingPoint, ...], colour: str, rival: bool
) -> dict[str, Any]:
    marked = rival and len(points) < 20
    return {
        "name": name,
        "x": [point.throughput for point in points],
        "y": [point.wait for point in points],
        "text": [p.policy if rival else f"{p.policy} at split {p.split:.3f}" for p in points],
        "mode": "markers" if len(points) == 1 else "lines+markers" if marked else "lines",
        "line": {"color": colour, "width": 1.6 if rival else 2.6, "dash": "dot" if rival else None},
        "marker": {"color": colour, "size": 10 if len(points) == 1 else 6},
        "hovertemplate": _HOVER,
    }


def tradeoff_plot(frontier: Frontier) -> dict[str, Any]:
    """Wait against throughput, framed on the balanced classes; some rivals run on past it."""
    everything = frontier.curves | frontier.rivals
    palette = colours(everything)
    data = [
        _trace(name, points, palette[name], name in frontier.rivals)
        for name, points in everything.items()
    ]
    bunched, split = frontier.curves["classical"][0], frontier.curves["classical"][-1]
    least = min(point.wait for points in everything.values() for point in points)
    height, width = bunched.wait - least, bunched.throughput - split.throughput or 0.1
    x_range = [split.throughput - 0.05 * width, bunched.throughput + 0.35 * width]
    y_range = [least - 0.05 * height, bunched.wait + 0.2 * height]
    layout = {"xaxis": axis(_THROUGHPUT, range=x_range), "yaxis": axis(_WAIT, range=y_range)}
    return {"data": data, "layout": layout}


def _gain_plot(frontier: Frontier) -> dict[str, Any]:
    classical, palette = frontier.curves["classical"], colours(frontier.curves)
    data = [
        {
            "name": name,
            "x": [point.split for point in classical],
            "y": [c.wait - p.wait for c, p in zip(classical, frontier.curves[name], strict=True)],
            "mode": "lines",
            "line": {"color": palette[name], "width": 2.6},
        }
        for name in ("oracle", "entangled")
    ]
    band = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "opacity": 0.08}
    band |= {"fillcolor": palette["entangled"], "line": {"width": 0}}
    regions = frontier.advantage.regions if frontier.advantage else ()
    layout = {
        "xaxis": axis("Split"),
        "yaxis": axis("Wait saved against classical"),
        "shapes": [band | {"x0": low, "x1": high} for low, high in regions],
    }
    return {"data": data, "layout": layout}


def _link_text(link: Link) -> str:
    perfect = asdict(Link())
    limits = [
        f"{name.replace('_', '-')} {value:g}"
        for name, value in asdict(link).items()
        if value != perfect[name]
    ]
    return f"a link with {', '.join(limits)}" if limits else "perfect pairs"


def write(
    frontier: Frontier, folder: Path, max_wait: float | None, min_throughput: float | None
) -> Path:
    """Write `frontier.json`, `.csv` and `.html`, and return the page's path."""
    write_text(folder / "frontier.json", frontier.to_json(max_wait, min_throughput))
    rows, text = frontier.rows(), io.StringIO()
    writer = csv.DictWriter(text, rows[0])
    writer.writeheader()
    writer.writerows(rows)
    write_text(folder / "frontier.csv", text.getvalue())
    page = render(
        "frontier.html",
        frontier=frontier,
        link=_link_text(frontier.settings.link),
        tradeoff=figure(tradeoff_plot(frontier), "Wait against throughput", 540),
        gain=figure(_gain_plot(frontier), "Wait saved against split", 340),
        tables=_tables(frontier, max_wait, min_throughput),
    )
    write_text(folder / "frontier.html", page)
    return folder / "frontier.html"
