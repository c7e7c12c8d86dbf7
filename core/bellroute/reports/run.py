"""The report of a `bench` or `simulate` run."""

import json
from collections.abc import Iterator

from markupsafe import Markup

from bellroute import versioned
from bellroute.reports import html, plots, wording
from bellroute.reports.numbers import count, interval, number
from bellroute.reports.parts import Heading, Points, Report, section
from bellroute.reports.plots import Axis, Dash, Guide, Plot, Series, categories, colour, colours
from bellroute.reports.run_finding import finding, problems
from bellroute.reports.run_tables import summary, table
from bellroute.stats.result import Result, policy_rows
from bellroute.stats.tally import BATCHES, WARMUP_SHARE

_DASHES: dict[str, Dash] = {"classical": "dash", "oracle": "dot"}


def _options(values: dict[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Stored settings as flat rows of a name and a value."""
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _options(value, f"{prefix}{key}.")
        else:
            items = value if isinstance(value, list) else ["default" if value is None else value]
            shown = (f"{item:.15g}" if isinstance(item, float) else str(item) for item in items)
            yield prefix + key, ", ".join(shown)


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


def _method(result: Result) -> Markup:
    config = versioned.to_data(result.config)
    settings = result.config.settings
    # What a default came to is more use than the word "default".
    applied = {"pairing": wording.pairing(settings), "mean_service_ms": settings.unit_s * 1e3}
    if result.config.trace:
        applied["sizes"] = "from the trace"
    return html.render(
        "run_method.html",
        result=result,
        settings=settings,
        batches=BATCHES,
        warmup_share=WARMUP_SHARE,
        options=list(_options(config["settings"] | applied)),
        rules=json.dumps(config["rules"], indent=2, ensure_ascii=False),
    )


def _split_maps(result: Result, shades: dict[str, str]) -> Markup | None:
    policies = {
        name: policy
        for name, policy in result.policies.items()
        if any(share is not None for row in policy.split_by_size for share in row)
    }
    return html.render("run_splits.html", policies=policies, shades=shades) if policies else None


def _gain_plot(result: Result) -> Plot | None:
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


def _trade_off(result: Result, shades: dict[str, str]) -> Plot | None:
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


def _wait_by_size(result: Result, shades: dict[str, str]) -> Plot | None:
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
    axes = categories("Size", labels), Axis(plots.WAIT, from_zero=True)
    return Plot("wait-by-size", "Each policy's mean wait by size", *axes, lines) if lines else None


def describe(result: Result) -> Report:
    """The verdict, each policy's figures, and how far the run can be trusted."""
    shades, (heading, tone) = colours(result.policies), wording.verdict(result)
    lead, *rest = finding(result)
    causes = {name: policy.unstable for name, policy in result.policies.items()}
    unstable = (f"{name} is unstable: {why.rstrip('.')}." for name, why in causes.items() if why)
    evidence = [
        Points(result.faults, "Faults during the run", "warn"),
        _gain_plot(result),
        Points(rest),
        Points((*unstable, *result.notes), "Notes", "plain"),
        Heading("Wait and throughput"),
        None if result.valid else "These figures are here to find the cause. Do not quote them.",
        summary(result, p99=True),
        _trade_off(result, shades),
        *section("Gain over classical, at equal throughput", table(result, "gains")),
        *section("Against an ideal replay of the same decisions", table(result, "replay")),
        _totals(result),
    ]
    details = [
        *section("Who waited", table(result, "waits"), _wait_by_size(result, shades)),
        *section("Who was split", _split_maps(result, shades)),
        *section("Load generator, in milliseconds", table(result, "generator")),
        *section("Servers", table(result, "servers")),
        *section("Every request accounted for", table(result, "accounting")),
        _method(result),
    ]
    title = f"{'Benchmark' if result.kind == 'bench' else 'Simulation'} report"
    answer = Points((lead, *problems(result)), heading, tone)
    return Report(title, ", ".join(wording.setting(result)), answer, evidence, details)


def as_text(result: Result) -> str:
    """The finding, any cautions, and each policy's main figures."""
    lines = [f"Result of {result.kind}", *finding(result), *problems(result)]
    figures = (wording.main_figures(*each) for each in result.policies.items())
    return "\n".join((*lines, *result.faults, *result.notes, *figures))


rows = policy_rows
