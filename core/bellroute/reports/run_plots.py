"""A run's plots. Each is None when there is nothing to draw."""

from bellroute.reports.numbers import interval
from bellroute.reports.parts import Plot, Record
from bellroute.reports.plots import THROUGHPUT, WAIT, axis, colour, error_bars, marker
from bellroute.reports.run_tables import band_label
from bellroute.stats.result import Result

_DASHES = {"classical": "dash", "oracle": "dot"}
_HOVER = "<b>%{fullData.name}</b><br>%{text}<extra></extra>"


def gain(result: Result) -> Plot | None:
    """The gain's interval beside zero. An invalid run or a rough estimate gets none."""
    found = result.gain
    if not result.valid or found is None or found.rough or found.low is None or found.high is None:
        return None
    low, high = min(found.low, 0.0), max(found.high, 0.0)
    room = 0.2 * (high - low) or 0.1
    shade = colour("entangled") if result.verdict == "advantage" else "#5a6372"
    point = {
        "x": [found.mean],
        "y": [0],
        "mode": "markers+text",
        "text": [interval(found, 4)],
        "textposition": "top center",
        "hoverinfo": "skip",
        "cliponaxis": False,
        "marker": marker(0, shade, 12),
        "error_x": {**error_bars([found], shade), "thickness": 2.5},
    }
    title = "Difference from classical" if result.verdict == "control" else "Gain"
    layout = {
        "xaxis": axis(
            f"{title} (mean service times)",
            range=[low - room, high + room],
            zeroline=True,
            zerolinewidth=2,
            fixedrange=True,
        ),
        "yaxis": {"visible": False, "range": [-0.6, 1], "fixedrange": True},
        "margin": {"t": 8},
        "modebar": {"remove": ["toImage", "resetScale2d"]},
    }
    return Plot("gain", f"{title}: {interval(found, 4)}", [point], layout, 120)


def trade_off(result: Result, shades: dict[str, str]) -> Plot | None:
    """Each policy's wait against its throughput, over each class's exact curve."""
    points, expected = [], []
    for place, (name, policy) in enumerate(result.policies.items()):
        wait, throughput, shade = policy.wait, policy.throughput, shades[name]
        if wait is None or throughput is None:
            continue
        shared = {"name": name, "legendgroup": str(place), "mode": "markers"}
        points.append(
            {
                **shared,
                "x": [throughput.mean],
                "y": [wait.mean],
                "error_x": error_bars([throughput], shade),
                "error_y": error_bars([wait], shade),
                "marker": marker(place, shade, 10),
                "text": [f"wait {interval(wait)}\nthroughput {interval(throughput)}"],
                "hovertemplate": _HOVER,
            }
        )
        if theory := result.config.theory.get(name):
            expected.append(
                {
                    **shared,
                    "x": [theory.throughput],
                    "y": [theory.wait],
                    "marker": marker(place, shade, 12, hollow=True),
                    "showlegend": False,
                    "text": [f"theory: wait {theory.wait:.3f}, throughput {theory.throughput:.3f}"],
                    "hovertemplate": _HOVER,
                }
            )
    if not points:
        return None
    curves = [
        {
            "name": f"best {name}, theory",
            "x": [f.throughput for f in curve],
            "y": [f.wait for f in curve],
            "mode": "lines",
            "line": {"color": colour(name), "width": 1.5, "dash": _DASHES.get(name, "solid")},
            "legendrank": 2000,
            "text": [f"split {f.split:.2f}: wait {f.wait:.3f}" for f in curve],
            "hovertemplate": _HOVER,
        }
        for name, curve in result.config.curves.items()
    ]
    layout = {"xaxis": axis(THROUGHPUT), "yaxis": axis(WAIT), "showlegend": True}
    layout["legend"] = {"traceorder": "normal"}
    caption = "Lower and further right is better. Filled marks are measured, with 95% intervals."
    caption += " Hollow marks are theory." * bool(expected)
    caption += (
        " Each line is the best that a class of balanced policies can do as the split goes from 1 "
        "to 0. The oracle sees both sizes. A policy outside these classes can lie below them all."
    ) * bool(curves)
    data: list[Record] = [*curves, *expected, *points]
    return Plot("trade-off", "Each policy's mean wait and throughput", data, layout, 500, caption)


def wait_by_size(result: Result, shades: dict[str, str]) -> Plot | None:
    """Each policy's mean wait in each band of sizes."""
    lines, labels = [], []
    for place, (name, policy) in enumerate(result.policies.items()):
        bands = {i: band.wait for i, band in enumerate(policy.wait_by_size) if band.wait}
        if not bands:
            continue
        labels = [band_label(band) for band in policy.wait_by_size]
        # Set apart, so that no policy's error bar hides another's.
        offset = 0.4 * ((place + 0.5) / len(result.policies) - 0.5)
        lines.append(
            {
                "name": name,
                "x": [i + offset for i in bands],
                "y": [wait.mean for wait in bands.values()],
                "mode": "lines+markers",
                "line": {"color": shades[name], "width": 1.5},
                "marker": marker(place, shades[name], 8),
                "error_y": {**error_bars(list(bands.values()), shades[name]), "width": 0},
                "text": [f"size {labels[i]}: {interval(wait, 2)}" for i, wait in bands.items()],
                "hovertemplate": _HOVER,
            }
        )
    if not lines:
        return None
    layout = {
        "xaxis": axis("Size", tickvals=range(len(labels)), ticktext=labels, showgrid=False),
        "yaxis": axis(WAIT, rangemode="tozero"),
        "showlegend": True,
    }
    return Plot("wait-by-size", "Mean wait by size, for each policy", lines, layout, 400)
