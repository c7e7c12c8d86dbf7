"""The report of `data-sheet`: one link on one page."""

from collections.abc import Iterator
from dataclasses import asdict

from bellroute.quantum.presets import PRESETS
from bellroute.reports.numbers import MISSING, count, ends, number
from bellroute.reports.parts import Cell, Points, Record, Report, Table, section
from bellroute.reports.plots import Axis, Bars, Plot, categories, colour
from bellroute.reports.verdict import verdict
from bellroute.reports.wording import BALANCED, describe_link, provenance, workload
from bellroute.studies.data_sheet import DataSheet, Limit

_FORMS = {
    "fidelity": "{:.4f}",
    "efficiency": "{:.3f}",
    "rate": "{:,.6g}/s",
    "memory": "{:,g} ms",
    "readout": "error {:g}",
    "decision time": "{:,.4g} µs",
}
_ABSENT = {"rate": "no limit", "decision time": "not given"}
_VERDICTS = {True: Cell("yes"), False: Cell("no", alarm=True), None: Cell(MISSING)}


def _duration(seconds: float) -> str:
    units = ((1e-3, "µs", 1e-6), (1, "ms", 1e-3), (1e3, "s", 1))
    name, size = next(((n, s) for top, n, s in units if abs(seconds) < top), ("hours", 3600))
    return f"{float(f'{seconds / size:.3g}'):,g} {name}"


def _talking_wins(sheet: DataSheet) -> bool | None:
    if sheet.light_delay_us is None:
        return None
    return sheet.talking_gain - sheet.light_delay_us / 1e6 / sheet.settings.unit_s > sheet.net_gain


def _wins(sheet: DataSheet) -> bool:
    """Whether pairs on this link beat the best classical rival, and not only balanced policies."""
    found = sheet.outright
    return bool(found and not found.withdrawn and found.verdict in ("proved", "no known rival"))


def _verdict(sheet: DataSheet) -> list[str]:
    if sheet.outright is None:
        return ["This sheet was saved with no comparison against other rivals: make it again."]
    first, *rest = verdict(sheet.outright, lambda wait: _duration(wait * sheet.settings.unit_s))
    if _wins(sheet) and sheet.limits[-1].good_enough is False:
        first = f"This link decides too slowly for a win. With instant decisions only: {first}"
    return [first, *rest]


def _answer(sheet: DataSheet) -> Iterator[str]:
    split, unit_s = sheet.settings.split, sheet.settings.unit_s
    failed = [limit.aspect for limit in sheet.limits if limit.good_enough is False]
    only = " only" * bool(sheet.outright and sheet.outright.verdict == "beaten")
    meets = "is good enough" if _wins(sheet) else f"gains{only} against balanced policies"
    standing = f"falls short in {' and '.join(failed)}" if failed else meets
    yield _verdict(sheet)[0]
    if not sheet.perfect_gain:
        yield f"At split {split:g} even perfect pairs gain nothing for these sizes."
    elif not sheet.gain:
        yield (
            f"This link gains nothing at split {split:g}" + f": it {standing}" * bool(failed) + "."
        )
    else:
        untimed = sheet.decision_us is None and _wins(sheet) and not failed
        given = ", decision time apart" * untimed
        yield (
            f"This link {standing}{given}. At split {split:g} its pairs save "
            f"{_duration(sheet.gain * unit_s)} a request ({sheet.gain:.3g} mean service times) "
            "over the best balanced classical policy that sends no messages. That is "
            f"{sheet.gain / sheet.perfect_gain:.0%} of what perfect pairs would."
        )
        if sheet.decision_us:
            does = "saves" if sheet.net_gain > 0 else "loses"
            yield f"After its decision time it {does} {_duration(abs(sheet.net_gain) * unit_s)}."
        if sheet.net_gain > 0 and _talking_wins(sheet):
            yield "But routers this close would do better to talk, if they can wait for a message."
    if sheet.gain_interval:
        yield f"The counts put the gain at {ends(sheet.gain_interval, 4)} (95% interval)."
    for limit in sheet.limits:
        if limit.aspect == "efficiency" and limit.needs is not None:
            yield f"Pairs gain nothing below a detection efficiency of {limit.needs:.3f} a side."
        if limit.aspect == sheet.limited_by:
            yield (
                f"The {limit.aspect} limits the gain most: were that ideal, the net gain would be "
                f"{_duration(limit.gain_if_ideal * unit_s)}, not "
                f"{_duration(sheet.net_gain * unit_s)}."
            )
    if not sheet.gain and sheet.best:
        yield f"It does gain at split {sheet.best.split:g}: {sheet.best.gain:.3g}."
    if run := sheet.demonstration:
        yield (
            f"A demonstration at split {run.split:g} takes {count(run.pairs)} pairs of requests, "
            f"{count(run.entangled_pairs)} entangled pairs and {run.hours:.2g} hours"
            + f" ({_duration(run.hours * 3600)})" * (run.hours < 0.25)
            + ", and shows the gain nine times in ten."
        )


def _talking(sheet: DataSheet) -> Iterator[str]:
    unit_s, light_us = sheet.settings.unit_s, sheet.light_delay_us
    saved_s = sheet.talking_gain * unit_s
    if light_us is None:
        yield "Give --distance-km or --fibre-km to compare the decision time with the light delay."
    else:
        line = f"Light takes {_duration(light_us / 1e6)} to cross {sheet.distance_km:,g} km"
        if sheet.decision_us is None:
            yield f"{line}. Give --decision-us to compare a decision with that."
        else:
            race = "sooner than any message" if sheet.decision_us < light_us else "no sooner"
            yield f"{line}. A decision takes {_duration(sheet.decision_us / 1e6)}, which is {race}."
    yield f"Routers that swapped their sizes would save {_duration(saved_s)}, less the delay."
    even_s = saved_s - max(sheet.net_gain, 0) * unit_s
    if sheet.net_gain > 0 and _talking_wins(sheet) is False:
        yield "Here talking is too slow, and pairs do better."
    elif sheet.net_gain > 0:
        yield (
            f"Pairs do better only where a message takes over {_duration(even_s)}, or where a "
            "request cannot wait for one."
        )


def _cells(limit: Limit) -> list[Cell | str]:
    form = _FORMS[limit.aspect].format
    needs = "none is enough" if limit.aspect == "fidelity" else MISSING
    if limit.needs is not None:
        needs = f"{'under' if limit.aspect == 'decision time' else 'over'} {form(limit.needs)}"
    has = _ABSENT[limit.aspect] if limit.has is None else form(limit.has)
    gains = (number(gain, 4) for gain in (limit.gain_if_doubled, limit.gain_if_ideal))
    return [limit.aspect, has, needs, _VERDICTS[limit.good_enough], *gains]


def _plot(sheet: DataSheet) -> Plot:
    bars = (
        Bars("as it is", [sheet.net_gain] * len(sheet.limits), colour("oracle")),
        Bars("twice as good", [limit.gain_if_doubled for limit in sheet.limits], "#9ccbeb"),
        Bars("ideal", [limit.gain_if_ideal for limit in sheet.limits], colour("entangled")),
    )
    x = categories("Improved alone", (limit.aspect for limit in sheet.limits))
    y = Axis("Net gain (mean service times)")
    return Plot("improvements", "The net gain if each aspect alone improved", x, y, bars, 320)


def describe(sheet: DataSheet) -> Report:
    """The verdict, each aspect against what it needs, and the comparison with talking."""
    link = sheet.settings.link
    columns = ("aspect", "has", "needs", "enough", "if twice as good", "if ideal")
    caption = (
        "The last two columns are gains in mean service times, net of the decision time, over "
        f"{BALANCED}. Where a proof is in reach, the fidelity and decision time needed are those "
        "that keep it. The fidelity is that of the best fresh pairs. The efficiency is the chance "
        "that a side detects its half, unknown to the other, and is needed for any gain at all; a "
        "loss that both know of lowers only the rate. A rate below the demand still gains, about "
        "in proportion."
    )
    sources = [provenance(p) for p in PRESETS.values() if p.link == link]
    summary = [
        Table("limits", columns, list(map(_cells, sheet.limits)), caption),
        _plot(sheet),
        *section("Against every classical policy", Points(_verdict(sheet)[1:])),
        *section("Against talking", Points(list(_talking(sheet)))),
        *section("The link", Points([f"Link: {describe_link(link)}.", *sources, *sheet.notes])),
    ]
    enough = all(limit.good_enough is not False for limit in sheet.limits)
    good = enough and sheet.net_gain > 0 and _wins(sheet)
    answer = Points(list(_answer(sheet)), tone="good" if good else "warn")
    return Report("Link data sheet", workload(sheet.settings, sheet.trace), answer, summary)


def rows(sheet: DataSheet) -> list[Record]:
    return [asdict(limit) for limit in sheet.limits]
