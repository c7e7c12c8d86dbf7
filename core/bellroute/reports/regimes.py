"""The report of `regimes`."""

from collections import Counter
from collections.abc import Iterator

from bellroute.compare.result import Outright
from bellroute.reports.numbers import MISSING
from bellroute.reports.parts import Cell, Part, Points, Record, Report, Table, section
from bellroute.reports.plots import (
    GREY,
    INK,
    Area,
    Axis,
    Guide,
    Mark,
    Plot,
    Series,
    categories,
    colour,
)
from bellroute.reports.verdict import SCOPE, SIMULATED, WITHDRAWN, setting
from bellroute.stats.result import interval_columns
from bellroute.studies.regimes import Regimes

_SHADES = {"proved": "#2b8fd0", "no known rival": "#e6c229", "beaten": "#e0793a"}
_LEGEND = {
    "proved": "proved: lead over every classical policy",
    "no known rival": "no known rival: lead over the best found",
    "beaten": "beaten by a classical policy",
}
# A cell's colour deepens with the lead or loss, up to this share of the wait.
_DEEPEST = 0.25
_EDGES = "An edge is interpolated between loads that are close, and else is the last load won."


def _lead(lead: float | None) -> str:
    digits = int(abs(lead or 0.0) < 0.0995)
    return f"{lead or 0.0:+z.{digits}%}".replace("-", "−")


def _load(load: float | None) -> str:
    return MISSING if load is None else f"{load:.2g}"


def _verdict(cell: Outright) -> str:
    return "withdrawn" if cell.withdrawn else cell.verdict or MISSING


def _answer(found: Regimes) -> Iterator[str]:
    proved = [cell for cell in found.cells if cell.verdict == "proved"]
    reach = max(edge.proved_to_load or 0.0 for edge in found.edges)
    if proved:
        best = max(proved, key=lambda cell: cell.lead or 0.0)
        yield (
            "Pairs provably beat every classical policy at loads up to "
            f"{max(reach, *(cell.load for cell in proved)):.2g}, by as much as {best.lead:.1%} of "
            f"the wait (load {best.load:g}, throughput {best.throughput:.4f}). The bound is exact "
            f"in {sum(cell.proof == 'exact' for cell in proved)} of those {len(proved)} cells, and "
            "numerical in the rest."
        )
    else:
        yield "Nowhere on this map are pairs proved to beat every classical policy."
    if open_loads := [cell.load for cell in found.cells if cell.verdict == "no known rival"]:
        yield (
            f"In {len(open_loads)} of the {len(found.cells)} cells, at loads up to "
            f"{max(open_loads):g}, no rival was found but none is ruled out."
        )
    if conceded := [
        c.concession.throughput / (c.throughput or 1) for c in found.cells if c.concession
    ]:
        yield (
            "Wherever pairs win, a classical policy waits as little if it gives up "
            f"{100 * (1 - min(conceded)):.2g}% of the throughput, or less."
        )
    rivals = [cell.rival for cell in found.cells if cell.verdict == "beaten" and cell.rival]
    mains = (max(rival.parts, key=lambda part: part.share).policy for rival in rivals)
    if winners := Counter(policy.partition(":")[0] for policy in mains).most_common(3):
        listed = ", ".join(f"{name} in {cells}" for name, cells in winners)
        yield f"A classical policy does as well or better in {len(rivals)} cells: {listed}."
    if needed := [cell.proof_fidelity for cell in found.cells if cell.proof_fidelity]:
        yield f"No proof on this map survives a fidelity below {min(needed):.3f}."
    yield from (SIMULATED if found.settings.fleet.shared else SCOPE, *found.notes)


def _map(found: Regimes) -> Plot:
    loads = sorted({cell.load for cell in found.cells})
    splits = sorted({cell.split for cell in found.cells}, reverse=True)
    xs = [loads.index(cell.load) for cell in found.cells]
    ys = [splits.index(cell.split) for cell in found.cells]
    areas = [
        Area(
            (x - 0.48, x + 0.48),
            (y - 0.47, y + 0.47),
            _SHADES.get(_verdict(cell), GREY),
            0.25 + 0.55 * min(abs(cell.lead or 0.0) / _DEEPEST, 1.0),
        )
        for cell, x, y in zip(found.cells, xs, ys, strict=True)
    ]
    labels = [
        (f"{'withdrawn' if c.withdrawn else _lead(c.lead)}\nat {c.throughput:.3f}", 0, 0)
        for c in found.cells
    ]
    hover = [f"{_verdict(c)}\nbest rival: {c.rival and c.rival.name}" for c in found.cells]
    keys = [Series(_LEGEND[v], [None], [None], c, marker=1, size=14) for v, c in _SHADES.items()]
    marks: list[Mark] = [*areas, Series("", xs, ys, INK, labels=labels, hover=hover), *keys]
    axes = (
        categories("Load", map("{:g}".format, loads)),
        categories("Split", map("{:g}".format, splits)),
    )
    caption = (
        "Each cell gives the share of the wait that pairs save, and the throughput, which rises as "
        "the split falls."
    )
    height = 150 + 42 * len(splits)
    return Plot("map", "The verdict by load and throughput", *axes, marks, height, caption)


def _fade(found: Regimes) -> Iterator[Plot | Table]:
    if not found.lagged:
        return
    lags, leads = [each.lag for each in found.lagged], [each.rival.lead for each in found.lagged]
    first = found.lagged[0]
    line = Series("", lags, leads, colour("entangled"), line="solid", marker=0)
    x = Axis("Gap between a pair's two requests (mean service times)")
    y = Axis("Lead over the best rival found", percent=True)
    cells = [
        (
            f"{each.lag:g}",
            Cell(_lead(lead.mean), (f"{_lead(lead.low)} to {_lead(lead.high)}",)),
            f"{each.rival.wait.mean:.4g}",
            each.rival.name,
        )
        for each, lead in zip(found.lagged, leads, strict=True)
    ]
    caption = (
        f"Simulated at load {first.load:g} and split {first.split:g}, with either request as "
        "likely to come first. Both sides serve short jobs first, and may hold those above the "
        "mean size for the whole gap. This is a search: the bound does not cover a gap."
    )
    columns = ("gap", "lead", "rival's wait", "best rival")
    yield Table("lag", columns, cells, caption, prose=columns[-1:])
    yield Plot("lag", "The lead against the gap within a pair", x, y, [line, Guide("y", 0)])


def _cell_row(cell: Outright) -> tuple[str, ...]:
    bound, rival = cell.informed, cell.rival
    return (
        *(f"{cell.load:g}", f"{cell.split:g}", f"{cell.throughput:.4f}"),
        *(_verdict(cell), _lead(cell.lead)),
        *(f"{cell.wait:.4g}", f"{bound.wait_bound:.4g}" if bound else MISSING),
        *((f"{rival.wait.mean:.4g}", rival.name) if rival else (MISSING, MISSING)),
    )


def describe(found: Regimes) -> Report:
    """Where pairs win, the map, its edges, and how the lead fades."""
    edges = [
        (f"{e.split:g}", _load(e.proved_to_load), _load(e.unbeaten_to_load), e.then_beaten_by or "")
        for e in found.edges
    ]
    columns = ("split", "proved to load", "unbeaten to load", "then beaten by")
    summary: list[Part] = [_map(found)]
    if not (withdrawn := any(cell.withdrawn for cell in found.cells)):
        summary.append(Table("edges", columns, edges, _EDGES, prose=columns[-1:]))
        summary += section("When a pair's requests arrive apart", *_fade(found))
    where = ("load", "split", "throughput")
    every = (*where, "verdict", "lead", "entangled", "bound", "rival", "which")
    table = Table("cells", every, list(map(_cell_row, found.cells)), prose=("verdict", "which"))
    answer = Points([WITHDRAWN] if withdrawn else list(_answer(found)), tone="plain")
    details = list(section("Every cell", table))
    title, subtitle = (
        "Where pairs beat every classical policy",
        setting(found.settings, found.trace),
    )
    return Report(title, subtitle, answer, summary, details)


def rows(found: Regimes) -> list[Record]:
    """A row for each cell."""
    own = ("load", "split", "throughput", "verdict", "proof", "lead", "wait", "proof_fidelity")
    return [
        {name: getattr(cell, name) for name in own}
        | {"verdict": _verdict(cell)}
        | {name: getattr(cell.informed, name, None) for name in ("wait_bound", "error")}
        | {"rival": cell.rival and cell.rival.name}
        | {"conceded_throughput": cell.concession and cell.concession.throughput}
        | interval_columns("rival_wait", cell.rival.wait if cell.rival else None)
        for cell in found.cells
    ]
