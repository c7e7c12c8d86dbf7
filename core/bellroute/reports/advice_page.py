"""The advice as a table and as a page."""

from collections.abc import Sequence
from dataclasses import dataclass

from markupsafe import Markup

from bellroute.reports import html
from bellroute.reports.numbers import MISSING, ends, number
from bellroute.stats.intervals import Interval
from bellroute.studies.advice.context import workload_in_words
from bellroute.studies.advice.goal import OBJECTIVES
from bellroute.studies.advice.result import Advice, Contender


@dataclass(frozen=True)
class Cell:
    """A figure, and its interval or the word "exact"."""

    value: str
    detail: str = ""


def cell(value: Interval | None, scale: float | None = None) -> Cell:
    """A figure as a table shows it, multiplied by `scale`."""
    if value is None:
        return Cell(MISSING)
    mean, low, high = (x and x * (scale or 1.0) for x in (value.mean, value.low, value.high))
    exact = low is not None and low == high
    return Cell(number(mean), "exact" if exact else ends(Interval(mean or 0.0, low, high)))


def tuning(policy: Contender) -> str:
    """The parameters that the policy's name does not hold."""
    parts = {"split": policy.tuned_split, "clock": policy.clock}
    return ", ".join(f"{name} {value:g}" for name, value in parts.items() if value is not None)


def wait_heading(advice: Advice) -> str:
    """The objective and its unit."""
    return f"{OBJECTIVES[advice.goal.objective]} ({_unit(advice)})"


def _unit(advice: Advice) -> str:
    return "mean service times" if advice.unit_ms is None else "ms"


def _bars(value: Interval, scale: float) -> dict[str, object]:
    above = 0.0 if value.high is None else value.high - value.mean
    below = 0.0 if value.low is None else value.mean - value.low
    return {"array": [above * scale], "arrayminus": [below * scale], "thickness": 1}


def _trade_off(advice: Advice, shades: dict[str, str]) -> Markup:
    scale = advice.unit_ms or 1.0
    points = [
        {
            "name": name,
            "mode": "markers",
            "x": [policy.throughput.mean],
            "y": [policy.objective.mean * scale],
            "error_x": _bars(policy.throughput, 1.0) | {"color": shades[name]},
            "error_y": _bars(policy.objective, scale) | {"color": shades[name]},
            "marker": {
                "color": shades[name],
                "size": 15 if name == advice.recommended else 10,
                "symbol": "circle-open" if policy.standing == "misses" else "circle",
            },
        }
        for name, policy in advice.policies.items()
        if policy.throughput is not None
    ]
    dashed = {"type": "line", "line": {"dash": "dash", "width": 1}}
    floor, cap, limits = advice.goal.min_throughput, advice.goal.max_wait, []
    if floor:
        limits.append(dashed | {"x0": floor, "x1": floor, "y0": 0, "y1": 1, "yref": "paper"})
    if cap:
        height = cap * scale
        limits.append(dashed | {"y0": height, "y1": height, "x0": 0, "x1": 1, "xref": "paper"})
    layout = {
        "xaxis": html.axis("Baseline throughput"),
        "yaxis": html.axis(wait_heading(advice)),
        "shapes": limits,
    }
    return html.figure({"data": points, "layout": layout}, "Each policy's wait and throughput", 460)


def _by_size(advice: Advice, shades: dict[str, str]) -> Markup:
    scale, unit, bars = advice.unit_ms or 1.0, advice.workload.mean_size, []
    for name in dict.fromkeys(filter(None, (advice.recommended, advice.runner_up))):
        bands = [(b, b.wait.mean) for b in advice.policies[name].wait_by_size if b.wait]
        bars.append(
            {
                "type": "bar",
                "name": name,
                "x": [f"from {band.low * unit:.3g}" for band, _ in bands],
                "y": [wait * scale for _, wait in bands],
                "marker": {"color": shades[name]},
            }
        )
    layout = {
        "xaxis": html.axis("Size"),
        "yaxis": html.axis(f"mean wait ({_unit(advice)})"),
        "showlegend": True,
    }
    return html.figure({"data": bars, "layout": layout}, "Mean wait by job size", 340)


def _bursts(advice: Advice) -> Markup | None:
    fit, rows = advice.workload.fit, advice.workload.dispersion
    if fit is None:
        return None
    windows = [row.window * (advice.unit_ms or 1.0) for row in rows]
    lines = [
        {"name": "measured", "x": windows, "y": [row.measured for row in rows], "mode": "markers"},
        {"name": fit.arrivals, "x": windows, "y": [row.fitted for row in rows], "mode": "lines"},
    ]
    layout = {
        "xaxis": html.axis(f"Window ({_unit(advice)})", type="log"),
        "yaxis": html.axis("Variance of the count ÷ its mean", rangemode="tozero"),
    }
    return html.figure({"data": lines, "layout": layout}, "Burstiness by length of window", 340)


def render(advice: Advice, commands: Sequence[tuple[str, str]] = ()) -> str:
    """The whole page. Each of `commands` is what it does, and the command."""
    shades = html.colours(advice.policies)
    return html.render(
        "advice.html",
        advice=advice,
        commands=commands,
        shades=shades,
        cell=cell,
        tuning=tuning,
        unit=_unit(advice),
        workload=list(workload_in_words(advice.workload, advice.unit_ms)),
        trade_off=_trade_off(advice, shades),
        by_size=_by_size(advice, shades),
        bursts=_bursts(advice),
    )
