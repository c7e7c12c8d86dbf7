"""The report of `paper`: its claims, and its two results figures."""

from collections import Counter
from collections.abc import Iterator, Sequence

from bellroute.reports import plots
from bellroute.reports.parts import Cell, Command, Part, Points, Record, Report, Table, section
from bellroute.reports.plots import Area, Axis, Bars, Dash, Mark, Plot, Series, categories, colour
from bellroute.stats.intervals import Interval
from bellroute.studies.paper.claims import CLAIMS, NEAR_SATURATION, UNBALANCED, PaperReport, verdict
from bellroute.studies.paper.clocked import EQUAL, POLYNOMIAL, Savings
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

# What is claimed, and the paper's value if that is not a saving.
_STATEMENTS = {
    "region": ("Splits with a certified advantage", "0.075 to 0.325"),
    "gain": ("Largest certified gain", "0.073 near split 0.2"),
    "gap": ("Largest share of the gap to the oracle", "21% near split 0.2"),
    "interior": ("The best thresholds lie inside the grid", "inside"),
    "balance": ("Balanced policies lose nothing", "none waits less"),
    "load": ("The saving grows with load", "broadly"),
    "mmpp": ("Best saving for MMPP, q = 0.1, own on/off states", ""),
    "mmpp-shared": ("Best saving for MMPP, q = 0.1, one shared state", ""),
    "bursts": ("The saving grows with burstiness", "10% to 18%"),
}
_TOO_SHORT = " This run is too short for queues that change so slowly, so its intervals are unsafe."

# Bellroute's figure, and a remark on it.
_Words = tuple[str, str]


def _region(name: str, paper: PaperReport) -> _Words:
    splits = [row.split for row in paper.tradeoff if row.paper_gain > 0]
    return f"{min(splits):g} to {max(splits):g}" if splits else "none", ""


def _peak(name: str, paper: PaperReport) -> _Words:
    row = paper.peak(name)
    ours = f"{row.paper_gain:.4f}" if name == "gain" else f"{row.paper_share:.1%}"
    return f"{ours} at split {row.split:g}", "That is net of the grid bound's slack."


def _interior(name: str, paper: PaperReport) -> _Words:
    failing = [row.split for row in paper.tradeoff if not row.interior]
    effect = "Without it the paper's bound would be false at some splits."
    if all(row.covered for row in paper.tradeoff):
        effect = "The grid's slack happens to cover the difference, so the bound stays true."
    return (
        f"on the boundary from split {min(failing):g}" if failing else "inside at every split",
        f"On the boundary one threshold is infinite. Bellroute evaluates it too. {effect}",
    )


def _balance(name: str, paper: PaperReport) -> _Words:
    cut, oracle = paper.balance
    return (
        f"{UNBALANCED} waits {cut.wait:.3f}, the balanced oracle {oracle.wait:.3f}",
        f"Both split {cut.split:.3f} of pairs, and {UNBALANCED} has more throughput too: "
        f"{cut.throughput:.3f} against {oracle.throughput:.3f}. The paper averages the wait over "
        "servers, but most customers are small and go to the server whose queue is short.",
    )


def _share(saving: Interval) -> str:
    ends = "" if saving.low is None else f" ({saving.low:.1%} to {saving.high:.1%})"
    return f"{saving.mean:.1%}{ends}"


def _best(name: str, paper: PaperReport) -> _Words:
    (sweep,) = paper.savings(name)
    equal, best = sweep.equal_thresholds, sweep.best_thresholds
    remark = (
        f"At clock:{equal.best.clock:g} and split {equal.best.split:g}. The largest of the 30 "
        f"first estimates was {equal.largest:.1%}, and no point's saving is likely above "
        f"{equal.ceiling:.1%}. Against the best paired thresholds, the point picked saves "
        f"{_share(best.best.saving)}."
    )
    if sweep.scenario.load >= NEAR_SATURATION:
        first, second, _ = paper.saturated
        remark += f" As the load nears 1 the two best savings tend to {first:.1%} and {second:.1%}."
    return _share(equal.best.saving), remark


def _simulation(name: str, paper: PaperReport) -> str | None:
    """The command that gives a best saving by another route."""
    if CLAIMS[name].kind != "best":
        return None
    (sweep,) = paper.savings(name)
    best = sweep.equal_thresholds.best
    run = sweep.scenario.confirming((best.clock, best.split), paper.seed)
    return (
        f"bellroute simulate --load {run.load:g} --arrivals {run.arrivals} --pairing {run.pairing} "
        f"--split {run.split:g} --policies {POLYNOMIAL},{EQUAL} --pairs {run.pairs} "
        f"--seed {run.seed}"
    )


def _mean(name: str, paper: PaperReport) -> _Words:
    (sweep,) = paper.savings(name)
    remark = f"Against the best paired thresholds it is {_share(sweep.best_thresholds.mean)}."
    if sweep.scenario.load >= NEAR_SATURATION:
        remark += f" Against equal ones it tends to {paper.saturated[2]:.1%} as the load nears 1."
    return _share(sweep.equal_thresholds.mean), remark


def _growth(name: str, paper: PaperReport) -> _Words:
    sweeps = paper.savings(name)
    where = ("at 0.9", "at 0.5")
    first, second = (each.best_thresholds.best.saving.mean for each in sweeps)
    remark = f"Against the best paired thresholds: {first:.1%} and {second:.1%}."
    if name == "bursts":
        where = (f"for {sweeps[0].scenario.arrivals}", "for Poisson")
        remark += " This takes whichever of own and shared on/off states favours the claim."
    high, low = (each.equal_thresholds.best.saving.mean for each in sweeps)
    return f"{high:.1%} {where[0]}, {low:.1%} {where[1]}", remark


_WORDS = {"region": _region, "gain": _peak, "gap": _peak, "interior": _interior}
_WORDS |= {"balance": _balance, "best": _best, "mean": _mean, "load": _growth, "bursts": _growth}


def claims(paper: PaperReport) -> Iterator[Record]:
    """Each claim that was checked. `command` recomputes it alone."""
    options = " --quick" * paper.quick + f" --seed {paper.seed}" * (paper.seed != 0)
    for name in paper.checked:
        claim = CLAIMS[name]
        if stored := paper.stored_text.get(name):
            ours, remark = stored.get("ours") or "", stored.get("remark") or ""
            see_also = stored.get("see_also")
        else:
            (ours, remark), see_also = _WORDS[claim.kind](name, paper), _simulation(name, paper)
            remark += _TOO_SHORT * any(not s.scenario.long_enough for s in paper.savings(name)[:1])
        usual = f"{claim.kind.capitalize()} saving at load {name.partition('-')[2]}"
        statement, value = _STATEMENTS.get(name, (usual, ""))
        yield {
            "name": name,
            "statement": statement,
            "paper": value or f"about {claim.saving:.0%}",
            "ours": ours,
            "verdict": verdict(name, paper),
            "remark": remark,
            "see_also": see_also,
            "command": f"bellroute paper --claim {name}{options}",
        }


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
    return list(claims(paper))
