"""The report of `frontier`."""

from collections.abc import Iterator, Mapping

from bellroute.experiment.settings import DEFAULT_POLICIES
from bellroute.quantum.link import Link
from bellroute.reports.link_text import describe_link
from bellroute.reports.numbers import MISSING, number
from bellroute.reports.parts import Part, Plot, Points, Record, Report, Table, section
from bellroute.reports.plots import THROUGHPUT, WAIT, axis, band, colours, marker
from bellroute.reports.wording import NEEDS
from bellroute.studies.frontier import Frontier, OperatingPoint
from bellroute.studies.frontier.result import Answer

_TABLE_ROWS = 11
_HOVER = "%{text}<br>wait %{y:.3f}<br>throughput %{x:.4f}<extra></extra>"


def _with_margin(value: float, margin: float | None, digits: int) -> str:
    return number(value, digits) + ("" if margin is None else f" ± {number(margin, digits)}")


def _answer_table(name: str, answer: Answer, needs: Mapping[str, str]) -> Table:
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
        for policy, point in answer.items()
    ]
    caption = f"± marks a simulated 95% interval. {NEEDS}"
    return Table(name, ("policy", "wait", "throughput", "split", "needs"), rows, caption)


def _curve_table(frontier: Frontier) -> Table:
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
    return Table("curves", header, rows, "No strategy of a class waits less than its bound.")


def _limits(frontier: Frontier) -> Iterator[Part]:
    if wait := frontier.wait_limit:
        title = f"Most throughput with a wait of at most {wait.max_wait:g}"
        yield from section(title, _answer_table("most-throughput", wait.policies, frontier.needs))
    if floor := frontier.throughput_limit:
        title = f"Least wait with a throughput of at least {floor.min_throughput:g}"
        yield from section(title, _answer_table("least-wait", floor.policies, frontier.needs))


def _trace(
    place: int, name: str, points: tuple[OperatingPoint, ...], colour: str, rival: bool
) -> Record:
    marked = rival and len(points) < 20
    return {
        "name": name,
        "x": [point.throughput for point in points],
        "y": [point.wait for point in points],
        "text": [p.policy if rival else f"{p.policy} at split {p.split:.3f}" for p in points],
        "mode": "markers" if len(points) == 1 else "lines+markers" if marked else "lines",
        "line": {"color": colour, "width": 1.6 if rival else 2.6, "dash": "dot" if rival else None},
        "marker": marker(place, colour, 10 if len(points) == 1 else 6),
        "hovertemplate": _HOVER,
    }


def _trade_off(frontier: Frontier) -> Plot:
    """Wait against throughput, framed on the balanced classes; some rivals run on past it."""
    everything = frontier.curves | frontier.rivals
    palette = colours(everything)
    data = [
        _trace(place, name, points, palette[name], name in frontier.rivals)
        for place, (name, points) in enumerate(everything.items())
    ]
    for line in data:
        if (needs := frontier.needs.get(line["name"])) in ("replies", "messages"):
            line["name"] += f" ({needs})"
    bunched, split = frontier.curves["classical"][0], frontier.curves["classical"][-1]
    least = min(point.wait for points in everything.values() for point in points)
    height, width = bunched.wait - least, bunched.throughput - split.throughput or 0.1
    # A policy that the user named stays in view, wherever it lies.
    seen = [
        p
        for name in set(frontier.settings.policies) - set(DEFAULT_POLICIES)
        for p in frontier.rivals.get(name, ())
    ]
    x_range = [split.throughput - 0.05 * width, bunched.throughput + 0.35 * width]
    y_range = [least - 0.05 * height, bunched.wait + 0.2 * height]
    for point in seen if len(seen) < 20 else ():
        x_range = [
            min(x_range[0], point.throughput - 0.05 * width),
            max(x_range[1], point.throughput + 0.05 * width),
        ]
        y_range[1] = max(y_range[1], min(point.wait * 1.03, 3 * bunched.wait))
    layout = {"xaxis": axis(THROUGHPUT, range=x_range), "yaxis": axis(WAIT, range=y_range)}
    caption = (
        "Lower and further right is better. Solid lines are the best of each balanced class, from "
        "split 1 on the left to 0 on the right. The oracle sees both sizes."
    ) + (
        " Dotted lines are rivals over their own parameter: point at one to see it. size-interval "
        "and random are exact, and the others simulated. size-interval lowers the mean by making "
        "large jobs wait longer. A name in the legend says if it needs replies or messages."
    ) * bool(frontier.rivals)
    return Plot("trade-off", "Wait against throughput", data, layout, 540, caption)


def _gain_plot(frontier: Frontier) -> Plot:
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
    regions = frontier.advantage.regions if frontier.advantage else ()
    layout = {
        "xaxis": axis("Split"),
        "yaxis": axis("Wait saved against classical"),
        "shapes": [band(low, high) for low, high in regions],
    }
    caption = "In the shaded range, entangled waits less than any balanced classical strategy can."
    return Plot("gain", "Wait saved against split", data, layout, 340, caption)


def describe(frontier: Frontier) -> Report:
    """Where entanglement helps, the answers for any limits, and the curves."""
    settings = frontier.settings
    link = "perfect pairs" if settings.link == Link() else describe_link(settings.link)
    setting = (
        f"Paired Poisson arrivals at load {settings.load:g}, sizes "
        f"{frontier.trace or settings.sizes}, baseline task {settings.baseline}, {link}."
    )
    summary = [
        Points(frontier.notes, "Notes", "warn"),
        *_limits(frontier),
        _trade_off(frontier),
        *section("Mean waits, with the bound for each class", _curve_table(frontier)),
    ]
    details = list(section("Where entanglement helps", _gain_plot(frontier)))
    answer = Points(frontier.finding, tone="plain")
    return Report("Wait against throughput", setting, answer, summary, details)


def rows(frontier: Frontier) -> list[Record]:
    """A row for each point of each curve."""
    return frontier.rows()
