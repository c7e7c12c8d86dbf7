"""The report of `frontier`."""

from collections.abc import Iterator, Mapping

import numpy as np

from bellroute.compare.question import Goal
from bellroute.experiment.settings import DEFAULT_POLICIES
from bellroute.reports.numbers import MISSING, number
from bellroute.reports.parts import Part, Points, Record, Report, Table, section
from bellroute.reports.plots import (
    INK,
    THROUGHPUT,
    WAIT,
    Area,
    Axis,
    Plot,
    Series,
    colours,
    trade_off,
)
from bellroute.reports.verdict import WITHDRAWN, cautions, setting, verdict
from bellroute.reports.wording import BALANCED
from bellroute.studies.frontier.curves import CLASSES
from bellroute.studies.frontier.result import BestPoints, Frontier

_TABLE_ROWS = 11
# A narrow image names this many rivals, beside those that the user named.
_MAIN_RIVALS = 3


def finding(frontier: Frontier) -> Iterator[str]:
    """The advantage within the balanced class, and how the rivals compare with `entangled`."""
    if frontier.settings.fleet.shared:
        yield (
            "The classes are solved for the light-load game of shared servers, and their waits are "
            "simulated, so no advantage is certified."
        )
    elif (best := frontier.advantage) is None:
        yield f"Entanglement has no certified advantage here, at any split, over {BALANCED}."
    else:
        ranges = " and ".join(f"{low:.3f} to {high:.3f}" for low, high in best.regions)
        sure, them = ("certainly ", "all") if best.certified_gain else ("", "the best found of the")
        yield (
            f"At splits from {ranges}, entanglement {sure}waits less at equal throughput than "
            f"{them} {BALANCED}. The gain is largest at split {best.split:.2f}: "
            f"{best.gain:.4f} mean service times, or {best.share:.1%} of the classical wait."
        )
    if frontier.trust is None or (ours := frontier.at_split) is None:
        yield "The rivals are left out. Simple rules outside that class often do better."
        return
    doubtful = any(cautions(frontier.trust))
    least = max(ours.wait * (1 - 1e-9) - (ours.wait_margin or 0), 0)
    goal = Goal(min_throughput=round(ours.throughput, 9), max_wait=least or None)
    better = ", ".join(
        f"{point.policy} ({number(point.wait)})"
        for name, points in frontier.rivals.items()
        if name not in frontier.with_pairs
        for point in sorted((p for p in points if p.keeps(goal)), key=lambda p: p.wait)[:1]
        if not (doubtful and point.wait_margin)
    )
    yield (
        f"At split {ours.split:.3g}, entangled waits {number(ours.wait)}. Outside that class, "
        f"these clearly wait less with as much throughput: {better or 'none'}."
    )
    if doubtful:
        yield "The simulated rivals are left out of that comparison: their waits may read low."
    if frontier.outright:
        yield " ".join(verdict(frontier.outright, number))


def notes(frontier: Frontier) -> Iterator[str]:
    """Cautions about the log and the run."""
    yield from (*frontier.input_notes, *cautions(frontier.trust))
    for name in sorted(frontier.needs.keys() - frontier.curves.keys() - frontier.rivals.keys()):
        yield f"{name} overloads a server, so it has no point."


def _with_margin(value: float, margin: float | None, digits: int) -> str:
    return number(value, digits) + ("" if margin is None else f" ± {number(margin, digits)}")


def _limit_table(name: str, best: BestPoints, needs: Mapping[str, str]) -> Table:
    rows: list[tuple[str, ...]] = [
        (policy, "out of reach", MISSING, MISSING, needs.get(policy, MISSING))
        if point is None
        else (
            point.policy,
            _with_margin(point.wait, point.wait_margin, 3),
            _with_margin(point.throughput, point.throughput_margin, 4),
            number(point.split, 4),
            needs.get(policy, MISSING),
        )
        for policy, point in best.items()
    ]
    caption = "± marks a simulated 95% interval."
    return Table(name, ("policy", "wait", "throughput", "split", "router must know"), rows, caption)


def _curve_table(frontier: Frontier) -> Table:
    points = list(zip(*(frontier.curves[name] for name in CLASSES), strict=True))
    shown = {round(row * (len(points) - 1) / (_TABLE_ROWS - 1)) for row in range(_TABLE_ROWS)}
    rows = [
        (
            *(number(row[0].split, 3), number(row[0].throughput, 4)),
            *(_with_margin(point.wait, point.wait_margin, 4) for point in row),
            *(number(point.wait_bound, 4) for point in row[1:]),
        )
        for row in (points[place] for place in sorted(shown))
    ]
    header = ("split", "throughput", *CLASSES, "entangled bound", "classical bound")
    return Table("curves", header, rows, "No strategy of a class waits less than its bound.")


def _limits(frontier: Frontier) -> Iterator[Part]:
    if wait := frontier.within_wait:
        title = f"Most throughput with a wait of at most {wait.max_wait:g}"
        yield from section(title, _limit_table("most-throughput", wait.policies, frontier.needs))
    if floor := frontier.above_floor:
        title = f"Least wait with a throughput of at least {floor.min_throughput:g}"
        yield from section(title, _limit_table("least-wait", floor.policies, frontier.needs))


def _minor(frontier: Frontier) -> set[str]:
    """All but the rivals that get furthest below the classical curve, without messages."""
    along = np.transpose([(p.throughput, p.wait) for p in reversed(frontier.curves["classical"])])

    def rank(name: str) -> tuple[bool, float]:
        points = frontier.rivals[name]
        excess = min(p.wait - float(np.interp(p.throughput, *along)) for p in points)
        return frontier.needs.get(name) == "messages", excess

    named = set(frontier.settings.policies) - set(DEFAULT_POLICIES)
    return set(sorted(frontier.rivals, key=rank)[_MAIN_RIVALS:]) - named


def _curve(frontier: Frontier, place: int, name: str, colour: str) -> Series:
    rival, needs = name in frontier.rivals, frontier.needs.get(name)
    points = (frontier.curves | frontier.rivals)[name]
    return Series(
        f"{name} ({needs})" if needs in ("replies", "messages") else name,
        [point.throughput for point in points],
        [point.wait for point in points],
        colour,
        line=None if len(points) == 1 else "dot" if rival else "solid",
        width=1.6 if rival else 2.6,
        marker=place if len(points) < (20 if rival else 2) else None,
        size=10 if len(points) == 1 else 6,
        minor=name in _minor(frontier),
        hover=[
            f"{p.policy}\nsplit {p.split:.3f}\nwait {p.wait:.3f}\nthroughput {p.throughput:.4f}"
            for p in points
        ],
    )


def _trade_off(frontier: Frontier) -> Plot:
    """Wait against throughput, framed on the balanced classes; some rivals run on past it."""
    everything = frontier.curves | frontier.rivals
    curves = [_curve(frontier, n, *each) for n, each in enumerate(colours(everything).items())]
    bunched, split = frontier.curves["classical"][0], frontier.curves["classical"][-1]
    least = min(point.wait for points in everything.values() for point in points)
    # At heavy load the bound lies far below every policy, and would flatten their curves.
    in_view = max(frontier.informed, default=0.0) > least / 2
    least = min(least, *frontier.informed) if in_view else least
    if frontier.informed:
        name = "classical bound" + " (far below)" * (not in_view)
        at = [point.throughput for point in frontier.curves["classical"]]
        curves.append(Series(name, at, frontier.informed, INK, line="dash", width=1.6))
    height, width = bunched.wait - least, bunched.throughput - split.throughput or 0.1
    # A policy that the user named stays in view, wherever it lies.
    named = set(frontier.settings.policies) - set(DEFAULT_POLICIES)
    seen = [point for name in named for point in frontier.rivals.get(name, ())]
    left, right = split.throughput - 0.05 * width, bunched.throughput + 0.35 * width
    top = bunched.wait + 0.2 * height
    for point in seen if len(seen) < 20 else ():
        left = min(left, point.throughput - 0.05 * width)
        right = max(right, point.throughput + 0.05 * width)
        top = max(top, min(point.wait * 1.03, 3 * bunched.wait))
    caption = (
        "Solid lines are the best of each balanced class, from split 1 on the left to 0 on the "
        "right. The oracle sees both sizes."
    ) + (
        " Dotted lines are rivals over their own parameter: point at one to see it. Routing by "
        "size lowers the mean by making large jobs wait longer. A name in the legend says if it "
        "needs replies or messages."
    ) * bool(frontier.rivals)
    caption += " Without pairs or messages, nothing lies below the dashed bound." * bool(
        frontier.informed
    )
    x, y = Axis(THROUGHPUT, range=(left, right)), Axis(WAIT, range=(least - 0.05 * height, top))
    return trade_off(curves, caption, x, y)


def _gain_plot(frontier: Frontier) -> Plot:
    classical, palette = frontier.curves["classical"], colours(frontier.curves)
    lines = [
        Series(
            name,
            [point.split for point in classical],
            [c.wait - p.wait for c, p in zip(classical, frontier.curves[name], strict=True)],
            palette[name],
            line="solid",
        )
        for name in ("oracle", "entangled")
    ]
    regions = map(Area, frontier.advantage.regions if frontier.advantage else ())
    axes = Axis("Split"), Axis("Wait saved against classical")
    caption = "In the shaded range, entangled waits less than any balanced classical strategy can."
    if frontier.advantage and not frontier.advantage.certified_gain:
        caption = "In the shaded range, entangled waits less than the classical strategy."
    caption *= bool(frontier.advantage)
    return Plot("gain", "Wait saved against split", *axes, [*lines, *regions], 340, caption)


def describe(frontier: Frontier) -> Report:
    """Where entanglement helps, the answers for any limits, and the curves."""
    subtitle = f"Paired Poisson arrivals at load {frontier.settings.load:g}. "
    subtitle += setting(frontier.settings, frontier.trace)
    summary = [
        Points(frontier.notes, "Notes", "warn"),
        *_limits(frontier),
        _trade_off(frontier),
        *section("Mean waits, with the bound for each class", _curve_table(frontier)),
    ]
    details = list(section("Where entanglement helps", _gain_plot(frontier)))
    withdrawn = frontier.outright and frontier.outright.withdrawn
    lines = [WITHDRAWN] if withdrawn and frontier.stored_sentences else frontier.finding
    answer = Points(lines, tone="plain")
    return Report("Wait against throughput", subtitle, answer, summary, details)


def rows(frontier: Frontier) -> list[Record]:
    return frontier.rows()
