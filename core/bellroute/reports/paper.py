"""The report of `paper`: its claims, and its two results figures."""

from collections import Counter
from collections.abc import Iterator, Sequence

from bellroute.reports import plots
from bellroute.reports.paper_claims import claims
from bellroute.reports.parts import Cell, Command, Part, Points, Record, Report, Table, section
from bellroute.reports.plots import Area, Axis, Bars, Dash, Mark, Plot, Series, categories, colour
from bellroute.studies.paper.claims import PaperReport
from bellroute.studies.paper.clocked import Savings
from bellroute.studies.paper.tradeoff import TradeoffRow

_BASELINES = {
    "equal_thresholds": ("equal thresholds", "#0072b2", "#8cbfdc"),
    "best_thresholds": ("best paired thresholds", "#d55e00", "#ecb78c"),
}
_VERDICTS = (
    "A saving is the share of the classical wait that degree-2 angles save under independent "
    "arrivals, against equal thresholds at the same clock rate and split. Brackets hold 95% "
    "intervals. A figure given as “about” holds if its whole interval is within a fifth of the "
    "paper's value, and does not hold if none of it is."
)
_SAVINGS = (
    "The mean is over 30 points of clock rate and split. The best point is picked by one run and "
    "measured by another, because the largest of 30 noisy estimates reads high. The best paired "
    "thresholds are solved for paired arrivals: a classical rule tuned for the clock may do better."
)


def _tradeoff_plot(rows: Sequence[TradeoffRow]) -> Plot:
    lines: tuple[tuple[str, str, str, Dash], ...] = (
        ("paper_bound", "classical: the paper's bound", "classical", "solid"),
        ("polynomial", "entangled: degree-2 angles", "entangled", "solid"),
        ("classical", "classical: exact", "classical", "dot"),
        ("entangled", "entangled: optimal", "entangled", "dot"),
    )
    marks: list[Mark] = [
        Series(
            name,
            [row.throughput for row in rows],
            [getattr(row, field) - row.oracle for row in rows],
            colour(policy),
            line=dash,
            marker=0 if dash == "solid" else None,
            size=6,
        )
        for field, name, policy, dash in lines
    ]
    if certified := [row.throughput for row in rows if row.paper_gain > 0]:
        marks.append(Area((min(certified), max(certified))))
    marked = rows[3::4]
    at = [row.throughput for row in marked], [0.0] * len(marked)
    labels = [(f"split {row.split:g}", 0, 1) for row in marked]
    marks.append(Series("", *at, plots.GREY, marker=3, size=7, labels=labels))
    axes = Axis(plots.THROUGHPUT), Axis("Wait above the oracle's", range=(0, 0.42))
    caption = (
        "Load 0.8, exponential sizes, warm-up rate 0.5. Solid lines use the paper's methods, which "
        "certify an advantage in the shaded range. Its bound grows slack as the split nears ½."
    )
    return Plot("trade-off", "Wait gap against throughput", *axes, marks, 500, caption)


def _savings_plot(name: str, savings: dict[str, Savings], title: str) -> Plot:
    bars = []
    for field, (against, dark, pale) in _BASELINES.items():
        found = [getattr(each, field) for each in savings.values()]
        bars.append(Bars(f"best, against {against}", [each.best.saving for each in found], dark))
        bars.append(Bars(f"mean, against {against}", [each.mean for each in found], pale))
    y = Axis("Share of the wait saved", percent=True)
    return Plot(name, title, categories(title, savings), y, bars)


def _figures(paper: PaperReport) -> Iterator[Part]:
    if paper.tradeoff:
        yield from section("Paired arrivals", _tradeoff_plot(paper.tradeoff))
    by_load = {f"{s.scenario.load:g}": s for s in paper.sweeps if s.scenario.arrivals == "poisson"}
    by_arrivals = {s.scenario.arrivals: s for s in paper.sweeps if s.scenario.load == 0.9}
    if paper.sweeps:
        yield from section("Independent arrivals", _SAVINGS)
    if by_load:
        yield _savings_plot("load", by_load, "Load, with Poisson arrivals")
    if by_arrivals:
        yield _savings_plot("arrivals", by_arrivals, "Arrivals, at load 0.9")


def describe(paper: PaperReport) -> Report:
    """How many claims hold, each one's figures, and the command that recomputes it."""
    checked, columns = rows(paper), ("claim", "paper", "Bellroute", "verdict")
    counts = Counter(claim["verdict"] for claim in checked)
    cells: list[Sequence[Cell | str]] = []
    each: list[Part] = []
    for claim in checked:
        statement, verdict = claim["statement"], claim["verdict"]
        judged = Cell(verdict, alarm=verdict == "does not hold")
        cells.append((statement, claim["paper"], claim["ours"], judged))
        each.append(Command(f"{statement} ({verdict}). {claim['remark']}", claim["command"]))
        each.append(claim["see_also"] and Command("", claim["see_also"]))
    table = Table("claims", columns, cells, _VERDICTS if paper.sweeps else "", columns[1:])
    found = (
        f"{counts['holds']} of the {len(checked)} claims checked hold, "
        f"{counts['does not hold']} do not, and {counts['not resolved']} are not resolved."
    )
    answer = Points([found], tone="plain")
    setting = f"A {'quick' if paper.quick else 'full'} run, with seed {paper.seed}."
    summary = [table, *section("Each claim", *each)]
    return Report("The paper, recomputed", setting, answer, summary, list(_figures(paper)))


def rows(paper: PaperReport) -> list[Record]:
    """A row for each claim."""
    return list(claims(paper))
