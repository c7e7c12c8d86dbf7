"""A run's plots. Each is None when there is nothing to draw."""

from bellroute.reports import plots
from bellroute.reports.numbers import interval
from bellroute.reports.plots import WAIT, Axis, Dash, Guide, Plot, Series, categories, colour
from bellroute.stats.result import Result

_DASHES: dict[str, Dash] = {"classical": "dash", "oracle": "dot"}


def gain(result: Result) -> Plot | None:
    """The gain's interval beside zero. An invalid run or a rough estimate gets none."""
    found = result.gain
    if not result.valid or found is None or found.rough or found.low is None or found.high is None:
        return None
    low, high = min(found.low, 0.0), max(found.high, 0.0)
    room, text = 0.2 * (high - low) or 0.1, interval(found, 4)
    shade = colour("entangled") if result.verdict == "advantage" else plots.GREY
    point = Series("", [found], [0], shade, marker=0, size=12, labels=[(text, 0, 1)], hover=[text])
    title = "Difference from classical" if result.verdict == "control" else "Gain"
    x = Axis(f"{title} (mean service times)", range=(low - room, high + room))
    return Plot("gain", f"{title}: {text}", x, categories("", [""]), [Guide("x", 0), point], 130)


def trade_off(result: Result, shades: dict[str, str]) -> Plot | None:
    """Each policy's wait against its throughput, over each class's exact curve."""
    points, expected = [], []
    for place, (name, policy) in enumerate(result.policies.items()):
        wait, throughput, shade = policy.wait, policy.throughput, shades[name]
        if wait is None or throughput is None:
            continue
        hover = [f"{name}\nwait {interval(wait)}\nthroughput {interval(throughput)}"]
        points.append(Series(name, [throughput], [wait], shade, marker=place, hover=hover))
        if theory := result.config.theory.get(name):
            at = [theory.throughput], [theory.wait]
            hover = [f"{name}\ntheory: wait {theory.wait:.3f}, throughput {theory.throughput:.3f}"]
            expected.append(
                Series(name, *at, shade, marker=place, size=13, hollow=True, hover=hover)
            )
    curves = [
        Series(
            f"best {name}, theory",
            [f.throughput for f in curve],
            [f.wait for f in curve],
            colour(name),
            line=_DASHES.get(name, "solid"),
            width=1.5,
            hover=[f"best {name}\nsplit {f.split:.2f}: wait {f.wait:.3f}" for f in curve],
        )
        for name, curve in result.config.curves.items()
    ]
    caption = "Filled marks are measured, with 95% intervals."
    caption += " Hollow marks are theory." * bool(expected)
    caption += (
        " Each line is the best that a class of balanced policies can do as the split goes from 1 "
        "to 0. The oracle sees both sizes. A policy outside these classes can lie below them all."
    ) * bool(curves)
    return plots.trade_off([*points, *expected, *curves], caption) if points else None


def wait_by_size(result: Result, shades: dict[str, str]) -> Plot | None:
    """Each policy's mean wait in each band of sizes."""
    lines, labels = [], []
    for place, (name, policy) in enumerate(result.policies.items()):
        waits = {i: band.wait for i, band in enumerate(policy.wait_by_size) if band.wait}
        if not waits:
            continue
        labels = [f"{b.low:g}–{b.high:g}" if b.high else f"≥{b.low:g}" for b in policy.wait_by_size]
        # Set apart, so that no policy's error bar hides another's.
        offset = 0.4 * ((place + 0.5) / len(result.policies) - 0.5)
        at = [i + offset for i in waits], list(waits.values())
        hover = [f"{name}\nsize {labels[i]}: {interval(wait, 2)}" for i, wait in waits.items()]
        shade = shades[name]
        lines.append(Series(name, *at, shade, line="solid", marker=place, size=7, hover=hover))
    axes = categories("Size", labels), Axis(WAIT, from_zero=True)
    return Plot("wait-by-size", "Each policy's mean wait by size", *axes, lines) if lines else None
