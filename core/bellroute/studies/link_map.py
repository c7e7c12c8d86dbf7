"""The gain over fidelity and pair rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bellroute.experiment.experiment import Experiment
from bellroute.experiment.settings import Settings
from bellroute.presentable import Presentable
from bellroute.quantum.link import Link
from bellroute.quantum.presets import PRESETS, Preset
from bellroute.solver.optimal import Solver
from bellroute.solver.planning import formula_notes
from bellroute.solver.sizing import Peak, peak

_HELPING_ROWS = 12
_IDLE_ROWS = 6
_COLUMNS_A_DECADE = 3
_BEST_FIDELITY = 0.999
# A map is read to three figures, and the solver's usual precision would double its cost.
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class MappedLink:
    """A link's gain at the map's split, and at its own best split. `preset` is None for yours."""

    name: str
    link: Link
    gain: float
    best: Peak | None
    preset: Preset | None


@dataclass(frozen=True, kw_only=True, repr=False)
class LinkMap(Presentable):
    """What links like the experiment's would gain, at other fidelities and rates.

    Attributes:
        gains: A row for each of `fidelities` and a column for each of `pair_rates_hz`.
        break_even: The fresh fidelity above which there is a gain, at any rate. None if none is.
        perfect_gain: The gain with a perfect pair for every index.
        links: The presets, each with its own memory and readout, and then the experiment's link.
        critical_efficiency: The detection efficiency below which that link gains nothing.
    """

    format: Literal["bellroute-link-map"] = "bellroute-link-map"
    format_version: Literal[1] = 1
    settings: Settings
    trace: str | None
    demand_hz: float
    fidelities: tuple[float, ...]
    pair_rates_hz: tuple[float, ...]
    gains: tuple[tuple[float, ...], ...]
    break_even: float | None
    perfect_gain: float
    links: tuple[MappedLink, ...]
    notes: tuple[str, ...]
    critical_efficiency: float | None = None


def _fidelities(break_even: float | None, links: list[Link]) -> list[float]:
    """Evenly spaced in the logarithm of 1 − F, with a row exactly at the break-even."""
    worst = 1 - min(0.5, *(link.fidelity for link in links))
    edge = 1 - (break_even or _BEST_FIDELITY)
    errors = np.geomspace(max(worst, edge), edge, _IDLE_ROWS).tolist()
    if break_even is not None:
        errors += np.geomspace(edge, min(1 - _BEST_FIDELITY, edge / 10), _HELPING_ROWS + 1).tolist()
    return sorted({1 - error for error in errors})


def _rates(demand_hz: float, links: list[Link]) -> list[float]:
    """Whole decades that take in the links, and the rates at which pairs become scarce."""
    rates = [demand_hz / 30, demand_hz * 100, *(k.rate_hz for k in links if k.rate_hz)]
    low = max(math.floor(math.log10(min(rates))), -6) * _COLUMNS_A_DECADE
    high = min(math.ceil(math.log10(max(rates))), 9) * _COLUMNS_A_DECADE
    return [10 ** (step / _COLUMNS_A_DECADE) for step in range(low, high + 1)]


def link_map(
    experiment: Experiment | None = None, progress: Callable[[str, int, int], None] | None = None
) -> LinkMap:
    """The gain over fidelity and pair rate at the experiment's split, with published links.

    Args:
        experiment: Its link supplies everything but the fidelity and the pair rate.
        progress: Called from time to time with a label, the steps done and the steps in all.
    """
    experiment = experiment or Experiment()
    notes, solver = formula_notes(experiment), Solver(experiment.model, _TOLERANCE)
    split, own, demand = experiment.split, experiment.link, experiment.demand
    report = progress or (lambda label, done, total: None)
    named: list[tuple[str, Link, Preset | None]] = [(n, p.link, p) for n, p in PRESETS.items()]
    links = [link for _, link, _ in named]
    if own != Link() and own not in links:
        named.append(("your link", own, None))
    # The map varies the fidelity and rate themselves, so it has no use for what set them.
    base = replace(own, counts=None, pair_log=None, best_state=False)
    break_even = solver.fidelity_needed(split, base)
    fidelities = _fidelities(break_even, [*links, own])
    rates = _rates(1 / demand.period_s, [*links, own])

    def gain(link: Link) -> float:
        return solver.gain(split, link, link.quality(demand))

    # Below the break-even the gain is 0 at every rate.
    idle = [0.0 for fidelity in fidelities if break_even is None or fidelity <= break_even]
    helping = [base.with_fidelity(fidelity) for fidelity in fidelities[len(idle) :]]
    columns, placed, steps = [], [], len(rates) + len(named)
    for rate in rates:
        columns.append(idle + [gain(replace(link, pair_rate_hz=rate)) for link in helping])
        report("map", len(columns), steps)
    for name, link, preset in named:
        placed.append(MappedLink(name, link, gain(link), peak(solver, link, demand), preset))
        report("map", len(columns) + len(placed), steps)
    return LinkMap(
        settings=experiment.settings,
        trace=experiment.trace.name if experiment.trace else None,
        demand_hz=1 / demand.period_s,
        fidelities=tuple(fidelities),
        pair_rates_hz=tuple(rates),
        gains=tuple(zip(*columns, strict=True)),
        break_even=break_even,
        perfect_gain=gain(Link()),
        links=tuple(placed),
        notes=notes,
        critical_efficiency=solver.efficiency_needed(split, own),
    )
