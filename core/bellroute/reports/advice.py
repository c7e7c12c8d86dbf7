"""The report of `advise`."""

import math
import re

from bellroute.compare.question import WAITS
from bellroute.compare.result import TunedPolicy
from bellroute.reports import advice_evidence, advice_text, plots
from bellroute.reports.advice_text import OBJECTIVES, figure, short
from bellroute.reports.numbers import MISSING
from bellroute.reports.parts import Cell, Command, Points, Record, Report, Table, section
from bellroute.reports.plots import Axis, Bars, Guide, Mark, Plot, Series, categories, colours
from bellroute.stats.intervals import Interval
from bellroute.stats.result import interval_columns
from bellroute.studies.advice.replay import SHARES
from bellroute.studies.advice.result import Advice

# Notes on how a log was read that call for no action, which the terminal leaves to the page.
_ROUTINE = re.compile(
    r"^(Read as|Sizes are|Times are from(?!.*--time-unit)|Requests are stamped|Routers are"
    r"|Backends are|The rows were not|The stamps are whole)|is a response time"
)
_WITHDRAWN = (
    "This advice is withdrawn: an earlier Bellroute took the log's response times for service "
    "times, and queued them again. Run bellroute advise again. It said:"
)

finding, notes = advice_text.finding, advice_evidence.notes
assumptions, method = advice_evidence.assumptions, advice_evidence.method


def _cell(value: Interval | None, scale: float = 1.0) -> Cell:
    if value is None:
        return Cell(MISSING)
    value = value.scaled(scale)
    if value.low is None or value.high is None:
        return Cell(figure(value.mean), ("no interval",))
    if value.low == value.high:
        return Cell(figure(value.mean), ("exact" if value.mean else "none seen",))
    return Cell(figure(value.mean), (f"{figure(value.low)} to {figure(value.high)}",))


def _name(name: str, policy: TunedPolicy) -> Cell:
    """A policy's name, above the parameters that the name does not hold."""
    parts = {"split": policy.tuned_split, "clock": policy.clock}
    return Cell(
        short(name), tuple(f"{key} {value:g}" for key, value in parts.items() if value is not None)
    )


def _unit(advice: Advice) -> str:
    return "mean service times" if advice.unit_ms is None else "ms"


def _trade_off(advice: Advice, shades: dict[str, str], wait: str) -> Plot:
    scale, floor, cap = advice.unit_ms or 1.0, advice.goal.min_throughput, advice.goal.max_wait
    marks: list[Mark] = [
        Series(
            short(name),
            [p.throughput],
            [p.objective.scaled(scale)],
            shades[name],
            marker=place,
            size=15 if name == advice.recommended else 10,
            hollow=p.standing == "misses",
        )
        for place, (name, p) in enumerate(advice.policies.items())
        if p.throughput is not None
    ]
    marks += [Guide("x", floor, "dash")] if floor else []
    marks += [Guide("y", cap * scale, "dash")] if cap else []
    return plots.trade_off(marks, "Hollow points miss a constraint.", y=Axis(wait))


def _by_size(advice: Advice, shades: dict[str, str]) -> Plot:
    scale, bars = advice.unit_ms or 1.0, []
    unit, unit_name = scale, _unit(advice)
    if advice.unit_ms is None and advice.workload.name:
        unit, unit_name = advice.workload.mean_size, "the log's unit"
    for name in dict.fromkeys(filter(None, (advice.recommended, advice.runner_up))):
        waits = [b.wait and b.wait.mean * scale for b in advice.policies[name].wait_by_size]
        bars.append(Bars(short(name), waits, shades[name]))
    bands = max((policy.wait_by_size for policy in advice.policies.values()), key=len)
    x = categories(f"Size ({unit_name})", (f"from {band.low * unit:.3g}" for band in bands))
    y = Axis(f"mean wait ({_unit(advice)})")
    return Plot("wait-by-size", "Mean wait by job size", x, y, bars, 340)


def _bursts(advice: Advice) -> Plot | None:
    fit, rows = advice.workload.fit, advice.workload.dispersion
    if fit is None:
        return None
    windows = [row.window * (advice.unit_ms or 1.0) for row in rows]
    seen, fitted = colours(("entangled", "classical")).values()
    lines = [
        Series("measured", windows, [row.measured for row in rows], seen, marker=0),
        Series(fit.arrivals, windows, [r.fitted for r in rows], fitted, line="solid"),
    ]
    x = Axis(f"Window ({_unit(advice)})", log=True)
    y = Axis("Variance of the count ÷ its mean", from_zero=True)
    return Plot("bursts", "Burstiness by length of window", x, y, lines, 340)


def _reproduction(advice: Advice) -> Plot | None:
    if (check := advice.reproduction) is None:
        return None
    # Each tenfold step towards the slowest requests gets the same width.
    x = [-math.log10(1 - share) for share in SHARES]
    ticks = {-math.log10(1 - share): f"p{100 * share:g}" for share in (0.5, 0.8, 0.9, 0.95, 0.99)}
    seen, fitted = colours(("entangled", "classical")).values()
    lines = [
        Series("logged", x, check.logged.quantiles, seen, marker=0),
        Series(f"model, under {check.policy}", x, check.modelled.quantiles, fitted, line="solid"),
    ]
    axes = Axis("Percentile of the requests", ticks=ticks), Axis("Response time (ms)", log=True)
    return Plot("reproduction", "Logged against modelled response times", *axes, lines, 380)


def _tomorrow(advice: Advice, wait: str) -> Table:
    def cell(waits: tuple[float, float], alarm: bool = False) -> Cell:
        return Cell(figure(waits[0]), (f"p99 {figure(waits[1])}",), alarm)

    trials = [
        (short(t.policy), t.case, cell(t.waits, t.fails), t.balancer, cell(t.balancer_waits))
        for t in advice.tomorrow
    ]
    columns = "finalist", "with", wait, "against", "which waits"
    caption = "A finalist that clearly waits longer than an everyday balancer is not recommended."
    return Table("tomorrow", columns, trials, caption, ("with", "against"))


def _answer(advice: Advice) -> Points:
    heading, lines = f"Advice: {short(advice.recommended)}", advice.finding
    if advice.stored_sentences:
        if any("is a response time" in note for note in advice.notes):
            return Points((_WITHDRAWN, *lines), f"{heading} (withdrawn)", "bad")
        if advice.outright and advice.outright.withdrawn:
            kept = (line for line in lines if not line.startswith(("Proved", "Entangled routing")))
            lines = (*kept, " ".join(advice_text.verdict_text(advice)))
    if advice.reproduction and not advice.reproduction.agrees:
        return Points(lines, f"{heading} (the model disagrees with the log)", "bad")
    if not advice.feasible:
        standing = advice.policies[advice.recommended].standing
        return Points(lines, f"{heading} (closest, but {standing} the constraints)", "bad")
    if advice.backends:
        return Points(lines, heading, "warn" if advice.backends.doubt else "good")
    if advice.clear_winner:
        return Points(lines, heading, "good")
    return Points(lines, f"{heading} (not a clear winner)", "warn")


def _policies(advice: Advice, shades: dict[str, str], brief: bool = False) -> Table:
    waits = [advice.goal.objective] if brief else list(OBJECTIVES)
    scale, timed = advice.unit_ms or 1.0, any(p.response_ms for p in advice.policies.values())
    cells: list[tuple[Cell | str, ...]] = [
        (
            _name(name, p),
            *[_cell(p.response_ms)] * timed,
            *(_cell(getattr(p, WAITS[wait]), scale) for wait in waits),
            _cell(p.throughput),
            ", ".join(filter(None, (p.needs, "pairs" * p.uses_pairs))),
            p.remark or f"{p.standing} the limits" * (p.standing != "meets"),
        )
        for name, p in advice.policies.items()
    ]
    prose = "router must know", "remark"
    names = ["mean response"] * timed + [OBJECTIVES[wait] for wait in waits]
    columns = "policy", *names, "throughput", *prose
    if brief:
        return Table("ranking", columns, cells, f"Times are in {_unit(advice)}.", prose, shades)
    caption = f"Times are in {_unit(advice)}, with any wait for the clock.", *advice.method
    return Table("policies", columns, cells, " ".join(caption), prose, shades)


def describe(advice: Advice) -> Report:
    """The advice and how to run it, which the terminal shows, and then the evidence."""
    shades, settings = colours(advice.policies), advice.settings
    shades |= {short(name): shade for name, shade in shades.items()}
    wait = f"{OBJECTIVES[advice.goal.objective]} ({_unit(advice)})"
    rivals = [] if advice.stored_sentences else [*map(short, advice_evidence.rivals(advice))]
    # A proxy's operator needs only the command that exports the advice.
    commands = [Command(*each) for each in advice.commands]
    export = [each for each in commands if each.line.startswith("bellroute export")]
    shown = export if export and advice.reproduction else commands
    routine = [note for note in advice.notes if _ROUTINE.search(note)]
    cautions = Points([note for note in advice.notes if note not in routine], "Notes", "plain")
    details = [
        *section("The model beside the log", _reproduction(advice)),
        *section("Every policy, tuned", _policies(advice, shades), Points(rivals)),
        _trade_off(advice, shades, wait),
        *section("On other traffic", _tomorrow(advice, wait)),
        *section("Who waits", _by_size(advice, shades)),
        *section("The workload", Points([*routine, *advice_evidence.workload(advice)])),
        _bursts(advice),
        *section("Assumptions", Points(advice.assumptions)),
        *section("Trying it", *(each for each in commands if each not in shown)),
    ]
    setting = advice.workload.name or f"Sizes {settings.sizes}"
    setting += "" if settings.arrivals == "trace" else f", {settings.arrivals} arrivals"
    if not (advice.backends and advice.backends.discipline == "none"):
        setting += f", load {advice.workload.load:.3g}"
        setting += "" if settings.fleet.two_by_two else f", {settings.fleet}"
    # A log's advice fits one screen. With none, the comparison is what was asked for.
    ranking = [] if advice.workload.name else [_policies(advice, shades, brief=True)]
    summary = [cautions, *ranking, *section("Running it", *shown)]
    return Report("Which policy to run", setting, _answer(advice), summary, details)


def rows(advice: Advice) -> list[Record]:
    """A row for each policy, best first. Waits are in mean service times, but for `_ms`."""
    in_ms = ["objective_ms", "response_ms"] * bool(advice.unit_ms)
    figures = ("objective", *in_ms, *WAITS.values(), "throughput", "split")
    traits = ("tuned_split", "clock", "uses_pairs", "deployable", "needs")
    others = (*traits, "fewest_servers", "standing", "remark")
    return [
        {"policy": name, "recommended": name == advice.recommended}
        | {key: x for f in figures for key, x in interval_columns(f, getattr(policy, f)).items()}
        | {field: getattr(policy, field) for field in others}
        for name, policy in advice.policies.items()
    ]
