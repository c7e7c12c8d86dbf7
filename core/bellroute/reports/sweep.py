"""The report of `sweep`: each figure against the first varied option."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, get_args

from bellroute.policies.registry import ENTRIES
from bellroute.reports import plots
from bellroute.reports.numbers import count, number
from bellroute.reports.parts import Cell, Command, Points, Record, Report, Table, section
from bellroute.reports.plots import Axis, Dash, Guide, Mark, Plot, Series, categories, colours
from bellroute.reports.wording import BALANCED
from bellroute.stats.intervals import Interval
from bellroute.studies.sweep.grid import label
from bellroute.studies.sweep.run import Sweep

_TITLES = {
    "wait": plots.WAIT,
    "throughput": plots.THROUGHPUT,
    "split": "Measured split",
    "gain": "Gain (mean service times)",
}
_DASHES = get_args(Dash)
_MAX_LINES = 60
_MAX_ROWS = 500
_GAIN = f"The gain is the wait saved at equal throughput, over {BALANCED}, and no others."

_Lines = dict[tuple[str, str], list[Record]]


def _x_axis(sweep: Sweep) -> tuple[Axis, dict[Any, float], str]:
    """The axis, each value's place on it, and the stem that `clock:1.5` and `clock:2` share."""
    title = sweep.varied[0].replace("_", " ")
    distinct = list(dict.fromkeys(row[sweep.varied[0]] for row in sweep.rows))
    stems = {str(value).rpartition(":")[0] for value in distinct}
    if len(stems) == 1 and "inf" not in distinct:
        with suppress(ValueError):
            numbers = {value: float(str(value).rpartition(":")[2]) for value in distinct}
            stem = stems.pop().rpartition(",")[2]
            return Axis(stem or title), numbers, stem
    return categories(title, map(str, distinct)), {v: n for n, v in enumerate(distinct)}, ""


def _lines(sweep: Sweep, stem: str) -> _Lines:
    """The rows of each policy at each setting of the other varied options."""
    lines: _Lines = {}
    for row in rows(sweep):
        policy = str(row["policy"])
        # A policy whose own parameter is on the axis makes one line.
        if sweep.varied[0] == "policies" and stem and str(row["policies"]).endswith(policy):
            policy = stem
        others = label({name: str(row[name]) for name in sweep.varied[1:]})
        lines.setdefault((policy, others), []).append(row)
    return lines


def _interval(row: Record, name: str) -> Interval | None:
    ends = row[f"{name}_low"], row[f"{name}_high"]
    return None if row[name] is None else Interval(row[name], *ends)


def _plot(lines: _Lines, figure: str, column: str, x: Axis, at: dict[Any, float]) -> Plot | None:
    shades = colours(dict.fromkeys(policy for policy, _ in lines))
    settings = list(dict.fromkeys(others for _, others in lines))
    marks: list[Mark] = []
    for (policy, others), found in lines.items():
        if (figure == "gain" and policy != "entangled") or all(r[figure] is None for r in found):
            continue
        found = sorted(found, key=lambda row: at[row[column]])
        points = [at[row[column]] for row in found], [_interval(row, figure) for row in found]
        name = f"{policy} ({others})" if others else policy
        dash, shape = _DASHES[settings.index(others) % len(_DASHES)], list(shades).index(policy)
        marks.append(Series(name, *points, shades[policy], line=dash, marker=shape, size=7))
    if not marks:
        return None
    caption, zero = (_GAIN, [Guide("y", 0)]) if figure == "gain" else ("", [])
    y = Axis(_TITLES[figure])
    return Plot(figure, f"{y.title} by {x.title}", x, y, [*marks, *zero], 460, caption)


def _answer(sweep: Sweep) -> Iterator[str]:
    points: dict[str, list[Record]] = {}
    for row in rows(sweep):
        points.setdefault(label({name: row[name] for name in sweep.varied}), []).append(row)
    stable = ([row for row in each if row["wait"] is not None] for each in points.values())
    least = Counter(min(each, key=lambda r: r["wait"])["policy"] for each in stable if each)
    shares = ", ".join(f"{policy} at {count(n)}" for policy, n in least.most_common(5))
    yield (
        f"The least mean wait, at any throughput: {shares} of the {count(len(points))} points."
        if least
        else "No point has a mean wait: every queue is unstable, or too little was measured."
    )
    compared = {
        at: row
        for at, each in points.items()
        for row in each
        if row["policy"] == "entangled" and row["gain"] is not None
    }
    if gains := {at: row["gain"] for at, row in compared.items() if row["verdict"] == "advantage"}:
        best = max(gains, key=gains.__getitem__)
        yield (
            f"Entanglement has an advantage at {count(len(gains))} of them. The gain is largest at "
            f"{best}: {gains[best]:.4f} mean service times. The largest of many reads high."
        )
    elif compared:
        yield "Entanglement shows an advantage at none of them."


def _has_gain(row: Record) -> bool:
    """The run's gain is in every row but a user's policy's, and belongs to `entangled`."""
    name = row["policy"].partition(":")[0]
    return row["gain"] is not None and (name == "entangled" or name not in ENTRIES)


def _claimed(row: Record) -> bool:
    ours = row["policy"] == "entangled"
    return bool(row["verdict"] == "advantage" if ours else (row["gain_low"] or 0) > 0)


def _table(sweep: Sweep) -> Table:
    # The column of policies would only repeat the next.
    keys = [*(name for name in sweep.varied if name != "policies"), "policy"]
    distinct = list({tuple(row[key] for key in keys): row for row in rows(sweep)}.values())
    gains = any(row["gain"] is not None for row in distinct)

    def cells(row: Record) -> Sequence[Cell | str]:
        gain = number(row["gain"], 4) + ("" if _claimed(row) else "*")
        return (
            *(str(row[key]) for key in keys),
            Cell("unstable", alarm=True) if row["unstable"] else number(row["wait"]),
            *(number(row["split"]), number(row["throughput"])),
            *[gain if _has_gain(row) else ""] * gains,
        )

    caption = f"{_GAIN} A * marks a point at which no advantage is claimed." * gains
    if len(distinct) > _MAX_ROWS:
        caption += f" The table is cut short: the CSV has all {count(len(sweep.rows))} rows."
    columns = (*keys, "wait", "split", "throughput", *["gain"] * gains)
    return Table("points", columns, list(map(cells, distinct[:_MAX_ROWS])), caption, ("policy",))


def describe(sweep: Sweep) -> Report:
    """What wins where, the plots, and the main figures of the first rows."""
    x, places, stem = _x_axis(sweep)
    lines = _lines(sweep, stem)
    shown = dict(list(lines.items())[:_MAX_LINES])
    notes = list(dict.fromkeys(str(row["notes"]) for row in sweep.rows if row["notes"]))[:20]
    if left_out := len(lines) - len(shown):
        notes.append(f"The plots leave out {count(left_out)} lines. The CSV has them all.")
    summary = [
        Points(notes, "Notes on some points", "plain"),
        *(_plot(shown, name, sweep.varied[0], x, places) for name in _TITLES),
        *section("Figures", _table(sweep)),
    ]
    details = [Command("Made by:", sweep.command) if sweep.command else None]
    setting = "Model time. In plots, bars are 95% intervals, and an unstable queue has no point."
    return Report("Sweep", setting, Points(list(_answer(sweep)), tone="plain"), summary, details)


def rows(sweep: Sweep) -> list[Record]:
    return list(sweep.rows)
